"""A client's connection: its TLS, its token, and what its failures mean.

The stereo codec's streaming calls: files go both ways in chunks, so they may be larger than a message.

A typed client for a running pvscope. Answers are the messages of `pvscope.v1`.
"""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import grpc
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass

from pvscope.access.call_metadata import RETRY_AFTER, MetadataInterceptor, outgoing_metadata
from pvscope.access.tls import channel_credentials
from pvscope.access.tokens import SECRET_PATTERN
from pvscope.contracts.rpc import MESSAGE_SIZE_OPTIONS, STATUS_CODES, DeadlineError, method_for_request
from pvscope.errors import BusyError, OutageError, PvscopeError, SettingsError
from pvscope.settings import Settings, load
from pvscope.storage.outcomes import PENDING, combine_outcomes
from pvscope.uploads.options import Corners, grid_hints
from pvscope.uploads.parts import chunks, content_parts, upload_parts
from pvscope.v1 import el_pb2, ingest_pb2, ir_pb2, power_pb2, reporter_pb2, thermal_pb2
from pvscope.v1 import stereo_pb2 as api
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

_OPTIONS = [
    *MESSAGE_SIZE_OPTIONS,
    ("grpc.max_reconnect_backoff_ms", 2000),
    ("grpc.lb_policy_name", "round_robin"),
    # A new client must not inherit the back-off of an earlier one.
    ("grpc.use_local_subchannel_pool", 1),
]


class NoServerError(OutageError):
    """Nothing answered, as opposed to a pvscope that cannot serve for now."""


def open_channel(server: str, token: str | None = None, tls_ca: str | None = None) -> grpc.Channel:
    """None takes the setting, and "" does without."""
    settings = load(Settings)
    if token is None:
        token = settings.token.get_secret_value() if settings.token else ""
    if (token := token.strip()) and not SECRET_PATTERN.fullmatch(token):
        raise SettingsError(
            "PVSCOPE_TOKEN is no token of pvscope. Use the whole line that `pvscope token create` printed."
        )
    if authority := settings.tls_ca if tls_ca is None else tls_ca:
        channel = grpc.secure_channel(server, channel_credentials(authority), _OPTIONS)
    else:
        channel = grpc.insecure_channel(server, _OPTIONS)
    return grpc.intercept_channel(channel, MetadataInterceptor(partial(outgoing_metadata, token)))


def error_for(failure: Any, server: str) -> PvscopeError:
    """Takes a call's grpc.RpcError."""
    code, details = failure.code(), failure.details() or ""
    if code is grpc.StatusCode.UNIMPLEMENTED:
        return PvscopeError(f"The server at {server} is not the service for this call. Check the address.")
    # pvscope's own messages are whole sentences; those of gRPC itself are not.
    if code is grpc.StatusCode.UNAVAILABLE and (details.startswith("failed to") or not details.endswith(".")):
        return NoServerError(_why_silent(details.lower(), server))
    if code is grpc.StatusCode.CANCELLED:
        return OutageError(f"The call to {server} was broken off. Try again.")
    if any(name == RETRY_AFTER for name, _ in failure.trailing_metadata() or ()):
        return BusyError(details)
    error_types = (error_type for error_type, its_code in STATUS_CODES.items() if its_code is code)
    return next(error_types, PvscopeError)(details)


def _why_silent(details: str, server: str) -> str:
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


@dataclass(frozen=True)
class EncodedStereo:
    mpo: bytes
    figures: api.StereoFigures
    model_version: str


@dataclass(frozen=True)
class DecodedStereo:
    """Each view as a PNG file."""

    left: bytes
    right: bytes
    model_version: str


def encode_stereo(
    stub: StereoCodecServiceStub,
    left: bytes,
    right: bytes | None = None,
    options: api.StereoOptions | None = None,
    timeout: float | None = None,
) -> EncodedStereo:
    """Takes the content of two picture files, or of one MPO as `left`."""

    def requests() -> Iterator[api.EncodeRequest]:
        right_bytes = None if right is None else len(right)
        yield api.EncodeRequest(
            header=api.EncodeHeader(left_bytes=len(left), right_bytes=right_bytes, options=options)
        )
        for content in (left, right or b""):
            yield from (api.EncodeRequest(chunk=chunk) for chunk in chunks(content))

    first, *rest = stub.Encode(requests(), timeout=timeout)
    return EncodedStereo(b"".join(part.chunk for part in rest), first.figures, first.model_version)


def decode_stereo(
    stub: StereoCodecServiceStub, mpo: bytes, method: str = "", timeout: float | None = None
) -> DecodedStereo:
    """`method` is "ours", which is the default, "correlation", "epipolar" or "plain"."""

    def requests() -> Iterator[api.DecodeRequest]:
        yield api.DecodeRequest(header=api.DecodeHeader(size_bytes=len(mpo), method=method))
        yield from (api.DecodeRequest(chunk=chunk) for chunk in chunks(mpo))

    first, *rest = stub.Decode(requests(), timeout=timeout)
    return DecodedStereo(
        b"".join(part.left_chunk for part in rest),
        b"".join(part.right_chunk for part in rest),
        first.model_version,
    )


DEFAULT_SERVER = "127.0.0.1:50051"
_POLL_SECONDS = 0.2


class Client:
    """Talks to one address: `pvscope up` has every service there, and `pvscope serve` has one.

    A failed call raises one of `pvscope.errors`. `timeout` is each call's deadline in seconds.
    `token` and `tls_ca` are PVSCOPE_TOKEN and PVSCOPE_TLS_CA unless given; "" does without.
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
        """Returns once the file is safely stored. A bad file is an outcome, not an exception.

        `right` is the other view of a stereo pair, and `plant_key` what `store_plant` returned.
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
        """As `upload`, with the options in a header."""
        return self._call(self._ingest.Upload, upload_parts(path, header, right))

    def send_content(self, content: bytes, header: ingest_pb2.UploadHeader) -> ingest_pb2.UploadResponse:
        """As `send_file`, for a file that is not on disk. The header must have a name."""
        return self._call(self._ingest.Upload, content_parts(content, header))

    def store_plant(self, plant: str | Path | bytes) -> str:
        """Takes a plant file or its content, and returns its key."""
        from pvscope.plant import read_plant

        content = plant if isinstance(plant, bytes) else read_plant(Path(plant)).to_json()
        return self._call(self._ingest.StorePlant, ingest_pb2.StorePlantRequest(plant=content)).plant_key

    def stream_telemetry(
        self, batches: Iterable[Iterable[TelemetryRow]], *, site: str = ""
    ) -> Iterator[TableReading]:
        """Yields once for each batch, when it is safely stored. The call has no deadline."""
        requests = (ingest_pb2.StreamTelemetryRequest(site=site, rows=rows) for rows in batches)
        with self._translated():
            yield from (answer.reading for answer in self._ingest.StreamTelemetry(requests))

    def wait(self, upload: ingest_pb2.UploadResponse, *, timeout: float | None = None) -> FileOutcome:
        """Returns once the upload shows in the report, as analysed or rejected; for a video, every frame."""
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        return combine_outcomes(
            upload.outcome, [self._outcome(receipt, deadline) for receipt in upload.receipts]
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
        """Yields each batch's estimates. The call has no deadline."""
        requests = (thermal_pb2.EstimateStreamRequest(site=site, rows=rows) for rows in batches)
        with self._translated():
            yield from (list(answer.estimates) for answer in self._thermal.EstimateStream(requests))

    def fit_temperature_model(
        self, rows: Iterable[TelemetryRow] = (), *, site: str = ""
    ) -> thermal_pb2.FitModelResponse:
        """Without rows, on those that the site has sent."""
        return self._call(self._thermal.FitModel, thermal_pb2.FitModelRequest(site=site, rows=rows))

    def set_temperature_model(self, model: bytes | str, *, site: str = "") -> thermal_pb2.TemperatureModel:
        """Takes the content of a model's file, or a version that the site had before."""
        if isinstance(model, bytes):
            return self._call(
                self._thermal.SetModel, thermal_pb2.SetModelRequest(site=site, file=model)
            ).model
        return self._call(self._thermal.SetModel, thermal_pb2.SetModelRequest(site=site, version=model)).model

    def temperature_model(self, *, site: str = "") -> thermal_pb2.GetModelResponse:
        return self._call(self._thermal.GetModel, thermal_pb2.GetModelRequest(site=site))

    def power_from_el(
        self, module: el_pb2.ElModule, *, datasheet: power_pb2.Datasheet | None = None
    ) -> power_pb2.ModulePower:
        """Takes a module from `analyse_el_photo`."""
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
        """Takes the content of two pictures, or of one MPO."""
        with self._translated():
            return encode_stereo(self._stereo, left, right, options, self._timeout)

    def decode_stereo(self, mpo: bytes, *, method: str = "") -> DecodedStereo:
        with self._translated():
            return decode_stereo(self._stereo, mpo, method, self._timeout)

    def summary(self, *, site: str = "", inspection: str = "") -> reporter_pb2.Summary:
        request = reporter_pb2.GetSummaryRequest(scope=_scope(site, inspection))
        return self._call(self._reporter.GetSummary, request).summary

    def files(self, *, site: str = "", inspection: str = "") -> Iterator[FileOutcome]:
        return self._listed(reporter_pb2.ListFilesRequest(scope=_scope(site, inspection)), "files")

    def findings(self, *, site: str = "", inspection: str = "") -> Iterator[reporter_pb2.Finding]:
        """The costliest first; without a plant file, thermal findings and then those of EL."""
        return self._listed(reporter_pb2.ListFindingsRequest(scope=_scope(site, inspection)), "findings")

    def histories(self, *, site: str = "", inspection: str = "") -> Iterator[reporter_pb2.History]:
        return self._listed(reporter_pb2.ListHistoriesRequest(scope=_scope(site, inspection)), "histories")

    def unmatched_photos(
        self, *, site: str = "", inspection: str = ""
    ) -> Iterator[reporter_pb2.UnmatchedPhoto]:
        return self._listed(reporter_pb2.ListUnmatchedPhotosRequest(scope=_scope(site, inspection)), "photos")

    def telemetry_sites(
        self, *, site: str = "", inspection: str = ""
    ) -> Iterator[reporter_pb2.TelemetrySite]:
        return self._listed(reporter_pb2.ListTelemetrySitesRequest(scope=_scope(site, inspection)), "sites")

    def stereo_pairs(self, *, site: str = "", inspection: str = "") -> Iterator[reporter_pb2.StereoPair]:
        return self._listed(reporter_pb2.ListStereoPairsRequest(scope=_scope(site, inspection)), "pairs")

    def telemetry(
        self, *, site: str = "", first_day: str = "", last_day: str = ""
    ) -> Iterator[TelemetryColumns]:
        """The site's rows with their estimates, a day at a time."""
        request = reporter_pb2.ReadTelemetryRequest(site=site, first_day=first_day, last_day=last_day)
        with self._translated():
            yield from (day.rows for day in self._reporter.ReadTelemetry(request, timeout=self._timeout))

    def dead_letters(self) -> Iterator[DeadLetter]:
        return self._listed(reporter_pb2.ListDeadLettersRequest(), "dead_letters")

    def replay_dead_letters(self) -> int:
        request = reporter_pb2.ReplayDeadLettersRequest()
        return self._call(self._reporter.ReplayDeadLetters, request).replayed

    def call(self, request: Message) -> Any:
        """Makes the call that takes this request, such as a `SearchFindingsRequest`. Not for streams."""
        method = method_for_request(request)
        send = self._channel.unary_unary(
            f"/{method.containing_service.full_name}/{method.name}",
            request_serializer=type(request).SerializeToString,
            response_deserializer=GetMessageClass(method.output_type).FromString,
        )
        return self._call(send, request)

    def _call(self, method: Any, request: Any) -> Any:
        with self._translated():
            return method(request, timeout=self._timeout)

    def _call_in_series(self, method: Any, request: Any) -> Any:
        """Slows down when told to, since the series would only fail again if it were begun anew."""
        deadline = time.monotonic() + self._timeout
        while True:
            try:
                return self._call(method, request)
            except BusyError:
                if time.monotonic() > deadline:
                    raise
            time.sleep(_POLL_SECONDS)

    def _outcome(self, receipt: str, deadline: float) -> FileOutcome:
        request = ingest_pb2.GetOutcomeRequest(receipt=receipt)
        while True:
            outcome = self._call_in_series(self._ingest.GetOutcome, request).outcome
            if outcome.status != PENDING:
                return outcome
            if time.monotonic() > deadline:
                raise DeadlineError("The upload has no result yet. Check that every service runs.")
            time.sleep(_POLL_SECONDS)

    def _listed(self, request: Any, field: str) -> Iterator[Any]:
        """The items of one of the reporter's lists, page after page."""
        call = getattr(self._reporter, method_for_request(request).name)
        while True:
            page = self._call_in_series(call, request)
            yield from getattr(page, field)
            if not page.next_page_token:
                return
            request.page.token = page.next_page_token

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as error:
            raise error_for(error, self._server) from None


def _scope(site: str, inspection: str) -> reporter_pb2.Scope:
    return reporter_pb2.Scope(site=site, inspection=inspection)
