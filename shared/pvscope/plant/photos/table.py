"""The photos table, indexed by file name."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from pvscope.plant.photos.finder import Finder, Found
from pvscope.plant.photos.paths import PhotoPath, photo_path
from pvscope.plant.photos.ranges import PhotoRange, Series, counters
from pvscope.plant.photos.rows import PhotoRow, Tie, read_ties

Folders = tuple[str, ...]
_OVERLAP = (
    "A photo here is already tied to another module on {}. Correct one of the two; where photos in "
    "different folders share a name, put the folder before it, as in day2/IMG_0101."
)


class Listing(NamedTuple):
    found: Found | None
    """None for a photo that the table says to skip."""
    names_folder: bool


class PhotoTable:
    def __init__(self, rows: Iterable[PhotoRow], finder: Finder) -> None:
        self.ties = [tie for row in rows for tie in read_ties(row, finder)]
        self._singles: dict[tuple[Folders, str], Tie] = {}
        self._ranges: dict[tuple[Folders, Series], list[tuple[PhotoRange, Tie]]] = {}
        for tie in self.ties:
            if not isinstance(tie.photos, str):
                self._ranges.setdefault((tie.photos.folders, tie.photos.series), []).append((tie.photos, tie))
        for ranges in self._ranges.values():
            ranges.sort(key=lambda each: each[0].first)
            for (lower, one), (upper, other) in pairwise(ranges):
                if upper.first <= lower.last:
                    earlier, later = sorted((one.where, other.where))
                    raise later.fault(_OVERLAP.format(earlier))
        for tie in self.ties:
            if isinstance(tie.photos, str):
                self._add_single(photo_path(tie.photos), tie)

    def find(self, path: PhotoPath) -> Listing | None:
        """The row that names the most of the photo's folders wins."""
        for start in range(len(path.folders) + 1 if self.ties else 0):
            for found, _ in self._entries(path.folders[start:], path.stem):
                return Listing(found, start < len(path.folders))
        return None

    def _add_single(self, path: PhotoPath, tie: Tie) -> None:
        for found, other in self._entries(path.folders, path.stem):
            if found and not found.is_same(tie.found(0)):
                raise tie.where.fault(_OVERLAP.format(other.where))
        self._singles[path.folders, path.stem] = tie

    def _entries(self, folders: Folders, stem: str) -> Iterator[tuple[Found | None, Tie]]:
        if single := self._singles.get((folders, stem)):
            yield single.found(0), single
        for series, counter in counters(stem) if self._ranges else ():
            ranges = self._ranges.get((folders, series), [])
            if before := bisect_right(ranges, counter, key=lambda each: each[0].first):
                photos, tie = ranges[before - 1]
                if counter <= photos.last:
                    index = photos.index(counter)
                    yield None if index is None else tie.found(index), tie
