"""The telemetry page: a site's alarms, charts and data quality over the days that the URL names."""

from datetime import timedelta
from typing import Any

from fastapi import APIRouter, Request, Response

from pvscope.errors import InputError
from pvscope.v1.reporter_pb2 import Scope, TelemetrySite
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.exports.charts import (
    Period,
    daily_energy_charts,
    daily_temperature_charts,
    reading_charts,
)
from pvscope_reporter.storage.telemetry import TelemetryResults, parse_day_range
from pvscope_reporter.web.pages import page_router, page_scope, render

_MAX_SITES = 500
# Single readings are loaded for no more days than this, so the page costs the same however much is stored.
_MAX_READING_DAYS = 14
_PRESET_DAYS = {"Day": 1, "Week": 7, "Month": 30, "Year": 365}


def telemetry_routes(app: AppContext) -> APIRouter:
    router = page_router()

    @router.get("/telemetry")
    def telemetry(
        request: Request, site: str = "", inspection: str = "", first_day: str = "", last_day: str = ""
    ) -> Response:
        view, sites = page_scope(app, site, inspection), telemetry_sites(app)
        if sites and not site and view.scope.site not in sites:
            view = page_scope(app, sites[0])
        with app.results(Scope(site=view.scope.site)) as results:
            status = next(iter(results.telemetry.sites().page(1, "")[0]), None)
            if status is None or not status.temperature.quality.rows:
                return render(request, "telemetry.html", view, sites=sites, site=None)
            charts = _charts(results.telemetry, status, first_day, last_day)
        return render(request, "telemetry.html", view, sites=sites, site=status, **charts)

    return router


def telemetry_sites(app: AppContext) -> list[str]:
    """List the sites that have telemetry, including those that only stream it and so have no inspection."""
    with app.results() as results:
        return sorted(results.telemetry.names())[:_MAX_SITES]


def _charts(stored: TelemetryResults, site: TelemetrySite, first_day: str, last_day: str) -> dict[str, Any]:
    """Return the template's values for the charts, and for the links that choose other days."""
    quality = site.temperature.quality
    whole = Period(*parse_day_range(quality.first_day, quality.last_day))
    period = daily_period = _requested_period(whole, first_day, last_day)
    temperature = power = None
    if period.days <= _MAX_READING_DAYS:
        days = stored.days(site.site, period.first, period.last)
        temperature, power = reading_charts(days, period, site.performance.quantity)
        # The daily charts put so short a period in context: they show the year that ends a month after it.
        daily_period = whole.ending(min(whole.last, period.last + timedelta(30)), _PRESET_DAYS["Year"])
    energy, temperatures = stored.daily_energy(site.site), stored.daily_temperatures(site.site)
    last_estimated = temperatures["estimated_c"].last_valid_index()
    presets = {
        title: whole.ending(period.last, days) for title, days in _PRESET_DAYS.items() if days < whole.days
    }
    return {
        "period": period,
        "whole": whole,
        "presets": presets | {"All": whole},
        "max_reading_days": _MAX_READING_DAYS,
        "temperature_chart": temperature,
        "power_chart": power,
        "daily_period": daily_period,
        "daily_temperature_charts": daily_temperature_charts(
            temperatures, daily_period, site.temperature.alarms
        ),
        "last_estimated": last_estimated and last_estimated.date(),
        "daily_energy_charts": (
            [] if energy is None else daily_energy_charts(energy, daily_period, site.performance.alarms)
        ),
    }


def _requested_period(whole: Period, first_day: str, last_day: str) -> Period:
    """Clamp the requested days to those stored. Without a first day, return the week up to the last."""
    first, last = parse_day_range(first_day, last_day)
    if first > last:
        raise InputError("The first day is after the last. Swap them.")
    first, last = (min(max(day, whole.first), whole.last) for day in (first, last))
    return Period(first, last) if first_day else whole.ending(last, _PRESET_DAYS["Week"])
