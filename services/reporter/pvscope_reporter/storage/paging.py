"""Reads a sorted query whole, in flat memory, or page by page."""

import base64
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Generic, TypeVar

import sqlalchemy as sa

from pvscope.errors import InputError

DEFAULT_PAGE_SIZE = 100
MAX_PAGE_SIZE = 200
# Well under either database's limit on the values of one statement.
_BATCH = 2000

ItemT = TypeVar("ItemT")


@dataclass(frozen=True)
class Listing(Generic[ItemT]):
    """A sorted query, and the function that turns each of its rows into an item.

    `order` must be unique. A page token then names the last row, and stays right while rows are added.
    """

    connection: sa.Connection
    query: sa.Select[*tuple[Any, ...]]
    order: Sequence[sa.ColumnElement[Any]]
    read: Callable[[Any], ItemT]

    def __iter__(self) -> Iterator[ItemT]:
        query = self.query.order_by(*self.order).execution_options(yield_per=DEFAULT_PAGE_SIZE)
        with self.connection.execute(query) as rows:
            yield from map(self.read, rows)

    def page(self, size: int, token: str) -> tuple[list[ItemT], str]:
        """Return one page of items, and the token of the next page, which is empty after the last."""
        size = page_size(size)
        keys = [column.label(f"key_{index}") for index, column in enumerate(self.order)]
        query = self.query.add_columns(*keys).order_by(*self.order).limit(size + 1)
        if token:
            last = key_in(token, [column.type.python_type for column in self.order])
            query = query.where(sa.tuple_(*self.order) > tuple(last))
        rows = self.connection.execute(query).all()
        items = [self.read(row) for row in rows[:size]]
        if len(rows) <= size:
            return items, ""
        return items, token_for(rows[size - 1][-len(keys) :])


def page_of(items: Iterable[ItemT], size: int, token: str) -> tuple[list[ItemT], str]:
    """Page through a list in memory. If it changes between two pages, an item may be repeated or skipped."""
    start, size = start_in(token), page_size(size)
    page = list(islice(items, start, start + size + 1))
    return page[:size], token_for([start + size]) if len(page) > size else ""


def in_batches(items: Iterable[ItemT]) -> Iterator[list[ItemT]]:
    """Split values into lists that are short enough for one SQL statement."""
    remaining = iter(items)
    while batch := list(islice(remaining, _BATCH)):
        yield batch


def start_in(token: str) -> int:
    """Return the offset in the token of a list that is paged by offset."""
    (start,) = key_in(token, [int]) if token else (0,)
    return min(max(start, 0), 2**40)


def page_size(wanted: int) -> int:
    return min(wanted or DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE)


def token_for(last_key: Sequence[Any]) -> str:
    return base64.urlsafe_b64encode(json.dumps(last_key).encode()).decode()


def key_in(token: str, types: Sequence[type]) -> list[Any]:
    """Return the sort key in a page token, which must have these types."""
    try:
        key = list(json.loads(base64.urlsafe_b64decode(token)))
    except (ValueError, TypeError, RecursionError):
        key = []
    if [type(value) for value in key] != list(types):
        raise InputError("That is no page token of this list. Pass next_page_token as it came, or none.")
    return key
