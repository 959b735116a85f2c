"""An inspection's frames and the links between them, without landmarks or healthy outlines."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from pvscope_reporter.merging.frames import Frame, SeenModule, Sighting
from pvscope_reporter.merging.geometry import Points
from pvscope_reporter.merging.links import Link


@dataclass(frozen=True, slots=True)
class Digest:
    """The little of a frame that is needed once it is linked."""

    size: tuple[int, int]
    faulty: Mapping[int, SeenModule]
    healthy: bytes  # a flag for each module; one that is cut by the edge may hide its fault

    @classmethod
    def of(cls, frame: Frame) -> "Digest":
        faulty = {index: module for index, module in enumerate(frame.modules) if module.faulty}
        healthy = (
            module.whole and module.label is not None and not module.faulty for module in frame.modules
        )
        return cls(frame.size, faulty, bytes(healthy))


@dataclass(frozen=True)
class Step:
    """From one sighting of a module to another."""

    start: Sighting
    end: Sighting
    link: Link
    forwards: bool

    @property
    def homography(self) -> Points:
        forwards = self.link.homography
        return forwards if self.forwards else np.asarray(np.linalg.inv(forwards), np.float64)


class Survey:
    def __init__(self, digests: Mapping[str, Digest], links: Mapping[tuple[str, str], Link | None]) -> None:
        self.digests = digests
        self._links: dict[str, list[tuple[str, Link, bool]]] = defaultdict(list)
        for first, second in sorted(links):
            if link := links[first, second]:
                self._links[first].append((second, link, True))
                self._links[second].append((first, link, False))

    def faulty_sightings(self) -> list[Sighting]:
        return sorted((key, index) for key, digest in self.digests.items() for index in digest.faulty)

    def fault(self, sighting: Sighting) -> SeenModule | None:
        return self.digests[sighting[0]].faulty.get(sighting[1])

    def healthy(self, sighting: Sighting) -> bool:
        return bool(self.digests[sighting[0]].healthy[sighting[1]])

    def size(self, sighting: Sighting) -> tuple[int, int]:
        return self.digests[sighting[0]].size

    def steps(self, start: Sighting) -> Iterator[Step]:
        for key, link, forwards in self._links.get(start[0], ()):
            ours, theirs = link.pairs.T if forwards else link.pairs.T[::-1]
            for index in theirs[ours == start[1]].tolist():
                yield Step(start, (key, index), link, forwards)
