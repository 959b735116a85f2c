"""What became of each upload. The reporter leaves it in the object store, and ingest reads it there,
so that a client who waits needs no second address and events still run one way.

What the user told of a photo's grid, kept so that the photo can be analysed again.
"""

import re
from collections.abc import Sequence

from pvscope.access.rights import current_caller
from pvscope.errors import ForbiddenError, InputError, NotFoundError
from pvscope.storage.object_store import ObjectStore
from pvscope.v1.capture_pb2 import Capture, FileOutcome
from pvscope.v1.el_pb2 import GridHints

ANALYSED = "analysed"
REJECTED = "rejected"
PENDING = "pending"

_POWER_ESTIMATOR = "services/power-estimator"


def outcome_of(capture: Capture, status: str, reason: str = "", modules: int = 0) -> FileOutcome:
    return FileOutcome(
        capture_id=capture.id,
        site=capture.site,
        inspection=capture.inspection,
        name=capture.name,
        path=capture.path,
        kind=capture.kind,
        status=status,
        reason=reason,
        modules=modules,
    )


def combine_outcomes(upload: FileOutcome, captures: Sequence[FileOutcome]) -> FileOutcome:
    """The outcome of a file from those of its captures. A video is rejected if any frame is."""
    if len(captures) == 1:
        return captures[0]
    rejected = next((each for each in captures if each.status == REJECTED), None)
    whole = FileOutcome()
    whole.CopyFrom(upload)
    whole.status = REJECTED if rejected else ANALYSED
    whole.reason = f"{rejected.name}: {rejected.reason}" if rejected else ""
    whole.modules = sum(each.modules for each in captures)
    return whole


def receipt_for(capture: Capture) -> str:
    return f"{capture.id}-{capture.received_at.ToMicroseconds()}"


def store_outcome(store: ObjectStore, capture: Capture, outcome: FileOutcome) -> None:
    store.put(f"outcomes/{receipt_for(capture)}", outcome.SerializeToString())


def announce_power_estimator(store: ObjectStore) -> None:
    """From now on an upload is done only once it has its power. Without that service none would ever be."""
    store.put(_POWER_ESTIMATOR, b"")


def has_power_estimator(store: ObjectStore) -> bool:
    try:
        store.get(_POWER_ESTIMATOR)
    except NotFoundError:
        return False
    return True


def fetch_outcome(store: ObjectStore, receipt: str) -> FileOutcome:
    if not re.fullmatch(r"[0-9a-f]{32}-[0-9]{1,20}", receipt):
        raise InputError("That is no receipt. Pass the one that Upload returned.")
    try:
        outcome = FileOutcome.FromString(store.get(f"outcomes/{receipt}"))
    except NotFoundError:
        return FileOutcome(status=PENDING)
    # Not by `check_site`, whose refusal would name the site.
    if (sites := current_caller().sites) is not None and outcome.site not in sites:
        raise ForbiddenError("That receipt is of a site that your token is not for. Use one that is.")
    return outcome


def hints_key(capture: Capture) -> str:
    return f"hints/{receipt_for(capture)}"


def store_hints(store: ObjectStore, capture: Capture, hints: GridHints) -> None:
    if hints.ByteSize():
        store.put(hints_key(capture), hints.SerializeToString())


def fetch_hints(store: ObjectStore, capture: Capture) -> GridHints:
    try:
        return GridHints.FromString(store.get(hints_key(capture)))
    except NotFoundError:
        return GridHints()
