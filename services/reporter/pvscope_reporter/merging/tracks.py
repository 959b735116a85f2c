"""Follows the links from each faulty sighting to all the sightings of the same module."""

from collections.abc import Iterator

from pvscope_reporter.merging.frames import Sighting
from pvscope_reporter.merging.survey import Step, Survey

Track = tuple[Sighting, ...]


def faulty_tracks(survey: Survey) -> Iterator[Track]:
    """Each module that is faulty in some frame. No track holds two modules of one frame."""
    done: set[Sighting] = set()
    for seed in survey.faulty_sightings():
        if seed in done:
            continue
        sightings, steps = _reachable(survey, seed)
        done.update(filter(survey.fault, sightings))
        yield from (track for track in _join(sightings, steps) if any(map(survey.fault, track)))


def _reachable(survey: Survey, seed: Sighting) -> tuple[set[Sighting], list[Step]]:
    sightings, waiting, steps = {seed}, [seed], []
    while waiting:
        for step in survey.steps(waiting.pop()):
            if step.forwards:
                steps.append(step)
            if step.end not in sightings:
                sightings.add(step.end)
                waiting.append(step.end)
    return sightings, steps


def _join(sightings: set[Sighting], steps: list[Step]) -> list[Track]:
    """The surest links first, so that where links contradict each other, the weakest is dropped."""
    track_of = {sighting: dict([sighting]) for sighting in sightings}
    for step in sorted(steps, key=lambda step: (-step.link.strength, step.start, step.end)):
        small, large = sorted((track_of[step.start], track_of[step.end]), key=len)
        if small is not large and not any(key in large for key in small):
            large.update(small)
            track_of.update(dict.fromkeys(small.items(), large))
    tracks = {id(track): track for track in track_of.values()}
    return sorted(tuple(sorted(track.items())) for track in tracks.values())
