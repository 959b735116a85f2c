"""Between the options for reading a table and their message."""

from dataclasses import asdict

from pvscope.contracts.plain import plain
from pvscope.telemetry.options import ReadOptions
from pvscope.v1.telemetry_pb2 import TableOptions


def read_options(message: TableOptions) -> ReadOptions:
    """Raises InputError for an option that is wrong."""
    return ReadOptions(**plain(message))


def options_message(options: ReadOptions) -> TableOptions:
    return TableOptions(**asdict(options))
