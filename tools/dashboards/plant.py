"""What is wrong in the plant, and what does it cost?"""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from tools.dashboards.parts import Panel, chart, dashboard_of, figure

_NEEDS_PLANT = "Of the sites whose pictures came with a plant file that gives the figures for it."


def plant() -> Dashboard:
    rows = {"Each site's latest inspection": _now(), "Over time": _history(), "Telemetry": _telemetry()}
    sites = '{__name__=~"pvscope_findings|pvscope_temperature_alarms"}'
    return dashboard_of("plant", "plant", "30d", rows, sites_from=sites)


def _once(name: str, by: str = "site", only: str = "") -> str:
    """Replicas repeat each other."""
    return f'max by ({by}) (pvscope_{name}{{site=~"$site"{only}}})'


_FINDINGS = _once("findings", "site, severity")
_MONEY = _once("loss_yearly_money", "site, currency")


def _now() -> list[Panel]:
    unsafe = _once("findings", only=', severity="3"')
    return [
        figure("Findings", "short", "Of every severity.", {"findings": f"sum({_FINDINGS})"}),
        figure("Safety findings", "short", "Severity 3.", {"findings": f"sum({unsafe})"}, red_from=1),
        figure("Energy lost a year", "kwatth", _NEEDS_PLANT, {"energy": f"sum({_once('loss_yearly_kwh')})"}),
        figure(
            "Money lost a year",
            "locale",
            _NEEDS_PLANT,
            {"{{currency}}": f"round(sum by (currency) ({_MONEY}))"},
        ),
    ]


def _history() -> list[Panel]:
    return [
        chart(
            "Findings",
            "short",
            "A new inspection counts from its first picture on, so the figures dip while it comes in.",
            {"{{site}}: severity {{severity}}": _FINDINGS},
        ),
        chart("Power lost", "watt", _NEEDS_PLANT, {"{{site}}": _once("loss_watts")}),
        chart("Money lost a year", "locale", _NEEDS_PLANT, {"{{site}} ({{currency}})": _MONEY}),
    ]


def _telemetry() -> list[Panel]:
    return [
        chart(
            "Performance index",
            "percentunit",
            "Energy of the latest 30 days against the site's normal.",
            {"{{site}}": _once("performance_index")},
        ),
        chart(
            "Alarms that still last",
            "short",
            "The console's telemetry page says since when, and what to check.",
            {
                "{{site}}: output": _once("performance_alarms"),
                "{{site}}: {{kind}}": _once("temperature_alarms", "site, kind"),
            },
        ),
    ]
