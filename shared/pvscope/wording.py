"""Phrases that the terminal and the report share."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def cell_name(row: int, col: int) -> str:
    """For people, who count from 1, as the overlay does."""
    return f"R{row + 1}C{col + 1}"
