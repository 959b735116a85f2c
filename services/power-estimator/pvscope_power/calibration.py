"""The few learned numbers between a photo and the circuit. models/el_power.md is the shipped file's card."""

import hashlib
import math
from functools import cache
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pvscope.errors import InputError

SHIPPED = Path(__file__).parent / "models" / "el_power.json"
_LARGEST_BYTES = 100_000
_REMEDY = "Name a file that `pvscope power calibrate` of this version wrote."
# Keeps the interval of a sound module from closing up.
_LOSS_OFFSET = 0.03


class _Checked(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)


class DamageResponse(_Checked):
    """How the marks in a cell act on the circuit. Resistances are in the unit of `Cells.resistance`."""

    sound_power: float = Field(ge=0.3, le=1.3)
    """Of a module without a mark, against nameplate."""
    dark_level: float = Field(ge=0.1, le=0.8)
    """Under this share of its cell's mean light, an area is dark."""
    isolated_share: float = Field(ge=0, le=2)
    """How much of a dark area is cut off."""
    dark_resistance: float = Field(ge=0, le=8)
    crack_resistance: float = Field(ge=0, le=1)
    breakage_resistance: float = Field(ge=0, le=1)


class IntervalWidths(_Checked):
    """The 90 % interval. `below` and `above` are in units of `error_scale`."""

    below: float = Field(ge=0, le=5)
    above: float = Field(ge=0, le=5)
    least_below: float = Field(ge=0, le=1)
    """Allows for wear that dims all cells alike, which a photo cannot show."""

    def around(self, power: float, loss: float) -> tuple[float, float]:
        scale = error_scale(loss)
        return power - max(self.below * scale, self.least_below), power + self.above * scale


class ResistanceModel(_Checked):
    """The series resistance of the measured type of module. It rises with the root of the loss."""

    sound_ohm: float = Field(gt=0, le=100)
    rise_ohm: float = Field(ge=0, le=100)
    greatest_loss: float = Field(ge=0, le=1)
    """Past this, nothing was measured."""
    cells: int = Field(ge=1)
    rated_power_w: float = Field(gt=0)

    def at(self, loss: float) -> float:
        return self.sound_ohm + self.rise_ohm * math.sqrt(loss)


class Calibration(_Checked):
    format: Literal["pvscope-el-power"] = "pvscope-el-power"
    format_version: Literal[1] = 1
    modules: int = Field(ge=0)
    """How many measured modules it was fitted to."""
    response: DamageResponse
    spread: IntervalWidths
    resistance: ResistanceModel | None

    @classmethod
    def from_json(cls, text: str | bytes) -> "Calibration":
        try:
            return cls.model_validate_json(
                text.encode() if isinstance(text, str) else text.removeprefix(b"\xef\xbb\xbf")
            )
        except ValidationError as error:
            fault = min(error.errors(), key=lambda each: each["loc"] != ("format_version",))
            where = ".".join(map(str, fault["loc"]))[:80] or "the whole file"
            raise InputError(f"This is no calibration ({where}: {fault['msg']}). {_REMEDY}") from None

    @classmethod
    def from_file(cls, path: Path) -> "Calibration":
        try:
            if not path.is_file():
                raise InputError(f"There is no such calibration file. {_REMEDY}")
            if path.stat().st_size > _LARGEST_BYTES:
                raise InputError(f"This is too large to be a calibration. {_REMEDY}")
            return cls.from_json(path.read_bytes())
        except OSError as error:
            raise InputError(f"It cannot be read: {error.strerror}. Check its permissions.") from None

    def to_json(self) -> str:
        return self.model_dump_json(indent=2) + "\n"

    @property
    def version(self) -> str:
        return f"el-power-{hashlib.sha256(self.to_json().encode()).hexdigest()[:12]}"


@cache
def shipped_calibration() -> Calibration:
    return Calibration.from_file(SHIPPED)


def error_scale(loss: float) -> float:
    """Errors grow with the damage, but more slowly than it."""
    return math.sqrt(loss + _LOSS_OFFSET)
