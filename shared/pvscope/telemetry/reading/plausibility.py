"""Infer unstated units from a whole table's values, and warn of values that are implausible together."""

from dataclasses import replace

import numpy as np

from pvscope.errors import InputError
from pvscope.tables.lines import quoted
from pvscope.telemetry.columns import BY_SYMBOL, quantity_of
from pvscope.telemetry.headers.meanings import OWN_NAME
from pvscope.telemetry.reading.channels import Channel, Values
from pvscope.telemetry.reading.row_index import RowIndex
from pvscope.telemetry.reading.timestamps import DAY, HOUR

# Upper bounds on the 90th percentile of each temperature anywhere on Earth, in °C.
_MAX_P90_C = {"temp_air": 55, "temp_module": 95}
_LARGEST_PLANT_W, _LARGEST_INVERTER_W = 3e9, 3e8
_DIM_W_M2 = 50  # Below this irradiance a module is about as warm as the air.
_MIN_ROWS = 10


def infer_units(channels: dict[str, Channel], index: RowIndex) -> list[str]:
    """Update unstated units in place and return notes. Raise if the values contradict a header's unit."""
    notes = _check_power(channels)
    for name, channel in channels.items():
        values = channel.valid_raw()
        if len(values) and channel.unit_from != "option" and not channel.unit.is_energy:
            if name in _MAX_P90_C:
                notes += _adopt_unit(channels, name, _temperature_unit(channel, values))
            elif name == "poa_global":
                notes += _adopt_unit(channels, name, _irradiance_unit(channel, values, index))
    if "poa_rear" in channels and "poa_global" in channels and channels["poa_global"].unit_from == "values":
        rear = channels["poa_rear"]
        if not rear.unit_from and not (rear.measured() > 2).any():
            notes += _adopt_unit(channels, "poa_rear", "kW/m²")
    return notes + _match_temperatures(channels) + _unit_warnings(channels)


def follows_the_sun(candidate: Channel, channels: dict[str, Channel]) -> bool:
    """Return whether a temperature acts like a module's: the air's at night, plus 10 to 60 K per kW/m²."""
    sun, rise = channels["poa_global"].measured(), candidate.measured() - channels["temp_air"].measured()
    both = np.isfinite(sun + rise) & (np.abs(rise) < 100) & (np.abs(sun) < 2000)
    if both.sum() < 5 * _MIN_ROWS or sun[both].std() < 50 or rise[both].std() == 0:
        return False
    slope, in_the_dark = np.polyfit(sun[both], rise[both], 1)
    return bool(
        0.01 < slope < 0.06 and abs(in_the_dark) < 6 and np.corrcoef(sun[both], rise[both])[0, 1] > 0.7
    )


def site_warnings(site: str, columns: dict[str, Values]) -> list[str]:
    """Return warnings about one site's implausible values. `columns` are in the standard units."""
    where, notes = f"At site {quoted(site)}, " if site else "In this table, ", []
    if {"poa_global", "temp_air", "temp_module"} <= columns.keys():
        gap = _gap_in_dim_light(columns["poa_global"], columns["temp_air"], columns["temp_module"])
        if abs(gap) > 10:
            notes.append(
                f"{where}the modules are {abs(gap):.0f} K {'warmer' if gap > 0 else 'colder'} than the air "
                "even in dim light. That is not credible, so estimates from these rows will be wrong. Check "
                "the sensors, and --unit and --column for temp_air and temp_module."
            )
    sun, air = (columns.get(name, np.zeros(0)) for name in ("poa_global", "temp_air"))
    is_faint = (sun > 0.1).sum() >= _MIN_ROWS / 2 and not (sun > 2).any()
    is_hot = ((air > _MAX_P90_C["temp_air"]) & (air < 400)).sum() > len(air) / 10
    if site and (is_faint or is_hot):
        notes.append(
            f"{where}{'irradiance stays below 2 W/m²' if is_faint else 'the air is often above 55 °C'}. "
            "If its units differ from the other sites', give it a file of its own."
        )
    wind = columns.get("wind_speed", np.zeros(0))
    wind = wind[(wind >= 0) & (wind < 200)]
    if len(wind) >= 10 * _MIN_ROWS and (strong := np.quantile(wind, 0.9)) > 13:
        notes.append(
            f"{where}the wind is above {strong:.0f} m/s a tenth of the time, which is rare. "
            "If it is in km/h or mph, give --unit wind_speed."
        )
    return notes


def _adopt_unit(channels: dict[str, Channel], name: str, symbol: str) -> list[str]:
    channel = channels[name]
    if symbol == channel.unit.symbol:
        return []
    option = f"--unit {name}={symbol.lstrip('°').replace('²', '2')}"
    if channel.unit_from == "header":
        low, high = np.nanquantile(np.where(channel.is_sentinel, np.nan, channel.raw), [0.02, 0.98])
        raise InputError(
            f"{channel.label} is said to be in {channel.unit.symbol}, but its values, {low:.4g} to "
            f"{high:.4g}, look like {symbol}. Give {option}, or --unit with the stated unit if that is right."
        )
    channels[name] = replace(channel, unit=BY_SYMBOL[symbol], unit_from="values")
    return [f"{channel.label} states no unit, and its values look like {symbol}. If not, give --unit {name}."]


def _temperature_unit(channel: Channel, values: Values) -> str:
    middle, high = np.quantile(values, [0.5, 0.9])
    if 220 < middle < 360:
        return "K"
    hottest = _MAX_P90_C[channel.name]
    # One repeated value means a broken sensor, so at least three distinct hot values are needed.
    is_hot = hottest < high < hottest * 1.8 + 32 and len(np.unique(values[values > hottest])) >= 3
    if channel.unit.symbol == "K":
        return "K" if middle > 150 else "°F" if is_hot else "°C"
    return "°F" if is_hot else channel.unit.symbol


def _irradiance_unit(channel: Channel, values: Values, index: RowIndex) -> str:
    """Return kW/m² for values that stay below 1.7 even in the daytime, and W/m² for those that pass 5."""
    low, high = np.quantile(values, [0.01, 0.99])
    if high > 5:
        return "W/m²"
    clock = index.stamps.clock[(channel.raw > 0.1) & ~channel.is_sentinel]
    if index.zoned and not index.stamps.offset.any():  # Noon may be at any hour of UTC.
        is_by_day = np.ptp(index.stamps.clock[~np.isnan(channel.raw)]) > 0.75 * DAY and len(clock) > 0
    else:
        is_by_day = ((clock % DAY >= 9 * HOUR) & (clock % DAY <= 15 * HOUR)).sum() > len(clock) / 4
    return "kW/m²" if is_by_day and low > -0.05 and high < 1.7 else channel.unit.symbol


def _gap_in_dim_light(sun: Values, air: Values, module: Values) -> float:
    """Return the median of module minus air temperature in dim light, in K, or 0 for too few rows."""
    gap = (module - air)[
        (sun < _DIM_W_M2) & (sun > -_DIM_W_M2) & (np.abs(air) < 400) & (np.abs(module) < 400)
    ]
    return float(np.median(gap)) if len(gap) >= _MIN_ROWS else 0


def _match_temperatures(channels: dict[str, Channel]) -> list[str]:
    """Infer °F for one temperature from the other, since without sun a module is as warm as the air."""
    if not {"temp_air", "temp_module"} <= channels.keys():
        return []
    air, module = channels["temp_air"], channels["temp_module"]
    for known, other in ((air, module), (module, air)):
        if known.unit.symbol == "°F" and other.unit.symbol == "°C" and not other.unit_from:
            sun = channels["poa_global"].measured() if "poa_global" in channels else np.zeros(len(air.raw))
            unconverted = _gap_in_dim_light(sun, known.measured(), other.measured())
            converted = _gap_in_dim_light(sun, known.measured(), (other.measured() - 32) / 1.8)
            if abs(converted) <= abs(unconverted) and (unconverted or known.unit_from == "values"):
                return _adopt_unit(channels, other.name, "°F")
    return []


def _check_power(channels: dict[str, Channel]) -> list[str]:
    """Check for impossibly large powers. A header that is wrong there makes its other units suspect too."""
    wrong = []
    for name, channel in channels.items():
        stated = channel.sources[0].unit
        if stated and stated.base == "W" and stated.factor > 1 and not stated.is_energy:
            values = channel.valid_raw()
            largest = _LARGEST_INVERTER_W if "/" in name else _LARGEST_PLANT_W
            if len(values) and (high := np.quantile(values, 0.9)) > largest / stated.factor:
                wrong.append((channel, f"{channel.label} would reach {high:,.0f} {stated.symbol}"))
    if not wrong:
        return []
    suspect = {
        quantity_of(name): channel.unit
        for name, channel in channels.items()
        if channel.unit_from == "header" and channel.unit.symbol != channel.unit.base
    }
    if not suspect:
        return []
    options = " ".join(
        f"--unit {name}={unit.base.lstrip('°').replace('²', '2')}" for name, unit in suspect.items()
    )
    cause = f"The header's units do not fit the values: {wrong[0][1]}."
    if any(channel.unit_from == "header" for channel, _ in wrong):
        raise InputError(f"{cause} State the true units, which may be {options}.")
    return [f"{cause} The others were converted as stated. If they are wrong too, give {options}."]


def _unit_warnings(channels: dict[str, Channel]) -> list[str]:
    notes = []
    unstated = {name: channel for name, channel in channels.items() if not channel.unit_from}
    sun, air = (
        unstated[name].measured() if name in unstated else np.zeros(0) for name in ("poa_global", "temp_air")
    )
    if (sun > 0).any() and not (sun > 2).any():
        notes.append(
            f"{unstated['poa_global'].label} states no unit and stays below 2. It was read as W/m². "
            "If it is in kW/m², give --unit poa_global=kW/m2."
        )
    if (air > 42).sum() > np.isfinite(air).sum() / 10:
        notes.append(
            f"{unstated['temp_air'].label} states no unit and is often above 42. It was read as °C. "
            "If it is in °F, give --unit temp_air=F."
        )
    stated = channels.get("temp_air")
    if stated and stated.unit_from == "header" and stated.unit.symbol == "°F":
        air = stated.measured()
        if (air < 4).sum() > 0.98 * np.isfinite(air).sum() >= _MIN_ROWS:
            notes.append(
                f"Read in °F, as its header says, {stated.label} stays near or below freezing. "
                "If it is in °C, give --unit temp_air=C, and the like for temp_module."
            )
    for quantity in ("power_dc", "power_ac"):
        found = [each for name, each in unstated.items() if quantity_of(name) == quantity]
        if found and found[0].sources[0].rank != OWN_NAME:
            notes.append(
                f"{found[0].label} states no unit, and was read as W. If not, give --unit {quantity}=kW."
            )
    return notes
