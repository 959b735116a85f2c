"""The rows of `announcements`. Those that are "known" are never sent: they are the webhook's memory."""

import time
from typing import Any

WAITING, SENT, KNOWN = "waiting", "sent", "known"


def now_us() -> int:
    return time.time_ns() // 1000


def row_of(key: str, site: str, state: str, *, at_us: int = 0, body: bytes = b"") -> dict[str, Any]:
    return {"id": key, "site": site, "state": state, "tries": 0, "due_at_us": at_us, "body": body}
