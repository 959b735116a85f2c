"""Parquet files, whose size in memory is counted before they are read."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pvscope.errors import InputError
from pvscope.tables.lines import Line, cell_text, check_width
from pvscope.tables.unpacking import check_size

_BYTES_A_CELL = 8


class Parquet:
    def __init__(self, content: bytes, max_mb: float) -> None:
        with _reading():
            self._file = pq.ParquetFile(pa.BufferReader(content))
            self.names: list[str] = [
                field.name for field in self._file.schema_arrow if not pa.types.is_nested(field.type)
            ]
            check_width(len(self.names))
            self._check_size(content, max_mb)

    def columns(self, names: Sequence[str]) -> list[pa.ChunkedArray]:
        with _reading():
            table = self._file.read(list(dict.fromkeys(names)), use_threads=False)
            columns = [table[name] for name in names]
            return [
                column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column
                for column in columns
            ]

    def lines(self) -> Iterator[Line]:
        """The names are line 1."""
        yield Line(1, [name.strip() for name in self.names])
        number = 1
        with _reading():
            for batch in self._file.iter_batches(256, columns=self.names, use_threads=False):
                for row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                    number += 1
                    if any(cells := [cell_text(cell) for cell in row]):
                        yield Line(number, cells)

    def _check_size(self, content: bytes, max_mb: float) -> None:
        metadata = self._file.metadata
        groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
        check_size(sum(group.total_byte_size for group in groups), max_mb)
        size = sum(group.num_rows for group in groups) * metadata.num_columns * _BYTES_A_CELL
        check_size(size, max_mb)
        # A text that is stored once may stand in every row.
        texts = [
            column.path
            for column in self._file.schema
            if column.physical_type == "BYTE_ARRAY" and column.path in self.names
        ]
        coded = pq.ParquetFile(pa.BufferReader(content), read_dictionary=texts)
        for name in texts:
            for index in range(len(groups)):
                for chunk in coded.read_row_group(index, [name], use_threads=False)[0].chunks:
                    if pa.types.is_dictionary(chunk.type):
                        size += pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0
                check_size(size, max_mb)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, KeyError, ValueError, OverflowError) as error:
        raise InputError("The Parquet file is damaged or cut short. Copy or export it again.") from error
