"""What the user told of a photo's grid, kept so that the photo can be analysed again."""

from pvscope.errors import NotFoundError
from pvscope.storage import ObjectStore
from pvscope.storage.outcomes import receipt_for
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.el_pb2 import GridHints


def hints_key(capture: Capture) -> str:
    return f"hints/{receipt_for(capture)}"


def keep_hints(store: ObjectStore, capture: Capture, hints: GridHints) -> None:
    if hints.ByteSize():
        store.put(hints_key(capture), hints.SerializeToString())


def fetch_hints(store: ObjectStore, capture: Capture) -> GridHints:
    try:
        return GridHints.FromString(store.get(hints_key(capture)))
    except NotFoundError:
        return GridHints()
