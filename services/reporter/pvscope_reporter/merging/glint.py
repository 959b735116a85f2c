"""Tells glint from faults by how a spot behaves when the camera moves.

A fault keeps its place on its module. The sun's or the drone's reflection keeps its direction from the
camera, so it travels over the modules. A module that merely looks healthy once proves nothing.
One that is evenly warm is never called glint: near the limit of detection it comes and goes as glint does.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from pvscope_reporter.merging.frames import SeenModule, Sighting
from pvscope_reporter.merging.geometry import Points, areas, carry, diagonal, travel_of
from pvscope_reporter.merging.survey import Step, Survey
from pvscope_reporter.merging.tracks import Track

_SAME_DIRECTION = 0.06  # of the frame's diagonal, about 3°: tables differ in tilt, and the gimbal wavers
_WIDER_THAN_GLINT = 0.15  # likewise: no reflection covers one place through so much travel
_SAME_PLACE = 0.25  # of a module's size, the root of its area
_LEAST_TRAVEL = 0.35  # likewise: with less, staying and moving look the same
_LANDING_SHARE = 0.4  # of the steps; in the others it may fall between the rows


@dataclass
class _Behaviour:
    healthy: bool  # in some frame
    stays: int = 0
    slides: int = 0  # along its own module
    settled: bool = False
    jumps: list[set[int]] = field(default_factory=list)  # for each step, the tracks it may have jumped to

    def moves(self, fleeting: set[int]) -> bool:
        landings = sum(bool(ends & fleeting) for ends in self.jumps)
        # Among many faint faults that come and go, one landing can be chance. A reflection keeps it up.
        if landings < len(self.jumps) * _LANDING_SHARE:
            landings = 0
        return not self.settled and self.slides + landings > self.stays


def find_glint(survey: Survey, tracks: Sequence[Track]) -> set[int]:
    """The indices of the tracks whose spots are reflections."""
    track_of = {seen: index for index, track in enumerate(tracks) for seen in track if survey.fault(seen)}
    behaviours = [_behaviour(survey, track, track_of) for track in tracks]
    # A jump counts only to a module that is also healthy at times: one missed detection cannot fake both.
    fleeting = {index for index, one in enumerate(behaviours) if one.healthy and not one.settled}
    glint = {index for index, one in enumerate(behaviours) if one.moves(fleeting)}
    # Where a reflection's path begins or ends, its module is not seen again.
    ends_of_paths = {end for index in glint for ends in behaviours[index].jumps for end in ends}
    return glint | {
        end for end in ends_of_paths if not behaviours[end].stays and not behaviours[end].jumps[1:]
    }


def _behaviour(survey: Survey, track: Track, track_of: dict[Sighting, int]) -> _Behaviour:
    behaviour, members = _Behaviour(healthy=any(map(survey.healthy, track))), set(track)
    for step, module in _steps_from_faults(survey, track):
        if step.end not in members:
            continue
        homography, size = step.homography, survey.size(step.end)
        outline, spots = carry(homography, module.corners), carry(homography, _spots(module))
        travel = travel_of(spots, homography, survey.size(step.start), size)
        extent, distance = math.sqrt(areas(outline)), float(np.linalg.norm(travel.mean(axis=0)))
        if distance < _LEAST_TRAVEL * extent:
            continue
        if again := survey.fault(step.end):
            # The module's own shift takes the parallax out, unless the frame's edge has cut it.
            shift = (again.corners - outline).mean(axis=0) * (module.whole and again.whole)
            if _gap(spots + shift, _spots(again)) <= _SAME_PLACE * extent:
                behaviour.stays += 1
                behaviour.settled |= distance > _WIDER_THAN_GLINT * diagonal(size)
            elif module.spots and again.spots and _gap(spots - travel, _spots(again)) <= _SAME_PLACE * extent:
                behaviour.slides += 1
        elif module.spots and survey.healthy(step.end):
            reach = min(_SAME_DIRECTION * diagonal(size), distance)
            there = survey.digests[step.end[0]].faulty.items()
            landed = (
                index for index, other in there if other.spots and _gap(spots - travel, _spots(other)) < reach
            )
            behaviour.jumps.append({track_of[step.end[0], index] for index in landed})
    return behaviour


def _steps_from_faults(survey: Survey, track: Track) -> Iterator[tuple[Step, SeenModule]]:
    for sighting in track:
        if module := survey.fault(sighting):
            yield from ((step, module) for step in survey.steps(sighting))


def _spots(module: SeenModule) -> Points:
    """A module that is warm all over has its centre for a spot."""
    return np.array(module.spots or [module.corners.mean(axis=0)], np.float64)


def _gap(some: Points, others: Points) -> float:
    return float(np.linalg.norm(some[:, None] - others, axis=-1).min())
