"""Photos that a camera numbered one after the other, such as IMG_0101 to IMG_0124."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass

from pvscope.plant.photos.paths import photo_path
from pvscope.plant.where import Where, quoted

Series = tuple[str, str]
"""What stands before and after the counter."""

_DIGITS = re.compile(r"[0-9]+")
_LONGEST_COUNTER = 12
_DASHES = re.compile(r" +to +| *\.{2,3}(?![/\\]) *| *… *| *[-–—] *")


@dataclass(frozen=True)
class PhotoRange:
    folders: tuple[str, ...]
    series: Series
    first: int
    last: int
    skipped: tuple[int, ...] = ()

    def __len__(self) -> int:
        return self.last - self.first + 1 - len(self.skipped)

    def index(self, counter: int) -> int | None:
        before = bisect_left(self.skipped, counter)
        if not self.first <= counter <= self.last or self.skipped[before : before + 1] == (counter,):
            return None
        return counter - self.first - before

    def as_texts(self) -> dict[str, str]:
        first, last = (
            "/".join((*self.folders, str(counter).join(self.series) + ".jpg"))
            for counter in (self.first, self.last)
        )
        return {"first_photo": first, "last_photo": last, "skip": ";".join(map(str, self.skipped))}


def counters(stem: str) -> Iterator[tuple[Series, int]]:
    """Each number in a name that could be the counter, the last first."""
    for digits in reversed(list(_DIGITS.finditer(stem))):
        if len(digits[0]) <= _LONGEST_COUNTER:
            yield (stem[: digits.start()], stem[digits.end() :]), int(digits[0])


def is_range(text: str) -> tuple[str, str] | None:
    """The two ends. Since names have dashes, one parts them only between two of the same series."""
    for dash in _DASHES.finditer(text[:1000]):
        first, last = text[: dash.start()], text[dash.end() :]
        ones, others = (dict(counters(photo_path(end).stem)) for end in (first, last))
        same = any(series != ("", "") and ones[series] < others[series] for series in ones.keys() & others)
        if ones and others and (same or dash[0].strip() in ("to", "..", "...", "…")):
            return first, last
    return None


def read_range(first: str, last: str, skip: str, where: Where) -> PhotoRange:
    start, end = photo_path(first), photo_path(last)
    starts, ends = dict(counters(start.stem)), dict(counters(end.stem))
    shared = [series for series in starts if series in ends or end.stem.isdecimal()]
    if not shared or not ends or end.folders not in ((), start.folders):
        raise where.fault(
            f"{quoted(first)} and {quoted(last)} are not the ends of one range. "
            "Give two names that differ only in their counter."
        )
    series = shared[0]
    low, high = starts[series], ends.get(series, next(iter(ends.values())))
    if low > high:
        raise where.fault(
            f"The range from {quoted(first)} to {quoted(last)} counts down. Give the earlier photo first "
            "and set direction, or give two rows where the camera's counter started again."
        )
    skipped = set()
    for name in filter(None, map(str.strip, re.split(r"[;,|\n]", skip))):
        numbers = dict(counters(photo_path(name).stem))
        counter = numbers.get(series, numbers.get(("", "")))
        if counter is None or not low <= counter <= high:
            raise where.fault(f"{quoted(name)} is not in this range of photos. Correct it under skip.")
        skipped.add(counter)
    return PhotoRange(start.folders, series, low, high, tuple(sorted(skipped)))
