"""ReporterService."""

from collections.abc import Iterator

import grpc

from pvscope.contracts.events import Envelope, key_of
from pvscope.contracts.names import checked_site
from pvscope.contracts.rpc import check_deadline
from pvscope.errors import NotFoundError
from pvscope.v1 import reporter_pb2 as api
from pvscope.v1.events_pb2 import DeadLetter
from pvscope.v1.reporter_pb2_grpc import ReporterServiceServicer
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.storage.captures import list_dead_letters, remove_dead_letter
from pvscope_reporter.storage.paging import page_of
from pvscope_reporter.storage.stereo import pair_of
from pvscope_reporter.storage.telemetry import day_span

ADDRESSES = {
    "GetSummary": "GET /api/v1/summary",
    "ListHistories": "GET /api/v1/histories",
    "ListUnmatchedPhotos": "GET /api/v1/unmatched-photos",
    "ListTelemetrySites": "GET /api/v1/telemetry-sites",
    "ListStereoPairs": "GET /api/v1/stereo-pairs",
}


class ReporterApi(ReporterServiceServicer):
    def __init__(self, app: AppContext) -> None:
        self._app = app
        self._database = app.database
        self._results = app.results

    def GetSummary(self, request: api.GetSummaryRequest, context: object = None) -> api.GetSummaryResponse:
        with self._results(request.scope) as results:
            return api.GetSummaryResponse(summary=results.summary())

    def ListFiles(self, request: api.ListFilesRequest, context: object = None) -> api.ListFilesResponse:
        with self._results(request.scope) as results:
            files, token = results.files().page(request.page.size, request.page.token)
        return api.ListFilesResponse(files=files, next_page_token=token)

    def ListFindings(
        self, request: api.ListFindingsRequest, context: object = None
    ) -> api.ListFindingsResponse:
        with self._results(request.scope) as results:
            findings, token = results.page_of_findings(request.page.size, request.page.token)
        return api.ListFindingsResponse(findings=findings, next_page_token=token)

    def ListHistories(
        self, request: api.ListHistoriesRequest, context: object = None
    ) -> api.ListHistoriesResponse:
        with self._results(request.scope) as results:
            histories, token = page_of(results.histories(), request.page.size, request.page.token)
        return api.ListHistoriesResponse(histories=histories, next_page_token=token)

    def ListUnmatchedPhotos(
        self, request: api.ListUnmatchedPhotosRequest, context: object = None
    ) -> api.ListUnmatchedPhotosResponse:
        with self._results(request.scope) as results:
            photos, token = page_of(results.unmatched_photos(), request.page.size, request.page.token)
        return api.ListUnmatchedPhotosResponse(photos=photos, next_page_token=token)

    def ListTelemetrySites(
        self, request: api.ListTelemetrySitesRequest, context: object = None
    ) -> api.ListTelemetrySitesResponse:
        with self._results(request.scope) as results:
            sites, token = results.telemetry.sites().page(request.page.size, request.page.token)
        return api.ListTelemetrySitesResponse(sites=sites, next_page_token=token)

    def ReadTelemetry(
        self, request: api.ReadTelemetryRequest, context: object = None
    ) -> Iterator[api.ReadTelemetryResponse]:
        with self._results(api.Scope()) as results:
            for day in results.telemetry.days(
                checked_site(request.site), *day_span(request.first_day, request.last_day)
            ):
                yield api.ReadTelemetryResponse(rows=day)

    def ListStereoPairs(
        self, request: api.ListStereoPairsRequest, context: object = None
    ) -> api.ListStereoPairsResponse:
        with self._results(request.scope) as results:
            encoded, token = results.stereo.encoded().page(request.page.size, request.page.token)
        return api.ListStereoPairsResponse(pairs=map(pair_of, encoded), next_page_token=token)

    def ListDeadLetters(
        self, request: api.ListDeadLettersRequest, context: object = None
    ) -> api.ListDeadLettersResponse:
        with self._database.snapshot() as connection:
            letters, token = list_dead_letters(connection).page(request.page.size, request.page.token)
        return api.ListDeadLettersResponse(dead_letters=letters, next_page_token=token)

    def ReplayDeadLetters(
        self, request: api.ReplayDeadLettersRequest, context: grpc.ServicerContext
    ) -> api.ReplayDeadLettersResponse:
        with self._database.snapshot() as connection:
            letters = list(list_dead_letters(connection))
        replayed = 0
        for letter in letters:
            check_deadline(context)
            replayed += self._replay(letter)
        return api.ReplayDeadLettersResponse(replayed=replayed)

    def _replay(self, letter: DeadLetter) -> bool:
        try:
            payload = self._app.store.get(letter.payload_key)
        except NotFoundError:
            return False
        # Removed first and committed last: a letter that fails again at once is listed again.
        with self._database.transaction() as connection:
            remove_dead_letter(connection, letter)
            self._app.publish(Envelope(letter.source_topic, key_of(letter.capture), payload))
        return True
