"""Messages as plain Python values, in the shape that all of pvscope's JSON has."""

from typing import Any

from google.protobuf.message import Message

from pvscope.v1.capture_pb2 import Point


def plain(message: Message) -> dict[str, Any]:
    """Every field under its own name and in its order, also where it is empty. A point is `[x, y]`."""
    return {field.name: _value(getattr(message, field.name)) for field in message.DESCRIPTOR.fields}


def _value(value: Any) -> Any:
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, Point):
        return [value.x, value.y]
    if isinstance(value, Message):
        return plain(value)
    if hasattr(value, "keys"):
        return {key: _value(value[key]) for key in sorted(value)}
    return [_value(item) for item in value]
