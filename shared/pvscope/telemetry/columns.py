"""The names and units of telemetry's columns. They are pvlib's."""

from collections.abc import Iterable

TIMESTAMP = "timestamp"

UNITS = {
    "poa_global": "W/m²",
    "poa_rear": "W/m²",
    "temp_air": "°C",
    "temp_module": "°C",
    "wind_speed": "m/s",
    "power_dc": "W",
    "power_ac": "W",
    "current_dc": "A",
}
WEATHER = ("poa_global", "poa_rear", "temp_air", "wind_speed")
# These may also come for each inverter or string, as in "power_ac/Inverter 1".
ELECTRICAL = ("power_dc", "power_ac", "current_dc")

# The estimate of module temperature and its 90 % interval, in °C.
ESTIMATED, ESTIMATED_LOW, ESTIMATED_HIGH = "temp_module_estimated", "temp_module_low", "temp_module_high"


def device_column(quantity: str, device: str) -> str:
    return f"{quantity}/{device}"


def quantity_of(column: str) -> str:
    return column.partition("/")[0]


def devices_with(quantity: str, columns: Iterable[str]) -> dict[str, str]:
    """Each inverter or string that has the quantity, and its column."""
    return {column.partition("/")[2]: column for column in columns if column.startswith(f"{quantity}/")}
