"""Gathers an inspection's sightings by physical module."""

import math
import threading
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from cachetools import LRUCache

from pvscope_reporter.merging.frames import Frame, FrameHead, Ground, Merged, SeenModule, Sighting
from pvscope_reporter.merging.geometry import diagonal, middle
from pvscope_reporter.merging.glint import find_glint
from pvscope_reporter.merging.links import Link, link_frames
from pvscope_reporter.merging.neighbours import in_sequence, pairs_to_link
from pvscope_reporter.merging.survey import Digest, Survey
from pvscope_reporter.merging.tracks import Track, faulty_tracks

LINKS_KEPT = 40_000  # about 1.5 kB each
_FRAMES_OPEN = 48


class Merger:
    """Remembers the links it has found, so keep one. Threads can share it."""

    def __init__(self, links_kept: int = LINKS_KEPT) -> None:
        self._links: LRUCache[tuple[str, str], Link | None] = LRUCache(links_kept)
        self._digests: LRUCache[str, Digest] = LRUCache(max(links_kept // 2, 1))
        self._lock = threading.Lock()

    def merge(self, heads: Sequence[FrameHead], load: Callable[[str], Frame]) -> list[Merged]:
        """One entry for each module of one inspection that is faulty in some frame.

        `load` gets a frame by its key. It is called only for frames with faults and their neighbours.
        """
        survey = self._survey(in_sequence(heads), load)
        tracks = list(faulty_tracks(survey))
        glint = find_glint(survey, tracks)
        return [_merged(survey, track, index in glint) for index, track in enumerate(tracks)]

    def _survey(self, heads: Sequence[FrameHead], load: Callable[[str], Frame]) -> Survey:
        pairs = [(heads[one].key, heads[other].key) for one, other in pairs_to_link(heads)]
        # All are read before any is added. A flight larger than the caches would else evict each in turn.
        with self._lock:
            links = {pair: self._links[pair] for pair in pairs if pair in self._links}
            digests = {head.key: self._digests[head.key] for head in heads if head.key in self._digests}

        @lru_cache(_FRAMES_OPEN)
        def opened(key: str) -> Frame:
            frame = load(key)
            if key not in digests:
                digests[key] = Digest.of(frame)
                with self._lock:
                    self._digests[key] = digests[key]
            return frame

        for pair in pairs:
            if pair not in links:
                links[pair] = link_frames(*map(opened, pair))
                with self._lock:
                    self._links[pair] = links[pair]
        needed = {head.key for head in heads if head.has_faults}
        needed.update(key for pair, link in links.items() if link for key in pair)
        for key in sorted(needed - digests.keys()):
            opened(key)
        return Survey({key: digests[key] for key in needed}, links)


def _merged(survey: Survey, track: Track, glint: bool) -> Merged:
    faults = {sighting: module for sighting in track if (module := survey.fault(sighting))}

    def merit(sighting: Sighting) -> tuple[int, bool, float]:
        return _merit(faults[sighting], survey.size(sighting))

    return Merged(
        best=max(faults, key=merit),
        faulty=tuple(faults),
        others=tuple(sighting for sighting in track if sighting not in faults),
        healthy_views=sum(map(survey.healthy, track)),
        glint=glint,
        ground=_position(list(faults.values())),
    )


def _merit(module: SeenModule, size: tuple[int, int]) -> tuple[int, bool, float]:
    """Severity comes first: blur and a flat angle cool a spot, so the worst view is the likeliest."""
    off_centre = float(np.linalg.norm(module.corners.mean(axis=0) - middle(size))) / diagonal(size)
    return module.severity or 0, module.whole, module.confidence * (1 - off_centre)


def _position(modules: Sequence[SeenModule]) -> Ground | None:
    """The weighted mean. The frames of a flight share most of their error, so it does not shrink."""
    placed = [module for module in modules if module.ground]
    grounds = np.array([module.ground for module in [one for one in placed if one.whole] or placed])
    if len(grounds) == 0:
        return None
    offsets = (grounds[:, :2] - grounds[0, :2] + 180) % 360 - 180
    weights = np.maximum(grounds[:, 2], 1e-3) ** -2
    latitude, longitude = grounds[0, :2] + np.average(offsets, axis=0, weights=weights)
    return float(latitude), math.remainder(longitude, 360), float(grounds[:, 2].min())
