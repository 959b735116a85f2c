"""The alarms, and what each tells the operator."""

from dataclasses import dataclass
from datetime import date

RUNNING_HOT, LOOSE_SENSOR = "running_hot", "loose_sensor"
MODEL_DRIFT, STUCK_ANEMOMETER = "model_drift", "stuck_anemometer"
# While one of these lasts, the measured temperature is not the site's normal, and must not be learnt.
FAULTS = (RUNNING_HOT, LOOSE_SENSOR)


@dataclass(frozen=True)
class Alarm:
    """`start` is when it seems to have begun, `raised` when that became clear, and `end` its last day.

    `size_k` is how much warmer than normal the modules read in the sun, negative if cooler.
    """

    kind: str
    start: date
    raised: date
    end: date | None
    size_k: float
    text: str


def running_hot(size_k: float, also_when_dim: bool) -> str:
    advice = (
        "They do so in dim light too, so first compare the air and module sensors at night."
        if also_when_dim
        else "Look for blocked ventilation, strings that deliver no power, and a dirty irradiance sensor."
    )
    return (
        f"The modules run {size_k:.1f} K hotter in the sun than is normal here. {advice} "
        "If the change is meant to stay, fit a new model on the days since."
    )


def loose_sensor(size_k: float) -> str:
    return (
        f"The module sensor reads {-size_k:.1f} K too low in the sun, and falls towards the air temperature. "
        "It has probably come loose, or its module is shaded or covered. Check it, and fix it to the module."
    )


def reads_cooler(size_k: float) -> str:
    return (
        f"The modules read {-size_k:.1f} K cooler than the model expects, but not as a loose sensor would. "
        "Check the air, wind and irradiance sensors. If they are sound, fit the model again."
    )


def interval_fails(coverage: float) -> str:
    return (
        f"Only {100 * coverage:.0f} % of the measured temperatures lie in the model's 90 % interval. "
        "Check the logger's clock and the weather sensors. If they are sound, fit the model again."
    )


def stuck_anemometer(days: int) -> str:
    return (
        f"The wind has read zero for {days} days, which is too long for a calm, so estimates are too warm. "
        "Check the anemometer, and leave out its column until it is repaired."
    )
