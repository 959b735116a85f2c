"""A site's telemetry over the days that the address names."""

from datetime import date, timedelta
from typing import Any

from fastapi import APIRouter, Request, Response

from pvscope.errors import InputError
from pvscope.v1.reporter_pb2 import Scope, TelemetrySite
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.storage.telemetry import TelemetryResults, parse_day_range
from pvscope_reporter.web.pages import in_view, page_router, render
from pvscope_reporter.web.telemetry_plots import Period, energy_plots, row_plots, temperature_plots

_MOST_SITES = 500
# Single rows are read for no more days than this, so the page costs the same however much is stored.
_MOST_DAYS_IN_ROWS = 14
_PRESETS = {"Day": 1, "Week": 7, "Month": 30, "Year": 365}


def routes(app: AppContext) -> APIRouter:
    router = page_router()

    @router.get("/telemetry")
    def telemetry(
        request: Request, site: str = "", inspection: str = "", first_day: str = "", last_day: str = ""
    ) -> Response:
        view, sites = in_view(app, site, inspection), telemetry_sites(app)
        if sites and not site and view.scope.site not in sites:
            view = in_view(app, sites[0])
        with app.results(Scope(site=view.scope.site)) as results:
            status = next(iter(results.telemetry.sites().page(1, "")[0]), None)
            if status is None or not status.temperature.quality.rows:
                return render(request, "telemetry.html", view, sites=sites, site=None)
            charts = _charts(results.telemetry, status, first_day, last_day)
        return render(request, "telemetry.html", view, sites=sites, site=status, **charts)

    return router


def telemetry_sites(app: AppContext) -> list[str]:
    """Those that only stream are among them, and have no inspection."""
    with app.results() as results:
        return sorted(results.telemetry.names())[:_MOST_SITES]


def _charts(stored: TelemetryResults, site: TelemetrySite, first_day: str, last_day: str) -> dict[str, Any]:
    quality = site.temperature.quality
    whole = Period(*parse_day_range(quality.first_day, quality.last_day))
    period = _chosen(whole, first_day, last_day)
    temperature = power = None
    longer = period
    if period.days <= _MOST_DAYS_IN_ROWS:
        days = stored.days(site.site, period.first, period.last)
        temperature, power = row_plots(days, period, site.performance.quantity)
        longer = _ending(whole, min(whole.last, period.last + timedelta(30)), _PRESETS["Year"])
    energy, temperatures = stored.daily_energy(site.site), stored.daily_temperatures(site.site)
    last_estimated = temperatures["estimated_c"].last_valid_index()
    presets = {
        title: _ending(whole, period.last, days) for title, days in _PRESETS.items() if days < whole.days
    }
    return {
        "period": period,
        "whole": whole,
        "presets": presets | {"All": whole},
        "most_days_in_rows": _MOST_DAYS_IN_ROWS,
        "temperature_rows": temperature,
        "power_rows": power,
        "longer": longer,
        "temperature_days": temperature_plots(temperatures, longer, site.temperature.alarms),
        "last_estimated": last_estimated and last_estimated.date(),
        "energy_days": [] if energy is None else energy_plots(energy, longer, site.performance.alarms),
    }


def _chosen(whole: Period, first_day: str, last_day: str) -> Period:
    """Within the days that have rows. The latest week, unless a first day is given."""
    first, last = parse_day_range(first_day, last_day)
    if first > last:
        raise InputError("The first day is after the last. Swap them.")
    first, last = (min(max(day, whole.first), whole.last) for day in (first, last))
    return Period(first, last) if first_day else _ending(whole, last, _PRESETS["Week"])


def _ending(whole: Period, last: date, days: int) -> Period:
    return Period(max(whole.first, last - timedelta(days - 1)), last)
