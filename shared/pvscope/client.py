"""A typed client for a running pvscope. Answers are the messages of `pvscope.v1`."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import grpc

from pvscope.errors import OutageError, PvscopeError
from pvscope.hints import Corners, grid_hints
from pvscope.outcomes import PENDING, combined
from pvscope.rpc import MESSAGE_SIZE_OPTIONS, STATUS_CODES, DeadlineError
from pvscope.uploads import upload_parts
from pvscope.v1 import el_pb2, ingest_pb2, ir_pb2, reporter_pb2
from pvscope.v1.capture_pb2 import FileOutcome
from pvscope.v1.el_pb2_grpc import ElClassifierServiceStub
from pvscope.v1.events_pb2 import DeadLetter
from pvscope.v1.ingest_pb2_grpc import IngestServiceStub
from pvscope.v1.ir_pb2_grpc import IrHotspotServiceStub
from pvscope.v1.reporter_pb2_grpc import ReporterServiceStub

DEFAULT_SERVER = "127.0.0.1:50051"
_POLL_SECONDS = 0.2


class NoServerError(OutageError):
    """Nothing answered, as opposed to a pvscope that cannot serve for now."""


class Client:
    """Talks to one address: `pvscope up` has every service there, and `pvscope serve` has one.

    A failed call raises one of `pvscope.errors`. `timeout` is each call's deadline in seconds.
    """

    def __init__(self, server: str = DEFAULT_SERVER, *, timeout: float = 300) -> None:
        self._server = server
        self._timeout = timeout
        self._channel = grpc.insecure_channel(
            server, options=[*MESSAGE_SIZE_OPTIONS, ("grpc.max_reconnect_backoff_ms", 2000)]
        )
        self._ingest = IngestServiceStub(self._channel)
        self._el = ElClassifierServiceStub(self._channel)
        self._ir = IrHotspotServiceStub(self._channel)
        self._reporter = ReporterServiceStub(self._channel)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._channel.close()

    def upload(
        self,
        path: str | Path,
        *,
        kind: str = "",
        site: str = "",
        inspection: str = "",
        module: str = "",
        note: str = "",
        name: str = "",
        layout: tuple[int, int] | None = None,
        corners: Corners | None = None,
        ir_options: ir_pb2.IrOptions | None = None,
    ) -> ingest_pb2.UploadResponse:
        """Returns once the file is safely stored. A bad file is an outcome, not an exception."""
        header = ingest_pb2.UploadHeader(
            kind=kind,
            site=site,
            inspection=inspection,
            module=module,
            note=note,
            name=name,
            hints=grid_hints(layout, corners),
            ir_options=ir_options,
        )
        with self._translated():
            return self._ingest.Upload(upload_parts(Path(path), header), timeout=self._timeout)

    def wait(self, upload: ingest_pb2.UploadResponse, *, timeout: float | None = None) -> FileOutcome:
        """Returns once the upload shows in the report, as analysed or rejected; for a video, every frame."""
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        return combined(upload.outcome, [self._outcome(receipt, deadline) for receipt in upload.receipts])

    def classify_el_cells(self, pictures: Iterable[bytes]) -> list[el_pb2.CellAnswer]:
        request = el_pb2.ClassifyCellsRequest(pictures=pictures)
        with self._translated():
            return list(self._el.ClassifyCells(request, timeout=self._timeout).answers)

    def analyse_el_photo(
        self, picture: bytes, *, layout: tuple[int, int] | None = None, corners: Corners | None = None
    ) -> list[el_pb2.ElModule]:
        request = el_pb2.AnalysePhotoRequest(picture=picture, hints=grid_hints(layout, corners))
        with self._translated():
            return list(self._el.AnalysePhoto(request, timeout=self._timeout).modules)

    def classify_ir_crops(self, pictures: Iterable[bytes]) -> list[ir_pb2.CropAnswer]:
        request = ir_pb2.ClassifyCropsRequest(pictures=pictures)
        with self._translated():
            return list(self._ir.ClassifyCrops(request, timeout=self._timeout).answers)

    def analyse_ir_frame(self, picture: bytes, *, options: ir_pb2.IrOptions | None = None) -> ir_pb2.IrFrame:
        request = ir_pb2.AnalyseFrameRequest(picture=picture, options=options)
        with self._translated():
            return self._ir.AnalyseFrame(request, timeout=self._timeout).frame

    def summary(self, *, site: str = "", inspection: str = "") -> reporter_pb2.Summary:
        request = reporter_pb2.GetSummaryRequest(scope=reporter_pb2.Scope(site=site, inspection=inspection))
        with self._translated():
            return self._reporter.GetSummary(request, timeout=self._timeout).summary

    def files(self, *, site: str = "", inspection: str = "") -> Iterator[FileOutcome]:
        request = reporter_pb2.ListFilesRequest(scope=reporter_pb2.Scope(site=site, inspection=inspection))
        for page in self._pages(self._reporter.ListFiles, request):
            yield from page.files

    def findings(self, *, site: str = "", inspection: str = "") -> Iterator[reporter_pb2.Finding]:
        """Thermal findings, then those of EL; of each, the worst first."""
        request = reporter_pb2.ListFindingsRequest(scope=reporter_pb2.Scope(site=site, inspection=inspection))
        for page in self._pages(self._reporter.ListFindings, request):
            yield from page.findings

    def dead_letters(self) -> Iterator[DeadLetter]:
        for page in self._pages(self._reporter.ListDeadLetters, reporter_pb2.ListDeadLettersRequest()):
            yield from page.dead_letters

    def replay_dead_letters(self) -> int:
        request = reporter_pb2.ReplayDeadLettersRequest()
        with self._translated():
            return self._reporter.ReplayDeadLetters(request, timeout=self._timeout).replayed

    def _outcome(self, receipt: str, deadline: float) -> FileOutcome:
        request = ingest_pb2.GetOutcomeRequest(receipt=receipt)
        while True:
            with self._translated():
                outcome = self._ingest.GetOutcome(request, timeout=self._timeout).outcome
            if outcome.status != PENDING:
                return outcome
            if time.monotonic() > deadline:
                raise DeadlineError("The upload has no result yet. Check that every service runs.")
            time.sleep(_POLL_SECONDS)

    def _pages(self, call: Any, request: Any) -> Iterator[Any]:
        while True:
            with self._translated():
                page = call(request, timeout=self._timeout)
            yield page
            if not page.next_page_token:
                return
            request.page.token = page.next_page_token

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as error:
            raise _error_for(error.code(), error.details() or "", self._server) from None


def _error_for(code: grpc.StatusCode, details: str, server: str) -> PvscopeError:
    if code is grpc.StatusCode.UNIMPLEMENTED:
        return PvscopeError(f"The server at {server} is not the service for this call. Check the address.")
    # pvscope's own messages are whole sentences; those of gRPC itself are not.
    if code is grpc.StatusCode.UNAVAILABLE and not details.endswith("."):
        return NoServerError(
            f"No pvscope answers at {server}. Start one with `pvscope up`, or check the address."
        )
    error_types = (error_type for error_type, its_code in STATUS_CODES.items() if its_code is code)
    return next(error_types, PvscopeError)(details)
