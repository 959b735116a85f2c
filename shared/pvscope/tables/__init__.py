"""Tables as loggers, portals and spreadsheets write them, whatever they hold.

The names here serve small tables. `opening.open_table` gives a large one column by column.
"""

from pvscope.tables.encoding import decode_text
from pvscope.tables.lines import Line, header_index, normal_name
from pvscope.tables.small import decimal_mark, parse_numbers, read_small_table

__all__ = [
    "Line",
    "decimal_mark",
    "decode_text",
    "header_index",
    "normal_name",
    "parse_numbers",
    "read_small_table",
]
