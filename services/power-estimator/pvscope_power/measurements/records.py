"""What a flasher or an I-V tracer measured of a module, and which photo each measurement belongs to."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import PurePath

from pvscope.errors import InputError
from pvscope.pictures import PICTURE_ENDINGS

_WORDS = re.compile(r"[^\W_]+")


@dataclass(frozen=True)
class Conditions:
    """The conditions of a measurement. None means not stated, and is taken as the STC value."""

    irradiance_w_m2: float | None = None
    temperature_c: float | None = None

    def completed_by(self, other: "Conditions") -> "Conditions":
        return Conditions(
            other.irradiance_w_m2 if self.irradiance_w_m2 is None else self.irradiance_w_m2,
            other.temperature_c if self.temperature_c is None else self.temperature_c,
        )


@dataclass(frozen=True)
class Measurement:
    line: int  # its line number in the table
    file: str = ""  # the photo that it belongs to
    serial: str = ""
    pmp_w: float | None = None
    vmp_v: float | None = None
    imp_a: float | None = None
    voc_v: float | None = None
    isc_a: float | None = None
    rs_ohm: float | None = None
    rated_power_w: float | None = None
    relative_power: float | None = None  # a share of nameplate, for a table that gives no watts


@dataclass(frozen=True)
class Readings:
    measurements: list[Measurement]  # at STC
    notes: list[str]  # sentences for the user on how the table was read


class MeasurementMatcher:
    """Finds a photo's measurement by its file name, or else by a serial in its name or its folder's."""

    def __init__(self, measurements: Iterable[Measurement]) -> None:
        self._by_file: dict[str, list[Measurement]] = defaultdict(list)
        self._by_serial: dict[tuple[str, ...], list[Measurement]] = defaultdict(list)
        for each in measurements:
            if each.file:
                self._by_file[_path_parts(each.file)[-1]].append(each)
            elif each.serial:
                self._by_serial[_words(each.serial)].append(each)

    def measurement_of(self, photo: PurePath) -> Measurement:
        parts = _path_parts(str(photo))
        found = self._by_file.get(parts[-1], [])
        if found:
            shared = [_common_suffix_length(parts, _path_parts(each.file)) for each in found]
            found = [each for each, count in zip(found, shared, strict=True) if count == max(shared)]
        else:
            found = self._with_serial_in(parts[-1]) or self._with_serial_in("".join(parts[-2:-1]))
        if not found:
            raise InputError("No measurement names this file, or a serial in its name. Add a row for it.")
        if len(found) > 1:
            lines = " and ".join(str(each.line) for each in found[:2])
            raise InputError(
                f"The measurements on lines {lines} both fit it. Name each one's photo in a column `file`."
            )
        return found[0]

    def _with_serial_in(self, name: str) -> list[Measurement]:
        """Match the longest run of whole words: the serial A1 does not match A12, and loses to A1-2."""
        words = _words(name)
        for length in range(len(words), 0, -1):
            runs = {words[start : start + length] for start in range(len(words) - length + 1)}
            if found := [each for run in sorted(runs) for each in self._by_serial.get(run, ())]:
                return found
        return []


def _path_parts(path: str) -> list[str]:
    """Split a path of any platform into lower-case parts, without the picture's file extension."""
    *folders, name = re.split(r"[\\/]", path.casefold())
    stem, dot, ending = name.rpartition(".")
    return [*folders, stem if dot + ending in PICTURE_ENDINGS else name]


def _words(text: str) -> tuple[str, ...]:
    return tuple(_WORDS.findall(text.casefold()))


def _common_suffix_length(first: list[str], second: list[str]) -> int:
    same = [one == other for one, other in zip(reversed(first), reversed(second), strict=False)]
    return [*same, False].index(False)
