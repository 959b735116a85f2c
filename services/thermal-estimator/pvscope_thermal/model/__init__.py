"""A site's temperature model, and its file.

A default model's version starts with `default-`, by which the watch knows that its bias is no fault. It uses
rear irradiance wherever the rows have it, so there is no setting for bifacial modules.
"""

import hashlib
import json
from dataclasses import dataclass
from datetime import datetime
from functools import cache, cached_property
from typing import Annotated

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError, with_config

from pvscope.errors import InputError
from pvscope.plant.module_types import MOUNTINGS
from pvscope_thermal.model.interval import Spread
from pvscope_thermal.model.physics import Physics, default_coefficients
from pvscope_thermal.model.predictor import Predictor

FORMAT, FORMAT_VERSION = "pvscope-thermal-model", 1
LARGEST_FILE_BYTES = 15_000_000
DEFAULT_PREFIX = "default-"

_Name = Annotated[str, Field(pattern=r"^[a-z_]{1,40}$")]
_Time = Annotated[str, Field(pattern=r"^([0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2})?$")]
_Note = Annotated[str, Field(pattern=r"^[ -~]{1,400}$")]
_REMEDY = "Make a new one with `pvscope thermal fit`."


@dataclass(frozen=True)
class Score:
    name: _Name
    rmse: float
    mae: float
    r2: float


@with_config(ConfigDict(strict=True, allow_inf_nan=False, extra="forbid"))
@dataclass(frozen=True)
class SiteModel:
    name: _Name
    mounting: str
    predictor: Predictor
    spread: Spread
    windless_spread: Spread
    # For rows outside the fitted range, which get physics alone.
    outside_spread: Spread
    scores: Annotated[tuple[Score, ...], Field(max_length=50)] = ()
    fitted_rows: Annotated[int, Field(ge=0, lt=2**31)] = 0
    fitted_from: _Time = ""
    fitted_to: _Time = ""
    # Sentences for the user: what the fit left out, and why it passed over the lowest error.
    notes: Annotated[tuple[_Note, ...], Field(max_length=20)] = ()

    def __post_init__(self) -> None:
        if self.mounting not in MOUNTINGS:
            raise ValueError("the mounting is unknown")
        for time in filter(None, (self.fitted_from, self.fitted_to)):
            datetime.fromisoformat(time)

    @cached_property
    def version(self) -> str:
        digest = hashlib.sha256(self.to_json()).hexdigest()
        return digest[:12] if self.fitted_rows else DEFAULT_PREFIX + digest[:8]

    def to_json(self) -> bytes:
        content = _adapter().dump_python(self, mode="json")
        document = {"format": FORMAT, "format_version": FORMAT_VERSION, "model": content}
        return json.dumps(document, separators=(",", ":"), sort_keys=True).encode()

    @staticmethod
    def from_json(data: bytes) -> "SiteModel":
        if len(data) > LARGEST_FILE_BYTES:
            raise InputError(f"This is too large to be a temperature model, at over 15 MB. {_REMEDY}")
        try:
            document = json.loads(data)
        except (ValueError, RecursionError):
            raise InputError(f"This is no temperature model, as it is not whole JSON. {_REMEDY}") from None
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise InputError(f"This JSON is not a temperature model of pvscope. {_REMEDY}")
        version = document.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError("A later pvscope wrote this temperature model. Upgrade, or fit the model again.")
        if version != FORMAT_VERSION:
            raise InputError(f"The temperature model is damaged: it has no format version. {_REMEDY}")
        try:
            return _adapter().validate_json(json.dumps(document.get("model")))
        except ValidationError as error:
            raise InputError(f"The temperature model is damaged: {_first_fault(error)}. {_REMEDY}") from None


def check_mounting(mounting: str) -> None:
    if mounting not in MOUNTINGS:
        raise InputError(f"There is no mounting {mounting[:40]!r}. Choose one of {', '.join(MOUNTINGS)}.")


@cache
def default_model(mounting: str = "open_rack") -> SiteModel:
    """Physics with published coefficients, for a site that has no fitted model."""
    check_mounting(mounting)
    physics = Physics("lagged", default_coefficients("lagged", mounting))
    spread = Spread(base=4.0, per_sun=4.0, per_unsteadiness=0.0, dark=4.5)
    windless = Spread(base=4.5, per_sun=7.0, per_unsteadiness=0.0, dark=5.0)
    return SiteModel("default_physics", mounting, Predictor(physics, None, {}), spread, windless, spread)


@cache
def _adapter() -> TypeAdapter[SiteModel]:
    return TypeAdapter(SiteModel)


def _first_fault(error: ValidationError) -> str:
    fault = error.errors(include_input=False)[0]
    place = ".".join(str(part) for part in fault["loc"])[:80] or "model"
    return f"at {place!a}, {fault['msg'].removeprefix('Value error, ').lower()[:160]}"
