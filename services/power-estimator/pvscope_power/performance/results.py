"""What the assessment of a site's telemetry gives."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import pandas as pd

AlarmKind = Literal["low_power", "outage", "snow", "device_low"]


@dataclass(frozen=True)
class Alarm:
    kind: AlarmKind
    device: str  # empty for the whole site
    start: date
    raised: date  # the first day on which the data showed it
    end: date | None  # the last day of the loss; None while it lasts
    loss_share: float  # of what the site or the device should have given over those days
    lost_kwh: float | None  # a device's loss is part of the site's, so the two are not to be added
    rules: tuple[str, ...]
    text: str


@dataclass(frozen=True)
class Performance:
    quantity: str  # "power_ac", "power_dc", or empty without power
    capacity_w: float | None  # healthy output at standard test conditions, as last learned
    clipping_w: float | None
    performance_ratio: float | None  # temperature-corrected, against the nameplate, over all days
    performance_index: float | None  # energy against the learned normal, over the latest 30 days
    days: pd.DataFrame  # energy_kwh, expected_kwh; ratio, ewma and lower_limit, where 1 is normal
    alarms: tuple[Alarm, ...]
    notes: tuple[str, ...]
