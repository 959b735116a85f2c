"""Tells a table of I-V curves from a flash table, and reads it."""

from pvscope.errors import InputError
from pvscope.tables import read_small_table
from pvscope_power.measurements.curves import read_curves
from pvscope_power.measurements.flash import FIGURES, read_flash_table
from pvscope_power.measurements.records import Conditions, Readings
from pvscope_power.measurements.table import Table, named_together

_POWERS = (("pmp_w",), ("power",), ("relative_power",), ("vmp_v", "imp_a"))


def read_measurements(
    content: bytes,
    max_mb: float,
    *,
    conditions: Conditions | None = None,
    gamma_pmp: float | None = None,
    translate: bool | None = None,
) -> Readings:
    """`conditions` hold where the table states none. Without `translate`, the table tells if it is raw."""
    lines, given = read_small_table(content, max_mb), conditions or Conditions()
    # A flash table can also list the voltage and the current at which the photo was taken.
    if named_together(lines, "voltage", "current") and not named_together(
        lines, "voltage", "current", "pmp_w"
    ):
        table = Table(lines, ("voltage", "current"))
        readings = read_curves(table, given, gamma_pmp, translate)
    elif any(named_together(lines, *names) for names in _POWERS):
        table = Table(lines, (*FIGURES, "power", "file", "serial", "name"))
        readings = read_flash_table(table, given, gamma_pmp, translate)
    else:
        raise InputError(
            "No row names a power, or a voltage and a current. Head a flash table `file,pmp_w` or "
            "`serial,pmp_w`, and an I-V curve `voltage,current`."
        )
    if not readings.measurements:
        raise InputError("The table has a header, but no measurement. Put the values below their names.")
    if table.summary_rows:
        readings.notes.append(f"Rows of totals or averages are passed over: {table.summary_rows}.")
    return readings
