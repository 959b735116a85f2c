"""The fitted parameters that link an EL photo to the circuit. models/el_power.md is their model card."""

import hashlib
import math
from functools import cache
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pvscope.errors import InputError

SHIPPED = Path(__file__).parent / "models" / "el_power.json"
_MAX_FILE_BYTES = 100_000
_REMEDY = "Name a file that `pvscope power calibrate` of this version wrote."
_LOSS_OFFSET = 0.03  # keeps the interval of a healthy module from shrinking to nothing


class _StrictModel(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)


class DamageResponse(_StrictModel):
    """How visible damage changes a cell. Resistances are in the unit of `CellStates.resistance`."""

    sound_power: float = Field(ge=0.3, le=1.3)  # relative power of a module without visible damage
    dark_level: float = Field(ge=0.1, le=0.8)  # an area is dark below this share of its cell's mean
    isolated_share: float = Field(ge=0, le=2)  # the share of a dark area that is disconnected
    dark_resistance: float = Field(ge=0, le=8)  # multiplied by the dark share of the cell
    crack_resistance: float = Field(ge=0, le=1)  # multiplied by the probability of a crack
    breakage_resistance: float = Field(ge=0, le=1)  # multiplied by the probability of a breakage


class IntervalWidths(_StrictModel):
    """The widths of the 90 % interval. `below` and `above` are multiples of `error_scale`."""

    below: float = Field(ge=0, le=5)
    above: float = Field(ge=0, le=5)
    least_below: float = Field(ge=0, le=1)  # allows for uniform wear, which a photo cannot show

    def around(self, power: float, loss: float) -> tuple[float, float]:
        """Return the interval around a relative power, given the share lost to visible damage."""
        scale = error_scale(loss)
        return power - max(self.below * scale, self.least_below), power + self.above * scale


class ResistanceModel(_StrictModel):
    """Series resistance of the measured module type: `sound_ohm + rise_ohm * sqrt(loss)`."""

    sound_ohm: float = Field(gt=0, le=100)
    rise_ohm: float = Field(ge=0, le=100)
    greatest_loss: float = Field(ge=0, le=1)  # the measurements do not support larger losses
    cells: int = Field(ge=1)
    rated_power_w: float = Field(gt=0)

    def at(self, loss: float) -> float:
        return self.sound_ohm + self.rise_ohm * math.sqrt(loss)


class Calibration(_StrictModel):
    """The content of a calibration file. Field names, here and in its parts, are the file's JSON keys."""

    format: Literal["pvscope-el-power"] = "pvscope-el-power"
    format_version: Literal[1] = 1
    modules: int = Field(ge=0)  # the number of measured modules that it was fitted to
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
            first = min(error.errors(), key=lambda each: each["loc"] != ("format_version",))
            where = ".".join(map(str, first["loc"]))[:80] or "the whole file"
            raise InputError(f"This is no calibration ({where}: {first['msg']}). {_REMEDY}") from None

    @classmethod
    def from_file(cls, path: Path) -> "Calibration":
        try:
            if not path.is_file():
                raise InputError(f"There is no such calibration file. {_REMEDY}")
            if path.stat().st_size > _MAX_FILE_BYTES:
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
    """Return how the error scales with the share of power lost: it grows more slowly than the damage."""
    return math.sqrt(loss + _LOSS_OFFSET)
