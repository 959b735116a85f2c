"""What a flasher or an I-V tracer says of one module."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Conditions:
    """None stands for STC's own figure."""

    irradiance_w_m2: float | None = None
    temperature_c: float | None = None

    def completed_by(self, other: "Conditions") -> "Conditions":
        return Conditions(
            other.irradiance_w_m2 if self.irradiance_w_m2 is None else self.irradiance_w_m2,
            other.temperature_c if self.temperature_c is None else self.temperature_c,
        )


@dataclass(frozen=True)
class Measurement:
    line: int
    file: str = ""
    """The photo that it belongs to."""
    serial: str = ""
    pmp_w: float | None = None
    vmp_v: float | None = None
    imp_a: float | None = None
    voc_v: float | None = None
    isc_a: float | None = None
    rs_ohm: float | None = None
    rated_power_w: float | None = None
    relative_power: float | None = None
    """Where the table gives it in place of watts."""


@dataclass(frozen=True)
class Readings:
    measurements: list[Measurement]
    """At STC."""
    notes: list[str]
