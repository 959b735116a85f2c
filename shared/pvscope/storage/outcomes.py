"""What is stored under each capture's receipt: its outcome, and the grid hints that came with it.

The reporter writes an outcome to the object store and ingest reads it there. That way a waiting client needs
no second address, and events still flow in one direction.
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


def receipt_for(capture: Capture) -> str:
    """Return the receipt, which identifies one upload of a capture."""
    return f"{capture.id}-{capture.received_at.ToMicroseconds()}"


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
    """Return a file's outcome from those of its captures. A video is rejected if any of its frames is."""
    if len(captures) == 1:
        return captures[0]
    rejected = next((each for each in captures if each.status == REJECTED), None)
    whole = FileOutcome()
    whole.CopyFrom(upload)
    whole.status = REJECTED if rejected else ANALYSED
    whole.reason = f"{rejected.name}: {rejected.reason}" if rejected else ""
    whole.modules = sum(each.modules for each in captures)
    return whole


def store_outcome(store: ObjectStore, capture: Capture, outcome: FileOutcome) -> None:
    store.put(f"outcomes/{receipt_for(capture)}", outcome.SerializeToString())


def fetch_outcome(store: ObjectStore, receipt: str) -> FileOutcome:
    if not re.fullmatch(r"[0-9a-f]{32}-[0-9]{1,20}", receipt):
        raise InputError("That is no receipt. Pass the one that Upload returned.")
    try:
        outcome = FileOutcome.FromString(store.get(f"outcomes/{receipt}"))
    except NotFoundError:
        return FileOutcome(status=PENDING)
    # `Caller.check_site` is not used here, because its message would reveal the site's name.
    if (sites := current_caller().sites) is not None and outcome.site not in sites:
        raise ForbiddenError("That receipt is of a site that your token is not for. Use one that is.")
    return outcome


def store_hints(store: ObjectStore, capture: Capture, hints: GridHints) -> None:
    """Keep what the user said about an EL photo's grid, so that the photo can be analysed again."""
    if hints.ByteSize():
        store.put(_hints_key(capture), hints.SerializeToString())


def fetch_hints(store: ObjectStore, capture: Capture) -> GridHints:
    try:
        return GridHints.FromString(store.get(_hints_key(capture)))
    except NotFoundError:
        return GridHints()


def announce_power_estimator(store: ObjectStore) -> None:
    """Record that a power estimator runs. Only then does an upload's outcome wait for its power estimate."""
    store.put(_POWER_ESTIMATOR, b"")


def has_power_estimator(store: ObjectStore) -> bool:
    try:
        store.get(_POWER_ESTIMATOR)
    except NotFoundError:
        return False
    return True


def _hints_key(capture: Capture) -> str:
    return f"hints/{receipt_for(capture)}"
