"""TelemetryDaysService."""

from pvscope.contracts.names import checked_site
from pvscope.telemetry.serialisation import round_or_none
from pvscope.v1 import telemetry_days_pb2 as api
from pvscope.v1.telemetry_days_pb2_grpc import TelemetryDaysServiceServicer
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.storage.paging import page_of
from pvscope_reporter.storage.telemetry import day_span

ADDRESSES = {"ListTelemetryDays": "GET /api/v1/telemetry-days"}

_FIGURES = [name for name in api.TelemetryDay.DESCRIPTOR.fields_by_name if name != "day"]


class TelemetryDaysApi(TelemetryDaysServiceServicer):
    def __init__(self, app: AppContext) -> None:
        self._app = app

    def ListTelemetryDays(
        self, request: api.ListTelemetryDaysRequest, context: object = None
    ) -> api.ListTelemetryDaysResponse:
        site, (first, last) = checked_site(request.site), day_span(request.first_day, request.last_day)
        with self._app.results() as results:
            days, energy = results.telemetry.daily_temperatures(site), results.telemetry.daily_energy(site)
        days = (days if energy is None else days.join(energy)).reindex(columns=_FIGURES)
        within = (row for row in days.itertuples() if first <= row.Index.date() <= last)
        rows, token = page_of(within, request.page.size, request.page.token)
        response = api.ListTelemetryDaysResponse(next_page_token=token)
        for row in rows:
            figures = {name: round_or_none(getattr(row, name), 4) for name in _FIGURES}
            response.days.add(day=row.Index.date().isoformat(), **figures)
        return response
