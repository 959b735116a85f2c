"""An order's fields, as forms, files and the PDF name them."""

import re
from dataclasses import dataclass

from pvscope.contracts.names import checked_text
from pvscope.v1.exports_pb2 import Order

MAX_CHARACTERS = 2000


@dataclass(frozen=True)
class Field:
    title: str
    also: tuple[str, ...] = ()
    """Other keys for it in a file."""
    parts: tuple[str, ...] = ()
    """Keys in a file that each add a line to it, such as "Wind: 3 m/s"."""


FIELDS = {
    "reference": Field("Order number", ("order", "order no", "order id", "job", "job number")),
    "client": Field("Client", ("customer", "owner", "client name"), ("contact",)),
    "site": Field("Site", ("plant", "site name", "plant name"), ("address", "location")),
    "inspector": Field("Inspector", ("thermographer", "inspected by"), ("company", "qualification", "pilot")),
    "camera": Field("Camera", ("cameras", "equipment"), ("drone", "lens", "calibrated")),
    "times": Field("Times", (), ("date", "time", "start", "end")),
    "conditions": Field(
        "Conditions",
        (),
        ("weather", "irradiance", "wind", "wind speed", "air temperature", "clouds", "humidity"),
    ),
    "remarks": Field("Remarks", ("remark", "note", "notes", "comment", "comments")),
}


def checked_order(order: Order) -> Order:
    return Order(**{name: checked_value(name, getattr(order, name)) for name in FIELDS})


def checked_value(name: str, text: str) -> str:
    text = re.sub(r"\r\n?", "\n", text).strip()
    return checked_text(f"field “{FIELDS[name].title}”", text, MAX_CHARACTERS)
