"""Error messages that name the line of the user's file on which the problem lies."""

import difflib
from collections.abc import Iterable
from typing import NamedTuple

from pvscope.errors import InputError, LimitError

_MAX_QUOTED_LENGTH = 60


class Where(NamedTuple):
    """The line and file that a value comes from."""

    line: int = 0
    """Counted from 1. It is 0 for a whole file, and for the stored JSON, which has no lines."""
    file: str = ""
    """Set only for a table that the plant file refers to. The caller adds the plant file's own name."""

    def __str__(self) -> str:
        if not self.line:
            return self.file or "the stored plant"
        return f"line {self.line} of {self.file}" if self.file else f"line {self.line}"

    def fault(self, message: str) -> InputError:
        return InputError(self.locate(message))

    def past_limit(self, message: str) -> LimitError:
        return LimitError(self.locate(message))

    def locate(self, message: str) -> str:
        """Prefix a message with this place, as in "On line 3: ..."."""
        return f"{'On' if self.line else 'In'} {self}: {message}"


def quoted(text: str) -> str:
    """Quote the user's text for a message, cutting it short if it is long."""
    return repr(text if len(text) <= _MAX_QUOTED_LENGTH else f"{text[:_MAX_QUOTED_LENGTH]}…")


def choose_from(given: str, choices: Iterable[str]) -> str:
    """Return a sentence that suggests the choice most like `given`, or lists the choices if none is close."""
    known = list(choices)
    if close := difflib.get_close_matches(given[:_MAX_QUOTED_LENGTH], known[:1000], n=1, cutoff=0.7):
        return f"Did you mean {quoted(close[0])}?"
    return f"Use one of: {', '.join(known[:30])}."
