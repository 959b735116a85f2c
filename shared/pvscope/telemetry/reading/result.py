"""What reading a table gives."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from pvscope.telemetry.options import ReadOptions


@dataclass(frozen=True)
class ColumnUse:
    name: str  # Ours.
    source: str  # The file's header.
    unit: str  # The one it was read in.
    note: str  # Why.


@dataclass(frozen=True)
class Telemetry:
    sites: dict[str, pd.DataFrame]  # The rows of each site. The key is "" where a file has no more than one.
    zoned: bool  # The index is UTC.
    mapping: tuple[ColumnUse, ...]
    notes: tuple[str, ...]
    header_lines: int  # The lines before the first row of values.
    settled: ReadOptions  # With these, a few more rows under the same header are read in the same way.
    begins_in_repeated_hour: bool  # Then the autumn hour's second pass may have been taken for the first.
    list_input_rows: Callable[[], pd.DataFrame] = field(repr=False, compare=False)
    # Of records only: `sites`, with the number of the record that gave it in each value's place.
    list_origins: Callable[[], dict[str, pd.DataFrame]] = field(default=dict, repr=False, compare=False)

    @property
    def lone_site(self) -> str:
        """The name that the rows under the key "" give their site, if they give one."""
        return self.settled.only_site or ""

    @cached_property
    def input_rows(self) -> pd.DataFrame:
        """One for each row of values, in the file's order.

        `site` and `timestamp` are its keys into `sites`, with NaT if its time is unreadable. `stamp` is the
        time as the file gave it, in ISO 8601, or else the cell's text.
        """
        return self.list_input_rows()
