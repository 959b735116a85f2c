"""The result of assessing a site's output: its figures, its alarms, and the alarms' advice to the user."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import pandas as pd

AlarmKind = Literal["low_power", "outage", "snow", "device_low"]

_NEGLIGIBLE, _NEARLY_ALL = 0.015, 0.9  # losses beyond these shares are put in words, not in per cent
_MAX_LISTED = 8


@dataclass(frozen=True)
class Alarm:
    kind: AlarmKind
    device: str  # empty for the whole site
    start: date
    raised: date  # the first day on which the data showed it
    end: date | None  # the last day of the loss; None while it lasts
    loss_share: float  # the share lost of what the site or device should have given over those days
    lost_kwh: float | None  # a device's loss is part of the site's, so the two must not be added
    rules: tuple[str, ...]  # the detection rules that fired, such as "ewma" or "hampel"
    text: str


@dataclass(frozen=True)
class Performance:
    quantity: str  # "power_ac", "power_dc", or empty if the telemetry has no power
    capacity_w: float | None  # healthy output at standard test conditions, as last learnt
    clipping_w: float | None  # the power at which the inverters limit the output, if they do
    performance_ratio: float | None  # temperature-corrected, against the nameplate, over all days
    performance_index: float | None  # energy against the learnt normal, over the latest 30 days
    days: pd.DataFrame  # energy_kwh, expected_kwh; ratio, ewma and lower_limit, where 1 is normal
    alarms: tuple[Alarm, ...]
    notes: tuple[str, ...]


def site_text(kind: AlarmKind, share: float, ended: bool, further: bool) -> str:
    """Describe a site's loss. `ended` puts it in the past; `further` says that it adds to an earlier one."""
    gives = "gave" if ended else "gives"
    amount = f"{'a further ' if further else ''}{share:.0%}" if share >= _NEGLIGIBLE else "a little"
    amount += " less than is normal for the weather"
    if share >= _NEARLY_ALL:
        amount = "next to nothing in daylight"
    if kind == "snow":
        advice = "It has cleared." if ended else "If the modules are clear, check the inverters."
        return f"In frost, the site {gives} {amount}: most likely snow or ice. {advice}"
    if ended:
        advice = "It is back in its usual range. If this recurs, read the inverters' logs for those days."
    elif kind == "outage":
        advice = "Check the inverters, the breakers, the grid connection and the meter."
    else:
        advice = (
            "Look for dirt, new shade, a dead string or an export limit, and check the irradiance sensor."
        )
    return f"The site {gives} {amount}. {advice}"


def device_text(device: str, share: float, ended: bool) -> str:
    amount = "next to nothing" if share >= _NEARLY_ALL else f"{share:.0%} less than it used to"
    if ended:
        return f"Against the others, {device} gave {amount}. It has recovered; if this recurs, read its log."
    advice = (
        "its fuses, switches and connectors"
        if share >= _NEARLY_ALL
        else "it for shade, dirt and faulty modules"
    )
    return f"Against the others, {device} gives {amount}. Check {advice}."


def listed(names: list[str]) -> str:
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(names[:_MAX_LISTED]) + more
