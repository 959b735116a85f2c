"""What each alarm means, and what to do about it."""

from pvscope_power.performance.results import AlarmKind

TRIFLE, NEARLY_ALL = 0.015, 0.9
MOST_LISTED = 8


def site_text(kind: AlarmKind, share: float, over: bool, further: bool) -> str:
    gives = "gave" if over else "gives"
    amount = f"{'a further ' if further else ''}{share:.0%}" if share >= TRIFLE else "a little"
    amount += " less than is normal for the weather"
    if share >= NEARLY_ALL:
        amount = "next to nothing in daylight"
    if kind == "snow":
        advice = "It has cleared." if over else "If the modules are clear, check the inverters."
        return f"In frost, the site {gives} {amount}: most likely snow or ice. {advice}"
    if over:
        advice = "It is back in its usual range. If this recurs, read the inverters' logs for those days."
    elif kind == "outage":
        advice = "Check the inverters, the breakers, the grid connection and the meter."
    else:
        advice = (
            "Look for dirt, new shade, a dead string or an export limit, and check the irradiance sensor."
        )
    return f"The site {gives} {amount}. {advice}"


def device_text(device: str, share: float, over: bool) -> str:
    amount = "next to nothing" if share >= NEARLY_ALL else f"{share:.0%} less than it used to"
    if over:
        return f"Against the others, {device} gave {amount}. It has recovered; if this recurs, read its log."
    advice = (
        "its fuses, switches and connectors"
        if share >= NEARLY_ALL
        else "it for shade, dirt and faulty modules"
    )
    return f"Against the others, {device} gives {amount}. Check {advice}."


def listed(names: list[str]) -> str:
    more = f" and {len(names) - MOST_LISTED} more" if len(names) > MOST_LISTED else ""
    return ", ".join(names[:MOST_LISTED]) + more
