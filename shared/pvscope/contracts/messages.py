"""Reading protobuf messages as ordinary Python values, in the shape that all of pvscope's JSON has."""

import base64
from typing import Any

from google.protobuf.message import Message

from pvscope.v1.capture_pb2 import Point


def message_to_dict(message: Message) -> dict[str, Any]:
    """Return every field by name, in declared order. Unset is None, bytes are base64, a Point is `[x, y]`."""
    return {
        field.name: _to_python(
            optional_field(message, field.name) if field.has_presence else getattr(message, field.name)
        )
        for field in message.DESCRIPTOR.fields
    }


def optional_field(message: Message, field: str) -> Any:
    """Return an optional field's value, or None if it is unset."""
    return getattr(message, field) if message.HasField(field) else None


def _to_python(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if isinstance(value, Point):
        return [value.x, value.y]
    if isinstance(value, Message):
        return message_to_dict(value)
    if hasattr(value, "keys"):
        return {str(key): _to_python(value[key]) for key in sorted(value)}
    return [_to_python(item) for item in value]
