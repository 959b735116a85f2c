"""Whole columns of text, in Arrow."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray


def is_text(column: pa.Array) -> bool:
    return pa.types.is_string(column.type) or pa.types.is_large_string(column.type)


def matches(text: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return np.array(pc.match_substring_regex(text, pattern), dtype=bool)


def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return (column if is_text(column) else column.cast(pa.string())).fill_null("")


def distinct(text: pa.ChunkedArray) -> tuple[list[str], NDArray[np.int32]]:
    """The distinct texts in the order of their first use, and which of them each row has."""
    values = pc.unique(text)
    return values.to_pylist(), np.asarray(pc.index_in(text, values))


def joined(between: str, *parts: pa.ChunkedArray | str) -> pa.ChunkedArray:
    texts = [part if isinstance(part, str) else part.cast(pa.string()) for part in parts]
    return pc.binary_join_element_wise(*texts, between)
