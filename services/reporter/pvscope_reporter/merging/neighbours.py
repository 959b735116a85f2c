"""Which pairs of frames are worth lining up: a bounded number for each frame with a fault."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
from scipy.spatial import KDTree

from pvscope.geodesy import earth_centred, up_vectors
from pvscope_reporter.merging.frames import FrameHead
from pvscope_reporter.merging.geometry import Points

_STEPS = (1, 2)
_STEPS_WITHOUT_GPS = (1, 2, 4, 8, 16)  # a video moves little from one frame to the next
_FEW_FRAMES = 32  # so few may be a selection in any order, and can all be compared
_NEAREST = 2
_LOOKED_AT = 40
_SECTORS = 6
_CELL_SHARE = 0.2  # of a frame's reach: frames this close are one viewpoint
# Frames are grouped and ranked by their up vectors, scaled to about a metre a unit. Another scale would
# move the grid, and so change which frames of stored flights are compared.
_GRID_SCALE = 6_371_000.0
_OVERLAP_SHARE = 0.7  # of the two reaches together: frames further apart share too little
_GPS_SLACK_M = 3.0
_LEAST_CELL_M = 0.5


def in_sequence(heads: Sequence[FrameHead]) -> list[FrameHead]:
    """Each key once, as taken: by camera or clip, then time, then name. The order given plays no part."""
    first_of_key: dict[str, FrameHead] = {}
    for head in sorted(heads, key=_place_in_sequence):
        first_of_key.setdefault(head.key, head)
    return list(first_of_key.values())


def pairs_to_link(heads: Sequence[FrameHead]) -> list[tuple[int, int]]:
    """Indices into `heads`, which are `in_sequence`, the lower first. One of each pair has a fault."""
    pairs = {*_by_sequence(heads), *_by_position(heads)}
    return sorted({(min(pair), max(pair)) for pair in pairs if _may_overlap(heads[pair[0]], heads[pair[1]])})


def _stream(head: FrameHead) -> tuple[str, str]:
    clip = re.fullmatch(r"(.*)#\d+", head.name)
    return head.camera, clip[1] if clip else ""


def _place_in_sequence(head: FrameHead) -> tuple[object, ...]:
    natural = re.sub(r"\d+", lambda digits: digits[0].zfill(20), head.name)
    return _stream(head), head.taken_at_s is None, head.taken_at_s or 0.0, natural, head.key


def _may_overlap(one: FrameHead, other: FrameHead) -> bool:
    if one.key == other.key:
        return False
    if one.centre is None or other.centre is None:
        return True
    here, there = earth_centred([one.centre, other.centre])
    return (
        float(np.linalg.norm(here - there)) <= _OVERLAP_SHARE * (one.reach_m + other.reach_m) + _GPS_SLACK_M
    )


def _by_sequence(heads: Sequence[FrameHead]) -> Iterator[tuple[int, int]]:
    for _, members in groupby(range(len(heads)), key=lambda index: _stream(heads[index])):
        stream = list(members)
        faulty = [index for index in stream if heads[index].has_faults]
        blind_steps = range(1, len(stream)) if len(stream) <= _FEW_FRAMES else _STEPS_WITHOUT_GPS
        for place, index in enumerate(faulty):
            for step in blind_steps if heads[index].centre is None else _STEPS:
                others = (index - step, index + step)
                yield from ((index, other) for other in others if stream[0] <= other <= stream[-1])
            # However many frames in between have missed the fault.
            yield from ((index, other) for other in faulty[place + 1 : place + 1 + _NEAREST])


def _by_position(heads: Sequence[FrameHead]) -> Iterator[tuple[int, int]]:
    """Links the frames of each viewpoint to one of them, and that one to the next viewpoint on every side.

    The nearest frames alone would all be of the same pass, or of the same hover.
    """
    located = [index for index, head in enumerate(heads) if head.centre is not None]
    centres = np.reshape([heads[index].centre or () for index in located], (-1, 2))
    places = dict(zip(located, _GRID_SCALE * up_vectors(centres), strict=True))
    leaders: dict[tuple[bool, float, tuple[float, ...]], int] = {}
    for index in located:
        head = heads[index]
        # A power of two, so that the grid stays put as frames arrive.
        cell_m = 2.0 ** np.floor(np.log2(max(_CELL_SHARE * head.reach_m, _LEAST_CELL_M)))
        leader = leaders.setdefault((head.has_faults, cell_m, tuple(places[index] // cell_m)), index)
        if head.has_faults:
            yield leader, index
    faulty = [index for index in leaders.values() if heads[index].has_faults]
    healthy = [index for index in leaders.values() if not heads[index].has_faults]
    if not faulty:
        return
    origins = np.array([places[index] for index in faulty])
    for index, near in zip(faulty, _nearest(origins, faulty, places, _LOOKED_AT), strict=True):
        others = [other for other in near if other != index]
        yield from ((index, other) for other in others[:_NEAREST] + _one_a_sector(index, others, places))
    for index, near in zip(faulty, _nearest(origins, healthy, places, _NEAREST), strict=True):
        yield from ((index, other) for other in near)


def _nearest(origins: Points, among: list[int], places: dict[int, Points], count: int) -> list[list[int]]:
    if not among:
        return [[] for _ in origins]
    ranks = list(range(1, min(count, len(among)) + 1))
    _, found = KDTree([places[index] for index in among]).query(origins, ranks)
    return [[among[place] for place in row] for row in found.tolist()]


def _one_a_sector(index: int, nearest_first: list[int], places: dict[int, Points]) -> list[int]:
    x, y, z = places[index] / np.linalg.norm(places[index])
    east, north = (-y, x, 0.0), (-z * x, -z * y, 1 - z * z)
    offsets = np.reshape([places[other] for other in nearest_first], (-1, 3)) - places[index]
    sectors = np.rint(np.arctan2(offsets @ north, offsets @ east) / (2 * np.pi) * _SECTORS) % _SECTORS
    return [nearest_first[first] for first in np.unique(sectors, return_index=True)[1]]
