"""The reporter's gRPC servicer, and its wiring."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import grpc

from pvscope.errors import NotFoundError
from pvscope.events import Envelope, key_of
from pvscope.names import checked_site
from pvscope.rpc import check_deadline
from pvscope.service import Rpc, Service, ServiceContext
from pvscope.settings import load, required
from pvscope.v1 import reporter_pb2 as api
from pvscope.v1.events_pb2 import DeadLetter
from pvscope.v1.reporter_pb2_grpc import ReporterServiceServicer, add_ReporterServiceServicer_to_server
from pvscope_reporter.db import dead_letters
from pvscope_reporter.db.database import Database
from pvscope_reporter.db.paging import page_of
from pvscope_reporter.handlers import Handlers
from pvscope_reporter.results import Results
from pvscope_reporter.settings import ReporterSettings
from pvscope_reporter.stereo import pair_of
from pvscope_reporter.telemetry.stored import day_span

if TYPE_CHECKING:
    from fastapi import APIRouter


class Servicer(ReporterServiceServicer):
    def __init__(self, database: Database, service_context: ServiceContext) -> None:
        self._database = database
        self._service_context = service_context

    def GetSummary(
        self, request: api.GetSummaryRequest, context: grpc.ServicerContext
    ) -> api.GetSummaryResponse:
        with self._results(request.scope) as results:
            return api.GetSummaryResponse(summary=results.summary())

    def ListFiles(
        self, request: api.ListFilesRequest, context: grpc.ServicerContext
    ) -> api.ListFilesResponse:
        with self._results(request.scope) as results:
            files, token = results.files().page(request.page.size, request.page.token)
        return api.ListFilesResponse(files=files, next_page_token=token)

    def ListFindings(
        self, request: api.ListFindingsRequest, context: grpc.ServicerContext
    ) -> api.ListFindingsResponse:
        with self._results(request.scope) as results:
            findings, token = results.page_of_findings(request.page.size, request.page.token)
        return api.ListFindingsResponse(findings=findings, next_page_token=token)

    def ListHistories(
        self, request: api.ListHistoriesRequest, context: grpc.ServicerContext
    ) -> api.ListHistoriesResponse:
        with self._results(request.scope) as results:
            histories, token = page_of(results.ledger.histories(), request.page.size, request.page.token)
        return api.ListHistoriesResponse(histories=histories, next_page_token=token)

    def ListUnmatchedPhotos(
        self, request: api.ListUnmatchedPhotosRequest, context: grpc.ServicerContext
    ) -> api.ListUnmatchedPhotosResponse:
        with self._results(request.scope) as results:
            photos, token = page_of(results.ledger.unmatched_photos(), request.page.size, request.page.token)
        return api.ListUnmatchedPhotosResponse(photos=photos, next_page_token=token)

    def ListTelemetrySites(
        self, request: api.ListTelemetrySitesRequest, context: grpc.ServicerContext
    ) -> api.ListTelemetrySitesResponse:
        with self._results(request.scope) as results:
            sites, token = results.telemetry.sites().page(request.page.size, request.page.token)
        return api.ListTelemetrySitesResponse(sites=sites, next_page_token=token)

    def ReadTelemetry(
        self, request: api.ReadTelemetryRequest, context: grpc.ServicerContext
    ) -> Iterator[api.ReadTelemetryResponse]:
        with self._results(api.Scope()) as results:
            for day in results.telemetry.days(
                checked_site(request.site), *day_span(request.first_day, request.last_day)
            ):
                yield api.ReadTelemetryResponse(rows=day)

    def ListStereoPairs(
        self, request: api.ListStereoPairsRequest, context: grpc.ServicerContext
    ) -> api.ListStereoPairsResponse:
        with self._results(request.scope) as results:
            encoded, token = results.stereo.encoded().page(request.page.size, request.page.token)
        return api.ListStereoPairsResponse(pairs=map(pair_of, encoded), next_page_token=token)

    def ListDeadLetters(
        self, request: api.ListDeadLettersRequest, context: grpc.ServicerContext
    ) -> api.ListDeadLettersResponse:
        with self._database.snapshot() as connection:
            letters, token = dead_letters.listing(connection).page(request.page.size, request.page.token)
        return api.ListDeadLettersResponse(dead_letters=letters, next_page_token=token)

    def ReplayDeadLetters(
        self, request: api.ReplayDeadLettersRequest, context: grpc.ServicerContext
    ) -> api.ReplayDeadLettersResponse:
        with self._database.snapshot() as connection:
            letters = list(dead_letters.listing(connection))
        replayed = 0
        for letter in letters:
            check_deadline(context)
            replayed += self._replay(letter)
        return api.ReplayDeadLettersResponse(replayed=replayed)

    def _replay(self, letter: DeadLetter) -> bool:
        try:
            payload = self._service_context.store.get(letter.payload_key)
        except NotFoundError:
            return False
        # Removed first and committed last: a letter that fails again at once is listed again.
        with self._database.transaction() as connection:
            dead_letters.remove(connection, letter)
            self._service_context.publish(Envelope(letter.source_topic, key_of(letter.capture), payload))
        return True

    @contextmanager
    def _results(self, scope: api.Scope) -> Iterator[Results]:
        with self._database.snapshot() as connection:
            yield Results(connection, self._service_context.store, scope)


def open_database(data_folder: Path | None) -> Database:
    if data_folder is not None:
        return Database.sqlite(data_folder / "results.sqlite")
    url = required(
        load(ReporterSettings).database_url, "database_url", "postgresql://user:password@host/name"
    )
    return Database.postgresql(url.get_secret_value())


def build(context: ServiceContext) -> Service:
    database = open_database(context.data_folder)

    def routes() -> "APIRouter":
        from pvscope_reporter.routes import report_routes

        return report_routes(database, context.store)

    contract = api.DESCRIPTOR.services_by_name["ReporterService"]
    return Service(
        "reporter",
        Rpc(contract, add_ReporterServiceServicer_to_server, Servicer(database, context)),
        handlers=Handlers(database, context.store).by_event(),
        prepare=database.migrate,
        routes=routes,
        close=database.close,
    )
