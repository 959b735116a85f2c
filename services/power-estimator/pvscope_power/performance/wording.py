"""What each alarm means, and what to do about it."""

from pvscope_power.performance.results import AlarmKind


def site_text(kind: AlarmKind, share: float, over: bool) -> str:
    gives = "gave" if over else "gives"
    if kind == "snow":
        return (
            f"In frost, the site {gives} {share:.0%} less than the light should bring: most likely snow or ice. "
            + ("It has cleared." if over else "If the modules are clear, check the inverters.")
        )
    if kind == "outage":
        return f"The site {gives} next to nothing in daylight. " + (
            "It runs again; the inverter's log should tell why it stopped."
            if over
            else "Check the inverters, the breakers, the grid connection and the meter."
        )
    return f"The site {gives} {share:.0%} less than is normal for the weather. " + (
        "It has recovered; if this recurs, read the inverter's log for those days."
        if over
        else "Look for dirt, new shade, a dead string or a limit on export, and check the irradiance sensor."
    )


def device_text(device: str, share: float, over: bool) -> str:
    amount = "next to nothing" if share >= 0.9 else f"{share:.0%} less than it used to"
    if over:
        return f"Against the others, {device} gave {amount}. It has recovered; if this recurs, read its log."
    advice = "its fuses, switches and connectors" if share >= 0.9 else "it for shade, dirt and faulty modules"
    return f"Against the others, {device} gives {amount}. Check {advice}."
