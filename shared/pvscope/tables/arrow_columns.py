"""Work on whole Arrow columns of text, and parse their numbers in any country's notation."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pvscope.tables.lines import quoted

_EXPONENT = r"(?:[eE][-+]?\d+)?"
_PLAIN = rf"^[-+]?(?:\d+\.?\d*|\.\d+){_EXPONENT}$"
# Numbers that are valid with a decimal point, and with a decimal comma. 1,234 and 1.234 match both.
_WITH_POINT = rf"^[-+]?(?:\d*\.\d+{_EXPONENT}|\d{{1,3}}(?:,\d{{2,3}})*,\d{{3}}(?:\.\d*)?)$"
_WITH_COMMA = rf"^[-+]?(?:\d*,\d+{_EXPONENT}|\d{{1,3}}(?:\.\d{{3}})+(?:,\d*)?)$"
_UNIT = r"^[-+]?[\d.,]*\d ?(?P<unit>(?:[°º%℃℉]|[A-DF-Za-df-z])[A-Za-z/²^°]{0,6}2?)$"
_MISSING_VALUE = (
    r"(?i)^(?:[-–—?*/.#]*|#?n[./]?[adv]\.?|nan\w*|nat|null|none|nil|missing|no data|[-+]?inf\w*|#.*)$"
)
_ACCOUNTING_NEGATIVE = r"^(?:\(([\d.,]+)\)|([\d.,]+)-)$"
_SAMPLED_CELLS = 5000


@dataclass(frozen=True)
class Numbers:
    values: NDArray[np.float64]  # NaN where a cell is not a number.
    unreadable: NDArray[np.bool_]  # Cells that are neither a number nor a missing value such as "n/a".
    units: tuple[str, ...] = ()  # The units that follow the numbers within the cells.


class AmbiguousNumberError(ValueError):
    def __init__(self, cell: str) -> None:
        super().__init__(f"The mark in {quoted(cell)} may be a decimal mark or part the thousands")


def is_text(column: pa.Array) -> bool:
    return pa.types.is_string(column.type) or pa.types.is_large_string(column.type)


def matches(text: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return np.array(pc.match_substring_regex(text, pattern), dtype=bool)


def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return (column if is_text(column) else column.cast(pa.string())).fill_null("")


def factorise(text: pa.ChunkedArray) -> tuple[list[str], NDArray[np.int32]]:
    """Return the distinct texts in order of first use, and each row's index into them."""
    values = pc.unique(text)
    return values.to_pylist(), np.asarray(pc.index_in(text, values))


def concat_text(between: str, *parts: pa.ChunkedArray | str) -> pa.ChunkedArray:
    texts = [part if isinstance(part, str) else part.cast(pa.string()) for part in parts]
    return pc.binary_join_element_wise(*texts, between)


def detect_decimal_mark(columns: Iterable[pa.Array], cells: int | None = _SAMPLED_CELLS) -> str:
    """Return "point" or "comma" if the unambiguous numbers in the first `cells` rows agree, or else ""."""
    marks = set()
    for column in columns:
        if is_text(column):
            text = _strip_units(_clean(column[:cells]))[0]
            point, comma = matches(text, _WITH_POINT), matches(text, _WITH_COMMA)
            marks |= {
                mark for mark, only in (("point", point & ~comma), ("comma", comma & ~point)) if only.any()
            }
    return marks.pop() if len(marks) == 1 else ""


def to_numbers(column: pa.Array, decimal: str = "", likely: str = "") -> Numbers:
    """Parse a column. `decimal` decides the mark in 1,234, else the other cells do, and else `likely`."""
    if not is_text(column):
        return _cast_to_numbers(column)
    column = column.fill_null("")
    if (mark := decimal or likely) and (numbers := _plain_numbers(column, mark)):
        return numbers
    text, units = _strip_units(_clean(column))
    comma = matches(text, _WITH_COMMA)
    point = matches(text, _WITH_POINT) if comma.any() or matches(text, ",").any() else ~comma
    ambiguous = point & comma
    if ambiguous.any():
        mark = decimal or detect_decimal_mark([text], None) or likely or _guess_decimal_mark(text, ambiguous)
        point, comma = (point & ~ambiguous, comma) if mark == "comma" else (point, comma & ~ambiguous)
    plain = pc.if_else(point, pc.replace_substring(text, ",", ""), text)
    if comma.any():
        plain = pc.if_else(comma, pc.replace_substring(pc.replace_substring(text, ".", ""), ",", "."), plain)
    readable = matches(plain, _PLAIN)
    unreadable = ~readable
    unreadable[unreadable] = ~matches(_clean(column.filter(unreadable)), _MISSING_VALUE)
    return Numbers(_cast_to_numbers(pc.if_else(readable, plain, None)).values, unreadable, units)


def _plain_numbers(column: pa.Array, mark: str) -> Numbers | None:
    """Parse a column of only plain numbers and missing values quickly. Return None for any other column."""
    if mark == "comma":
        if pc.any(pc.match_substring(column, ".")).as_py():
            return None
        column = pc.replace_substring(column, ",", ".")
    with suppress(pa.ArrowInvalid):
        return _cast_to_numbers(column)
    is_plain = matches(column, _PLAIN)
    if not matches(pc.unique(column.filter(~is_plain)), _MISSING_VALUE).all():
        return None
    return _cast_to_numbers(pc.if_else(is_plain, column, None))


def _cast_to_numbers(column: pa.Array) -> Numbers:
    if is_text(column):
        column = pc.if_else(pc.equal(column, ""), None, column)
    elif pa.types.is_temporal(column.type) or pa.types.is_boolean(column.type):
        return Numbers(np.full(len(column), np.nan), np.asarray(column.is_valid()))
    values = np.asarray(pc.cast(column, pa.float64(), safe=False))
    values = np.where(np.isinf(values), np.nan, values) if np.isinf(values).any() else values
    return Numbers(values, np.zeros(len(values), bool))


def _guess_decimal_mark(text: pa.Array, ambiguous: NDArray[np.bool_]) -> str:
    """Guess the mark of a column in which every mark is followed by three digits, or raise if unsafe."""
    first = text[int(ambiguous.argmax())].as_py()
    if matches(text, r"^[-+]?\d{4,}$").any():  # Then thousands are written without a separator.
        return "comma" if "," in first else "point"
    if "." in first and not matches(text, r"^[-+]?\d{3}$").any():
        return "point"
    raise AmbiguousNumberError(first)


def _clean(column: pa.Array) -> pa.Array:
    """Remove quotes and spaces between thousands, and normalise minus signs, (1.5) and full-width digits."""
    text = pc.utf8_trim(column.fill_null(""), " \t\xa0\u202f\u200b'\"=")
    if matches(text, "[ \xa0\u202f\u2009'’−–]").any():
        text = pc.replace_substring_regex(text, "^[−–]", "-")
        text = pc.replace_substring_regex(text, "[\xa0\u202f\u2009]", " ")
        for _ in range(2):  # Twice, as each match consumes the digit that the next one starts with.
            text = pc.replace_substring_regex(text, r"(\d)[ '’](\d{3})", r"\1\2")
    if matches(text, r"[\x{FF10}-\x{FF19}]|^\(|\d-$").any():
        text = pc.replace_substring_regex(pc.utf8_normalize(text, "NFKC"), _ACCOUNTING_NEGATIVE, r"-\1\2")
    return text


def _strip_units(text: pa.Array) -> tuple[pa.Array, tuple[str, ...]]:
    has_unit = matches(text, _UNIT)
    # A letter after only a few of the numbers is a typing error or a flag, not a unit.
    if has_unit.sum() <= matches(text, r"\d$").sum() / 2 and not has_unit.all():
        return text, ()
    units = pc.unique(pc.struct_field(pc.extract_regex(text.filter(has_unit), _UNIT), "unit")).to_pylist()
    bare = pc.replace_substring_regex(text, r"^([-+]?[\d.,]*\d).*$", r"\1")
    return pc.if_else(has_unit, bare, text), tuple(units)
