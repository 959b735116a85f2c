"""Titles and number formats that the terminal and the reports share."""

NO_BREAK = "\N{NO-BREAK SPACE}"
ALARM_TITLES = {
    "running_hot": "Modules run hot",
    "loose_sensor": "Loose sensor",
    "model_drift": "The model no longer fits",
    "stuck_anemometer": "Stuck anemometer",
    "low_power": "Low power",
    "outage": "Outage",
    "snow": "Snow",
    "device_low": "Lower than its peers",
}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def figure(value: float) -> str:
    """Format a number with one decimal, or with none if it is zero or rounds to 10 or more."""
    return f"{value:,.{0 if abs(value) >= 9.95 or value == 0 else 1}f}"


def power(watts: float) -> str:
    scale, unit = (1e6, "MW") if watts >= 1e6 else (1e3, "kW") if watts >= 1e3 else (1, "W")
    return f"{figure(watts / scale)}{NO_BREAK}{unit}"


def money(amount: float, currency: str) -> str:
    return f"{amount:,.{0 if amount >= 100 else 2}f}{NO_BREAK}{currency}".strip()


def decibels(loss_db: float) -> str:
    """Describe a loss of picture quality. It is a gain if the restored view is better than the reference."""
    return f"{'gains' if round(loss_db, 2) < 0 else 'loses'} {abs(loss_db):.2f}{NO_BREAK}dB"


def cell_name(row: int, col: int) -> str:
    """Name a cell from its zero-based row and column. People count from 1, as the overlay does."""
    return f"R{row + 1}C{col + 1}"
