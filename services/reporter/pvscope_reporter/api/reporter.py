"""The services that give out results: a report's contents, telemetry by day, and exported files."""

from collections.abc import Iterator

import grpc

from pvscope.contracts.names import checked_site
from pvscope.contracts.rpc import check_deadline
from pvscope.errors import InputError
from pvscope.telemetry.serialisation import round_or_none
from pvscope.v1 import exports_pb2 as exports
from pvscope.v1 import reporter_pb2 as pb
from pvscope.v1.exports_pb2_grpc import ExportServiceServicer
from pvscope.v1.reporter_pb2_grpc import ReporterServiceServicer
from pvscope.v1.telemetry_days_pb2 import ListTelemetryDaysRequest, ListTelemetryDaysResponse, TelemetryDay
from pvscope.v1.telemetry_days_pb2_grpc import TelemetryDaysServiceServicer
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.app.operations import replay_dead_letter
from pvscope_reporter.app.orders import checked_inspection, parse_order, set_order
from pvscope_reporter.exports.files import PDF_NAME, format_of, spooled
from pvscope_reporter.storage.captures import list_dead_letters
from pvscope_reporter.storage.orders import orders_in
from pvscope_reporter.storage.paging import page_of
from pvscope_reporter.storage.stereo import pair_of
from pvscope_reporter.storage.telemetry import parse_day_range

_DAY_FIGURES = [name for name in TelemetryDay.DESCRIPTOR.fields_by_name if name != "day"]


class ReporterApi(ReporterServiceServicer):
    def __init__(self, app: AppContext) -> None:
        self._app = app
        self._results = app.results

    def GetSummary(self, request: pb.GetSummaryRequest, context: object = None) -> pb.GetSummaryResponse:
        with self._results(request.scope) as results:
            return pb.GetSummaryResponse(summary=results.summary())

    def ListFiles(self, request: pb.ListFilesRequest, context: object = None) -> pb.ListFilesResponse:
        with self._results(request.scope) as results:
            files, token = results.files().page(request.page.size, request.page.token)
        return pb.ListFilesResponse(files=files, next_page_token=token)

    def ListFindings(
        self, request: pb.ListFindingsRequest, context: object = None
    ) -> pb.ListFindingsResponse:
        with self._results(request.scope) as results:
            findings, token = results.page_of_findings(request.page.size, request.page.token)
        return pb.ListFindingsResponse(findings=findings, next_page_token=token)

    def ListHistories(
        self, request: pb.ListHistoriesRequest, context: object = None
    ) -> pb.ListHistoriesResponse:
        with self._results(request.scope) as results:
            histories, token = page_of(results.histories(), request.page.size, request.page.token)
        return pb.ListHistoriesResponse(histories=histories, next_page_token=token)

    def ListUnmatchedPhotos(
        self, request: pb.ListUnmatchedPhotosRequest, context: object = None
    ) -> pb.ListUnmatchedPhotosResponse:
        with self._results(request.scope) as results:
            photos, token = page_of(results.unmatched_photos(), request.page.size, request.page.token)
        return pb.ListUnmatchedPhotosResponse(photos=photos, next_page_token=token)

    def ListTelemetrySites(
        self, request: pb.ListTelemetrySitesRequest, context: object = None
    ) -> pb.ListTelemetrySitesResponse:
        with self._results(request.scope) as results:
            sites, token = results.telemetry.sites().page(request.page.size, request.page.token)
        return pb.ListTelemetrySitesResponse(sites=sites, next_page_token=token)

    def ReadTelemetry(
        self, request: pb.ReadTelemetryRequest, context: object = None
    ) -> Iterator[pb.ReadTelemetryResponse]:
        site, (first, last) = checked_site(request.site), parse_day_range(request.first_day, request.last_day)
        with self._results() as results:
            for day in results.telemetry.days(site, first, last):
                yield pb.ReadTelemetryResponse(rows=day)

    def ListStereoPairs(
        self, request: pb.ListStereoPairsRequest, context: object = None
    ) -> pb.ListStereoPairsResponse:
        with self._results(request.scope) as results:
            encoded, token = results.stereo.encoded().page(request.page.size, request.page.token)
        return pb.ListStereoPairsResponse(pairs=map(pair_of, encoded), next_page_token=token)

    def ListDeadLetters(
        self, request: pb.ListDeadLettersRequest, context: object = None
    ) -> pb.ListDeadLettersResponse:
        with self._app.database.snapshot() as connection:
            letters, token = list_dead_letters(connection).page(request.page.size, request.page.token)
        return pb.ListDeadLettersResponse(dead_letters=letters, next_page_token=token)

    def ReplayDeadLetters(
        self, request: pb.ReplayDeadLettersRequest, context: grpc.ServicerContext
    ) -> pb.ReplayDeadLettersResponse:
        with self._app.database.snapshot() as connection:
            letters = list(list_dead_letters(connection))
        replayed = 0
        for letter in letters:
            check_deadline(context)
            replayed += replay_dead_letter(self._app, letter)
        return pb.ReplayDeadLettersResponse(replayed=replayed)


class TelemetryDaysApi(TelemetryDaysServiceServicer):
    def __init__(self, app: AppContext) -> None:
        self._app = app

    def ListTelemetryDays(
        self, request: ListTelemetryDaysRequest, context: object = None
    ) -> ListTelemetryDaysResponse:
        site, (first, last) = checked_site(request.site), parse_day_range(request.first_day, request.last_day)
        with self._app.results() as results:
            days, energy = results.telemetry.daily_temperatures(site), results.telemetry.daily_energy(site)
        days = (days if energy is None else days.join(energy)).reindex(columns=_DAY_FIGURES)
        within = (row for row in days.itertuples() if first <= row.Index.date() <= last)
        rows, token = page_of(within, request.page.size, request.page.token)
        response = ListTelemetryDaysResponse(next_page_token=token)
        for row in rows:
            figures = {name: round_or_none(getattr(row, name), 4) for name in _DAY_FIGURES}
            response.days.add(day=row.Index.date().isoformat(), **figures)
        return response


class ExportApi(ExportServiceServicer):
    def __init__(self, app: AppContext) -> None:
        self._app = app

    def GetOrder(self, request: exports.GetOrderRequest, context: object = None) -> exports.GetOrderResponse:
        key = checked_inspection(request.scope)
        with self._app.database.snapshot() as connection:
            stored = orders_in(connection, key.scope)
        return exports.GetOrderResponse(order=stored.get(key, exports.Order()))

    def SetOrder(self, request: exports.SetOrderRequest, context: object = None) -> exports.SetOrderResponse:
        key = checked_inspection(request.scope)
        if request.WhichOneof("source") is None:
            raise InputError(
                "The request has no order data. Give an order or a file; an empty order clears it."
            )
        order = parse_order(request.file) if request.HasField("file") else request.order
        return exports.SetOrderResponse(order=set_order(self._app.database, key, order))

    def ExportFile(
        self, request: exports.ExportFileRequest, context: object = None
    ) -> Iterator[exports.ExportFileResponse]:
        _, chunks = export_file(self._app, request.scope, request.name)
        for chunk in chunks:
            yield exports.ExportFileResponse(chunk=chunk)


def export_file(app: AppContext, scope: pb.Scope, name: str) -> tuple[int, Iterator[bytes]]:
    """Write one of the report's files, and return its size in bytes and its chunks."""
    write = format_of(name).write
    if name == PDF_NAME:
        app.projector.pending(scope)  # Its map is drawn from the read model, which may be a moment behind.
    return spooled(write, app.database, app.store, scope)
