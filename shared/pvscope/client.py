"""The Python client for a running pvscope. Its answers are the protobuf messages of `pvscope.v1`."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import grpc
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass
from tenacity import Retrying, retry_if_exception_type, stop_after_delay, wait_fixed

from pvscope.access.rights import ON_BEHALF, current_caller
from pvscope.access.tls import channel_credentials
from pvscope.access.tokens import SECRET_PATTERN
from pvscope.contracts import rpc
from pvscope.errors import BusyError, OutageError, PvscopeError, SettingsError
from pvscope.observability import tracing
from pvscope.settings import Settings, load
from pvscope.storage.outcomes import PENDING, combine_outcomes
from pvscope.uploads.options import Corners, grid_hints
from pvscope.uploads.parts import chunks, content_parts, upload_parts
from pvscope.v1 import el_pb2, ingest_pb2, ir_pb2, power_pb2, reporter_pb2, stereo_pb2, thermal_pb2
from pvscope.v1.capture_pb2 import FileOutcome
from pvscope.v1.el_pb2_grpc import ElClassifierServiceStub
from pvscope.v1.events_pb2 import DeadLetter
from pvscope.v1.ingest_pb2_grpc import IngestServiceStub
from pvscope.v1.ir_pb2_grpc import IrHotspotServiceStub
from pvscope.v1.power_pb2_grpc import PowerEstimatorServiceStub
from pvscope.v1.reporter_pb2_grpc import ReporterServiceStub
from pvscope.v1.stereo_pb2 import StereoOptions
from pvscope.v1.stereo_pb2_grpc import StereoCodecServiceStub
from pvscope.v1.telemetry_pb2 import TableOptions, TableReading, TelemetryColumns, TelemetryRow
from pvscope.v1.thermal_pb2_grpc import ThermalEstimatorServiceStub

DEFAULT_SERVER = "127.0.0.1:50051"
_POLL_SECONDS = 0.2
_CHANNEL_OPTIONS = [
    *rpc.MESSAGE_SIZE_OPTIONS,
    ("grpc.max_reconnect_backoff_ms", 2000),
    ("grpc.lb_policy_name", "round_robin"),
    # A new client must not inherit the back-off of an earlier one.
    ("grpc.use_local_subchannel_pool", 1),
]


class NoServerError(OutageError):
    """Nothing answered at the address, as opposed to a pvscope that is temporarily unable to serve."""


@dataclass(frozen=True)
class EncodedStereo:
    mpo: bytes
    figures: stereo_pb2.StereoFigures
    model_version: str


@dataclass(frozen=True)
class DecodedStereo:
    """The two views of a stereo pair, each as the content of a PNG file."""

    left: bytes
    right: bytes
    model_version: str


class Client:
    """Talks to one address, at which `pvscope up` has every service and `pvscope serve` has one.

    A failed call raises one of `pvscope.errors`. `timeout` is each call's deadline in seconds.
    `token` and `tls_ca` default to PVSCOPE_TOKEN and PVSCOPE_TLS_CA. Pass "" to use no token or no TLS.
    """

    def __init__(
        self,
        server: str = DEFAULT_SERVER,
        *,
        timeout: float = 300,
        token: str | None = None,
        tls_ca: str | Path | None = None,
    ) -> None:
        self._server = server
        self._timeout = timeout
        self._channel = open_channel(server, token, None if tls_ca is None else str(tls_ca))
        self._ingest = IngestServiceStub(self._channel)
        self._el = ElClassifierServiceStub(self._channel)
        self._ir = IrHotspotServiceStub(self._channel)
        self._thermal = ThermalEstimatorServiceStub(self._channel)
        self._power = PowerEstimatorServiceStub(self._channel)
        self._stereo = StereoCodecServiceStub(self._channel)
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
        table_options: TableOptions | None = None,
        stereo_options: StereoOptions | None = None,
        right: str | Path | None = None,
        plant_key: str = "",
    ) -> ingest_pb2.UploadResponse:
        """Upload a file, and return once it is safely stored. A bad file gives an outcome, not an exception.

        `right` is the other view of a stereo pair, and `plant_key` is what `store_plant` returned.
        """
        header = ingest_pb2.UploadHeader(
            kind=kind,
            site=site,
            inspection=inspection,
            module=module,
            note=note,
            name=name,
            hints=grid_hints(layout, corners),
            ir_options=ir_options,
            table_options=table_options,
            stereo_options=stereo_options,
            plant_key=plant_key,
        )
        return self.send_file(Path(path), header, Path(right) if right else None)

    def send_file(
        self, path: Path, header: ingest_pb2.UploadHeader, right: Path | None = None
    ) -> ingest_pb2.UploadResponse:
        """Like `upload`, with the options in a header."""
        return self._call(self._ingest.Upload, upload_parts(path, header, right))

    def send_content(self, content: bytes, header: ingest_pb2.UploadHeader) -> ingest_pb2.UploadResponse:
        """Like `send_file`, for a file that is not on disk. The header must have a name."""
        return self._call(self._ingest.Upload, content_parts(content, header))

    def store_plant(self, plant: str | Path | bytes) -> str:
        """Store a plant file, given as a path or as content, and return its key."""
        from pvscope.plant import read_plant

        content = plant if isinstance(plant, bytes) else read_plant(Path(plant)).to_json()
        return self._call(self._ingest.StorePlant, ingest_pb2.StorePlantRequest(plant=content)).plant_key

    def stream_telemetry(
        self, batches: Iterable[Iterable[TelemetryRow]], *, site: str = ""
    ) -> Iterator[TableReading]:
        """Send batches of rows, and yield once for each when it is safely stored. There is no deadline."""
        requests = (ingest_pb2.StreamTelemetryRequest(site=site, rows=rows) for rows in batches)
        with self._translate_errors():
            yield from (answer.reading for answer in self._ingest.StreamTelemetry(requests))

    def wait(self, upload: ingest_pb2.UploadResponse, *, timeout: float | None = None) -> FileOutcome:
        """Wait until the report shows the upload (for a video, every frame) as analysed or rejected."""
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        return combine_outcomes(
            upload.outcome, [self._wait_for_outcome(receipt, deadline) for receipt in upload.receipts]
        )

    def classify_el_cells(self, pictures: Iterable[bytes]) -> list[el_pb2.CellAnswer]:
        request = el_pb2.ClassifyCellsRequest(pictures=pictures)
        return list(self._call(self._el.ClassifyCells, request).answers)

    def analyse_el_photo(
        self, picture: bytes, *, layout: tuple[int, int] | None = None, corners: Corners | None = None
    ) -> list[el_pb2.ElModule]:
        request = el_pb2.AnalysePhotoRequest(picture=picture, hints=grid_hints(layout, corners))
        return list(self._call(self._el.AnalysePhoto, request).modules)

    def classify_ir_crops(self, pictures: Iterable[bytes]) -> list[ir_pb2.CropAnswer]:
        request = ir_pb2.ClassifyCropsRequest(pictures=pictures)
        return list(self._call(self._ir.ClassifyCrops, request).answers)

    def analyse_ir_frame(self, picture: bytes, *, options: ir_pb2.IrOptions | None = None) -> ir_pb2.IrFrame:
        request = ir_pb2.AnalyseFrameRequest(picture=picture, options=options)
        return self._call(self._ir.AnalyseFrame, request).frame

    def estimate_temperatures(
        self, rows: Iterable[TelemetryRow], *, site: str = ""
    ) -> list[thermal_pb2.TemperatureEstimate]:
        request = thermal_pb2.EstimateBatchRequest(site=site, rows=rows)
        return list(self._call(self._thermal.EstimateBatch, request).estimates)

    def stream_temperatures(
        self, batches: Iterable[Iterable[TelemetryRow]], *, site: str = ""
    ) -> Iterator[list[thermal_pb2.TemperatureEstimate]]:
        """Yield the estimated module temperatures for each batch of rows. There is no deadline."""
        requests = (thermal_pb2.EstimateStreamRequest(site=site, rows=rows) for rows in batches)
        with self._translate_errors():
            yield from (list(answer.estimates) for answer in self._thermal.EstimateStream(requests))

    def fit_temperature_model(
        self, rows: Iterable[TelemetryRow] = (), *, site: str = ""
    ) -> thermal_pb2.FitModelResponse:
        """Fit the site's model to these rows or, if there are none, to the rows that the site has sent."""
        return self._call(self._thermal.FitModel, thermal_pb2.FitModelRequest(site=site, rows=rows))

    def set_temperature_model(self, model: bytes | str, *, site: str = "") -> thermal_pb2.TemperatureModel:
        """Set the site's model, from the content of a model file or a version that the site had before."""
        source: dict[str, Any] = {"file": model} if isinstance(model, bytes) else {"version": model}
        return self._call(self._thermal.SetModel, thermal_pb2.SetModelRequest(site=site, **source)).model

    def temperature_model(self, *, site: str = "") -> thermal_pb2.GetModelResponse:
        return self._call(self._thermal.GetModel, thermal_pb2.GetModelRequest(site=site))

    def power_from_el(
        self, module: el_pb2.ElModule, *, datasheet: power_pb2.Datasheet | None = None
    ) -> power_pb2.ModulePower:
        """Estimate the power of a module that `analyse_el_photo` returned."""
        request = power_pb2.EstimateFromElRequest(module=module, datasheet=datasheet)
        return self._call(self._power.EstimateFromEl, request).power

    def power_from_ir(
        self, label: str, delta_t_k: float | None = None, *, datasheet: power_pb2.Datasheet | None = None
    ) -> power_pb2.ModulePower:
        request = power_pb2.EstimateFromIrRequest(label=label, delta_t_k=delta_t_k, datasheet=datasheet)
        return self._call(self._power.EstimateFromIr, request).power

    def record_measured_power(
        self, module: el_pb2.ElModule, relative_power: float, *, datasheet: power_pb2.Datasheet | None = None
    ) -> power_pb2.RecordMeasurementResponse:
        request = power_pb2.RecordMeasurementRequest(
            module=module, datasheet=datasheet, measured_relative_power=relative_power
        )
        return self._call(self._power.RecordMeasurement, request)

    def encode_stereo(
        self, left: bytes, right: bytes | None = None, *, options: StereoOptions | None = None
    ) -> EncodedStereo:
        """Compress a stereo pair, given as the content of two picture files or of one MPO file."""
        with self._translate_errors():
            return encode_stereo(self._stereo, left, right, options, self._timeout)

    def decode_stereo(self, mpo: bytes, *, method: str = "") -> DecodedStereo:
        with self._translate_errors():
            return decode_stereo(self._stereo, mpo, method, self._timeout)

    def summary(self, *, site: str = "", inspection: str = "") -> reporter_pb2.Summary:
        request = reporter_pb2.GetSummaryRequest(scope=_scope(site, inspection))
        return self._call(self._reporter.GetSummary, request).summary

    def files(self, *, site: str = "", inspection: str = "") -> Iterator[FileOutcome]:
        return self._paginate(reporter_pb2.ListFilesRequest(scope=_scope(site, inspection)), "files")

    def findings(self, *, site: str = "", inspection: str = "") -> Iterator[reporter_pb2.Finding]:
        """Yield findings, the costliest first. Without a plant file, thermal findings come before EL."""
        return self._paginate(reporter_pb2.ListFindingsRequest(scope=_scope(site, inspection)), "findings")

    def histories(self, *, site: str = "", inspection: str = "") -> Iterator[reporter_pb2.History]:
        return self._paginate(reporter_pb2.ListHistoriesRequest(scope=_scope(site, inspection)), "histories")

    def unmatched_photos(
        self, *, site: str = "", inspection: str = ""
    ) -> Iterator[reporter_pb2.UnmatchedPhoto]:
        return self._paginate(
            reporter_pb2.ListUnmatchedPhotosRequest(scope=_scope(site, inspection)), "photos"
        )

    def telemetry_sites(
        self, *, site: str = "", inspection: str = ""
    ) -> Iterator[reporter_pb2.TelemetrySite]:
        return self._paginate(reporter_pb2.ListTelemetrySitesRequest(scope=_scope(site, inspection)), "sites")

    def stereo_pairs(self, *, site: str = "", inspection: str = "") -> Iterator[reporter_pb2.StereoPair]:
        return self._paginate(reporter_pb2.ListStereoPairsRequest(scope=_scope(site, inspection)), "pairs")

    def telemetry(
        self, *, site: str = "", first_day: str = "", last_day: str = ""
    ) -> Iterator[TelemetryColumns]:
        """Yield the site's rows with their estimates, a day at a time."""
        request = reporter_pb2.ReadTelemetryRequest(site=site, first_day=first_day, last_day=last_day)
        with self._translate_errors():
            yield from (day.rows for day in self._reporter.ReadTelemetry(request, timeout=self._timeout))

    def dead_letters(self) -> Iterator[DeadLetter]:
        return self._paginate(reporter_pb2.ListDeadLettersRequest(), "dead_letters")

    def replay_dead_letters(self) -> int:
        request = reporter_pb2.ReplayDeadLettersRequest()
        return self._call(self._reporter.ReplayDeadLetters, request).replayed

    def call(self, request: Message) -> Any:
        """Make whichever unary call takes this request, such as a `SearchFindingsRequest`."""
        method = rpc.method_for_request(request)
        send = self._channel.unary_unary(
            f"/{method.containing_service.full_name}/{method.name}",
            request_serializer=type(request).SerializeToString,
            response_deserializer=GetMessageClass(method.output_type).FromString,
        )
        return self._call(send, request)

    def _call(self, method: Any, request: Any) -> Any:
        with self._translate_errors():
            return method(request, timeout=self._timeout)

    def _call_with_retry(self, method: Any, request: Any) -> Any:
        """Retry one call of a series while the server is busy. Starting the series again would not help."""
        return Retrying(
            retry=retry_if_exception_type(BusyError),
            wait=wait_fixed(_POLL_SECONDS),
            stop=stop_after_delay(self._timeout),
            reraise=True,
        )(self._call, method, request)

    def _wait_for_outcome(self, receipt: str, deadline: float) -> FileOutcome:
        request = ingest_pb2.GetOutcomeRequest(receipt=receipt)
        while True:
            outcome = self._call_with_retry(self._ingest.GetOutcome, request).outcome
            if outcome.status != PENDING:
                return outcome
            if time.monotonic() > deadline:
                raise rpc.DeadlineError("The upload has no result yet. Check that every service runs.")
            time.sleep(_POLL_SECONDS)

    def _paginate(self, request: Any, field: str) -> Iterator[Any]:
        """Yield the items of one of the reporter's lists, fetching page after page."""
        call = getattr(self._reporter, rpc.method_for_request(request).name)
        while True:
            page = self._call_with_retry(call, request)
            yield from getattr(page, field)
            if not page.next_page_token:
                return
            request.page.token = page.next_page_token

    @contextmanager
    def _translate_errors(self) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as error:
            raise error_for(error, self._server) from None


def open_channel(server: str, token: str | None = None, tls_ca: str | None = None) -> grpc.Channel:
    """Open a channel. For `token` and `tls_ca`, None uses the setting, and "" uses no token or no TLS."""
    settings = load(Settings)
    if token is None:
        token = settings.token.get_secret_value() if settings.token else ""
    if (token := token.strip()) and not SECRET_PATTERN.fullmatch(token):
        raise SettingsError(
            "PVSCOPE_TOKEN is no token of pvscope. Use the whole line that `pvscope token create` printed."
        )
    if authority := settings.tls_ca if tls_ca is None else tls_ca:
        channel = grpc.secure_channel(server, channel_credentials(authority), _CHANNEL_OPTIONS)
    else:
        channel = grpc.insecure_channel(server, _CHANNEL_OPTIONS)
    return grpc.intercept_channel(channel, _MetadataInterceptor(token))


def error_for(failure: Any, server: str) -> PvscopeError:
    """Translate a `grpc.RpcError` into the pvscope error that it stands for."""
    code, details = failure.code(), failure.details() or ""
    if code is grpc.StatusCode.UNIMPLEMENTED:
        return PvscopeError(f"The server at {server} is not the service for this call. Check the address.")
    # A message that is not a whole sentence comes from gRPC itself, not from a pvscope server.
    if code is grpc.StatusCode.UNAVAILABLE and (details.startswith("failed to") or not details.endswith(".")):
        return NoServerError(_explain_no_server(details.lower(), server))
    if code is grpc.StatusCode.CANCELLED:
        return OutageError(f"The call to {server} was broken off. Try again.")
    if any(name == rpc.RETRY_AFTER for name, _ in failure.trailing_metadata() or ()):
        return BusyError(details)
    return rpc.error_type_of(code)(details)


def encode_stereo(
    stub: StereoCodecServiceStub,
    left: bytes,
    right: bytes | None = None,
    options: StereoOptions | None = None,
    timeout: float | None = None,
) -> EncodedStereo:
    """Call Encode. Files go both ways in chunks, so they may be larger than a gRPC message."""

    def requests() -> Iterator[stereo_pb2.EncodeRequest]:
        right_bytes = None if right is None else len(right)
        yield stereo_pb2.EncodeRequest(
            header=stereo_pb2.EncodeHeader(left_bytes=len(left), right_bytes=right_bytes, options=options)
        )
        for content in (left, right or b""):
            yield from (stereo_pb2.EncodeRequest(chunk=chunk) for chunk in chunks(content))

    first, *rest = stub.Encode(requests(), timeout=timeout)
    return EncodedStereo(b"".join(part.chunk for part in rest), first.figures, first.model_version)


def decode_stereo(
    stub: StereoCodecServiceStub, mpo: bytes, method: str = "", timeout: float | None = None
) -> DecodedStereo:
    """Call Decode. `method` is "ours" (the default), "correlation", "epipolar" or "plain"."""

    def requests() -> Iterator[stereo_pb2.DecodeRequest]:
        yield stereo_pb2.DecodeRequest(header=stereo_pb2.DecodeHeader(size_bytes=len(mpo), method=method))
        yield from (stereo_pb2.DecodeRequest(chunk=chunk) for chunk in chunks(mpo))

    first, *rest = stub.Decode(requests(), timeout=timeout)
    return DecodedStereo(
        b"".join(part.left_chunk for part in rest),
        b"".join(part.right_chunk for part in rest),
        first.model_version,
    )


class _MetadataInterceptor(
    grpc.UnaryUnaryClientInterceptor,
    grpc.UnaryStreamClientInterceptor,
    grpc.StreamUnaryClientInterceptor,
    grpc.StreamStreamClientInterceptor,
):
    """Sends the token and trace with each call. A service that calls another adds its own caller's rights."""

    def __init__(self, token: str) -> None:
        self._authorization = token and f"Bearer {token}"

    def _intercept(self, continuation: Any, client_call_details: Any, request: Any) -> Any:
        headers = [
            (tracing.HEADER, tracing.traceparent()),
            (rpc.AUTHORIZATION, self._authorization),
            (ON_BEHALF, current_caller().to_header()),
        ]
        metadata = [*(client_call_details.metadata or ()), *(header for header in headers if header[1])]
        return continuation(client_call_details._replace(metadata=metadata), request)

    intercept_unary_unary = intercept_unary_stream = _intercept
    intercept_stream_unary = intercept_stream_stream = _intercept  # type: ignore[assignment]


def _explain_no_server(details: str, server: str) -> str:
    if "wrong_version_number" in details:
        return f"The server at {server} does not use TLS. Unset PVSCOPE_TLS_CA, or check the address."
    if "certificate" in details or "verification" in details:
        return (
            f"The certificate of {server} is not trusted. Check that PVSCOPE_TLS_CA names its authority, "
            "that it is for this name, and that it has not expired."
        )
    return (
        f"No pvscope answers at {server}. Start one with `pvscope up`, or check the address. "
        "If it uses TLS, set PVSCOPE_TLS_CA."
    )


def _scope(site: str, inspection: str) -> reporter_pb2.Scope:
    return reporter_pb2.Scope(site=site, inspection=inspection)
