"""The line that a value comes from, so that a refusal can name it."""

import difflib
from collections.abc import Iterable
from typing import NamedTuple

from pvscope.errors import InputError, LimitError

_QUOTED_CHARACTERS = 60


class Where(NamedTuple):
    line: int = 0
    """0 in the stored form, which has no lines."""
    file: str = ""
    """Set for a file that the plant file names. The caller adds the name of the plant file itself."""

    def __str__(self) -> str:
        if not self.line:
            return self.file or "the stored plant"
        return f"line {self.line} of {self.file}" if self.file else f"line {self.line}"

    def fault(self, message: str) -> InputError:
        return InputError(self.say(message))

    def past_limit(self, message: str) -> LimitError:
        return LimitError(self.say(message))

    def say(self, message: str) -> str:
        return f"{'On' if self.line else 'In'} {self}: {message}"


def quoted(text: str) -> str:
    return repr(text if len(text) <= _QUOTED_CHARACTERS else f"{text[:_QUOTED_CHARACTERS]}…")


def choose_from(given: str, choices: Iterable[str]) -> str:
    """The remedy for a name that is none of the choices."""
    known = list(choices)
    if close := difflib.get_close_matches(given[:_QUOTED_CHARACTERS], known[:1000], n=1, cutoff=0.7):
        return f"Did you mean {quoted(close[0])}?"
    return f"Use one of: {', '.join(known[:30])}."
