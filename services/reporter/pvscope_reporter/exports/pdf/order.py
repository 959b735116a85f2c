"""The order data that the report begins with, and what the thermal frames tell in its place."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from pvscope.contracts.names import DEFAULT_NAME
from pvscope.v1.exports_pb2 import Order
from pvscope.v1.reporter_pb2 import IrSummary, Summary
from pvscope.wording import NO_BREAK
from pvscope_reporter.app.orders import FIELDS
from pvscope_reporter.storage.inspections import InspectionKey

# Each with its title, unit and decimals.
_CONDITIONS = {
    "irradiance_w_m2": ("irradiance", f"{NO_BREAK}W/m²", 0),
    "wind_m_s": ("wind", f"{NO_BREAK}m/s", 1),
    "height_m": ("height above take-off", f"{NO_BREAK}m", 0),
    "pitch_deg": ("camera pitch", "°", 0),
    "emissivity": ("emissivity", "", 2),
    "reflected_c": ("reflected temperature", f"{NO_BREAK}°C", 0),
}


def order_facts(orders: Mapping[InspectionKey, Order], summary: Summary) -> Iterator[tuple[str, str]]:
    """`orders` has every inspection of the report, with an empty Order where none was given."""
    told = {
        "site": named(summary.sites),
        "camera": ", ".join(summary.ir.cameras),
        "times": _times(summary.ir),
        "conditions": recorded_conditions(summary.ir),
    }
    for name, field in FIELDS.items():
        yield field.title, _given(orders, name) or told.get(name, "")
        if name == "site":
            several = ", ".join(map(inspection_name, orders))
            yield ("Inspections", several) if len(orders) > 1 else ("Inspection", named(summary.inspections))


def named(names: Iterable[str]) -> str:
    return ", ".join(each for each in names if each != DEFAULT_NAME)


def inspection_name(where: InspectionKey) -> str:
    return " · ".join(each for each in where if each != DEFAULT_NAME) or DEFAULT_NAME


def recorded_conditions(ir: IrSummary) -> str:
    texts = []
    for name, (title, unit, digits) in _CONDITIONS.items():
        if name in ir.conditions:
            ends = (f"{end:z.{digits}f}" for end in (ir.conditions[name].least, ir.conditions[name].greatest))
            texts.append(f"{title} {' to '.join(dict.fromkeys(ends))}{unit}".replace(" -", " −"))
    text = ", ".join(texts)
    return text[:1].upper() + text[1:]


def _given(orders: Mapping[InspectionKey, Order], name: str) -> str:
    """What holds for only some of the inspections has their names before it."""
    by_text = defaultdict(list)
    for where, order in orders.items():
        by_text[getattr(order, name)].append(inspection_name(where))
    if len(by_text) == 1:
        return next(iter(by_text))
    return "\n".join(f"{', '.join(names)}: {text}" for text, names in by_text.items() if text)


def _times(ir: IrSummary) -> str:
    ends = (each[:16].replace("T", " ") for each in (ir.first_taken_at, ir.last_taken_at))
    return f"{' to '.join(dict.fromkeys(ends))}, by the thermal camera's clock" if ir.first_taken_at else ""
