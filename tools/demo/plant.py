"""The invented plant: three tables, each with an inverter of its own and a string in each of two tiers."""

import math
from dataclasses import dataclass
from pathlib import Path

import yaml

NAME = "Demonstration"
LATITUDE, LONGITUDE = 38.0, 13.0
RATED_POWER_W = 295
INVERTERS, STRINGS, MODULES_PER_STRING = 3, 2, 22
MODULE_M = (0.99, 1.65)  # from west to east, and from north to south
_GAP_M, _TABLE_PITCH_M = 0.06, 5.4
_METRES_A_DEGREE = 111_000


@dataclass(frozen=True)
class Module:
    inverter: int
    string: int
    position: int

    @property
    def id(self) -> str:
        return f"INV{self.inverter}/S{self.string}/{self.position:02}"

    @property
    def corner_m(self) -> tuple[float, float]:
        """How far its north-west corner lies east and south of the plant's."""
        width, length = (side + _GAP_M for side in MODULE_M)
        return (self.position - 1) * width, (self.inverter - 1) * _TABLE_PITCH_M + (self.string - 1) * length


MODULES = [
    Module(inverter + 1, string + 1, position + 1)
    for inverter in range(INVERTERS)
    for string in range(STRINGS)
    for position in range(MODULES_PER_STRING)
]


def coordinates(east_m: float, south_m: float) -> tuple[float, float]:
    longitude = LONGITUDE + east_m / _METRES_A_DEGREE / math.cos(math.radians(LATITUDE))
    return round(LATITUDE - south_m / _METRES_A_DEGREE, 7), round(longitude, 7)


def write_file(folder: Path) -> Path:
    """The plant file, with its table of modules beside it."""
    rows = ["inverter,string,position,latitude,longitude"]
    for module in MODULES:
        east_m, south_m = module.corner_m
        latitude, longitude = coordinates(east_m + MODULE_M[0] / 2, south_m + MODULE_M[1] / 2)
        rows.append(f"INV{module.inverter},S{module.string},{module.position},{latitude},{longitude}")
    (folder / "modules.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")
    keys = {
        "name": NAME,
        "rated_power": f"{RATED_POWER_W} W",
        "yield": "1550 kWh/kWp",
        "tariff": "0.20 EUR/kWh",
        "repair_cost": "180 EUR",
        "modules": "modules.csv",
    }
    (file := folder / "plant.yaml").write_text(yaml.safe_dump(keys, sort_keys=False), encoding="utf-8")
    return file
