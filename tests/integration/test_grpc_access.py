"""TLS, tokens and limits on a real gRPC server in this process, with ingest behind it."""

import queue
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import grpc
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub
from prometheus_client import REGISTRY

from pvscope.access import limits, rights
from pvscope.access.gate import Gate
from pvscope.access.rights import Caller, acting_as
from pvscope.access.tokens import create_token, new_secret, revoke_token
from pvscope.client import Client, NoServerError, error_for, open_channel
from pvscope.errors import BusyError, ForbiddenError, OutageError, UnauthenticatedError
from pvscope.runtime.grpc_server import GrpcServer, Health
from pvscope.runtime.service import ServiceContext
from pvscope.settings import Settings
from pvscope.v1.ingest_pb2 import GetOutcomeRequest, UploadHeader, UploadRequest
from pvscope.v1.ingest_pb2_grpc import IngestServiceStub
from pvscope.v1.telemetry_pb2 import TelemetryRow
from pvscope_cli.retry import call_with_retry
from pvscope_ingest.service import build
from tests.support.certificates import make_certificates
from tests.support.ingest import PICTURE, Ingest
from tests.support.running import eventually
from tools.stack.ports import free_port

ASK = GetOutcomeRequest(receipt=f"{'0' * 32}-1")
ROWS = [TelemetryRow(timestamp="2024-06-01T12:00:00", poa_global=800, temp_air=20)]
TABLE = "timestamp,site,poa_global,temp_air\n2024-06-01 12:00,north,800,20\n2024-06-01 12:00,{},800,20\n"


class Served(Ingest):
    def __init__(self, folder, stack):
        super().__init__(folder / "objects")
        self.file, self._stack = folder / "tokens.json", stack
        self.admin = create_token(self.file, "admin", ["admin"])
        self.north = create_token(self.file, "north", ["upload"], ["north"])

    def start(self, **changes):
        settings = Settings(tokens_file=self.file, **changes)
        service = build(ServiceContext(settings, self.store, self.publish))
        server = GrpcServer([service.rpc], "127.0.0.1", 0, Gate(settings))
        self._stack.callback(server.stop)
        server.open()
        self.address = server.address
        return self

    def client(self, token, **options):
        return self._stack.enter_context(Client(self.address, token=token, timeout=30, **options))

    def channel(self, token):
        return self._stack.enter_context(open_channel(self.address, token))

    def silent_upload(self, token, size_bytes):
        """Has sent its header. What is put on the queue follows, and None ends it."""
        parts = queue.Queue()
        parts.put(UploadRequest(header=header(size_bytes=size_bytes)))
        call = IngestServiceStub(self.channel(token)).Upload.future(iter(parts.get, None))
        self._stack.callback(parts.put, None)
        self._stack.callback(call.cancel)
        return call, parts


@pytest.fixture
def served(tmp_path):
    with ExitStack() as stack:
        yield Served(tmp_path, stack)


def header(**fields):
    return UploadHeader(**{"name": "a.png", "kind": "el", "site": "north"} | fields)


def in_flight():
    return REGISTRY.get_sample_value("pvscope_uploads_in_flight")


def test_tls_works_only_with_the_right_authority_and_each_failure_says_why(served, tmp_path):
    own, other = make_certificates(tmp_path / "own"), make_certificates(tmp_path / "other")
    with pytest.raises(NoServerError, match="does not use TLS"):
        served.start().client(served.admin, tls_ca=own.authority).call(ASK)
    served.start(tls_cert=own.chain, tls_key=own.key)
    assert served.client(served.admin, tls_ca=own.authority).call(ASK).outcome.status == "pending"
    with pytest.raises(NoServerError, match="not trusted"):
        served.client(served.admin, tls_ca=other.authority).call(ASK)
    with pytest.raises(NoServerError, match="set PVSCOPE_TLS_CA"):
        served.client(served.admin).call(ASK)


def test_a_new_token_works_at_once_and_a_revoked_one_ends_its_stream(served):
    served.start()
    for token in ("", new_secret()):
        with pytest.raises(UnauthenticatedError):
            served.client(token).call(ASK)
    batches = queue.Queue()
    logger = served.client(create_token(served.file, "logger", ["upload"]))
    stream = logger.stream_telemetry(iter(batches.get, None))
    batches.put(ROWS)
    assert next(stream).rows == 1
    revoke_token(served.file, "logger")
    batches.put(ROWS)
    with pytest.raises(UnauthenticatedError, match="revoked"):
        next(stream)
    batches.put(None)
    assert len(served.events) == 1


def test_a_damaged_tokens_file_lets_nobody_in_until_it_is_mended(served):
    client, sound = served.start().client(served.admin), served.file.read_text()
    served.file.write_text(sound[:-20])
    with pytest.raises(OutageError, match="cannot read its tokens"):
        client.call(ASK)
    served.file.write_text(sound)
    assert client.call(ASK).outcome.status == "pending"


def test_a_call_that_is_not_listed_needs_admin_for_all_sites(served, monkeypatch):
    monkeypatch.delitem(rights.REQUIREMENTS, "IngestService/GetOutcome")
    served.start()
    for roles, sites in ((["upload", "review"], None), (["admin"], ["north"])):
        with pytest.raises(ForbiddenError):
            served.client(create_token(served.file, str(roles), roles, sites)).call(ASK)
    assert served.client(served.admin).call(ASK).outcome.status == "pending"


def test_no_way_in_reaches_another_site_and_nothing_of_a_refusal_is_kept(served, tmp_path):
    client = served.start().client(served.north)
    for attempt in (
        lambda: client.send_content(PICTURE, header(site="south")),
        lambda: client.send_content(PICTURE, header(site="")),
        lambda: client.send_content(b"", header(site="south", read_error="unreadable")),
        lambda: client.send_content(TABLE.format("south").encode(), header(name="a.csv", kind="telemetry")),
        lambda: list(client.stream_telemetry([ROWS], site="south")),
    ):
        with pytest.raises(ForbiddenError, match="'north'"):
            attempt()
    assert (served.events, list((tmp_path / "objects").glob("originals/*"))) == ([], [])
    client.send_content(TABLE.format(" north").encode(), header(name="a.csv", kind="telemetry"))
    assert {event.capture.site for event in served.events} == {"north"}


def test_a_caller_who_is_passed_on_can_only_narrow_the_token(served):
    admin, north = served.start().client(served.admin), served.client(served.north)
    with acting_as(Caller("x", frozenset({"upload"}), frozenset({"north", "south"}))):
        assert admin.send_content(PICTURE, header(site="south")).outcome.status == "pending"
        for client, site in ((admin, "east"), (north, "south")):
            with pytest.raises(ForbiddenError):
                client.send_content(PICTURE, header(site=site))
    with acting_as(Caller("x", frozenset({"read"}))), pytest.raises(ForbiddenError, match="role upload"):
        admin.send_content(PICTURE, header())


def test_a_stranger_is_refused_before_a_request_is_read(served):
    never = queue.Queue()
    send = served.start().channel("").stream_unary("/pvscope.v1.IngestService/StorePlant")
    failure = send.future(iter(never.get, None), timeout=30).exception()
    never.put(None)
    assert failure.code() is grpc.StatusCode.UNAUTHENTICATED


def test_a_request_that_is_no_message_is_the_callers_fault(served):
    send = served.start().channel(served.admin).unary_unary("/pvscope.v1.IngestService/GetOutcome")
    assert send.future(b"\xff\xff").exception().code() is grpc.StatusCode.INVALID_ARGUMENT


def test_a_token_past_its_rate_is_told_to_wait_and_others_are_not(served):
    client = served.start(max_calls_per_second=1).client(served.north)
    with pytest.raises(BusyError, match="PVSCOPE_MAX_CALLS_PER_SECOND"):
        for _ in range(1000):
            client.call(ASK)
    served.client(served.admin).call(ASK)
    assert call_with_retry(lambda: client.send_content(PICTURE, header()), False).outcome.status == "pending"


def test_long_streams_neither_shut_out_another_token_nor_starve_health(served):
    served.start(max_calls=40)
    for count, token in ((20, served.north), (40, served.admin)):
        served.client(token).call(ASK)
        for _ in range(20):
            served.silent_upload(token, 10)
        eventually(lambda count=count: in_flight() == count)
        with pytest.raises(BusyError, match="PVSCOPE_MAX_CALLS"):
            served.client(token).call(ASK)
    health = HealthStub(served.channel(""))
    assert health.Check(HealthCheckRequest(), timeout=30).status == HealthCheckResponse.SERVING
    watches = [health.Watch(HealthCheckRequest(), timeout=30) for _ in range(8)]
    assert {next(watch).status for watch in watches} == {HealthCheckResponse.SERVING}


def test_an_upload_past_the_budget_is_held_back_unread_until_there_is_room(served):
    _, first = served.start(max_in_flight_mb=1).silent_upload(served.admin, 10**6)
    eventually(lambda: in_flight() == 1)
    sent, all_sent = [], threading.Event()

    def parts():
        yield UploadRequest(header=header(size_bytes=100 * 10**6))
        for number in range(100):
            sent.append(number)
            yield UploadRequest(chunk=bytes(10**6))
        all_sent.set()

    second = IngestServiceStub(served.channel(served.admin)).Upload.future(parts())
    eventually(lambda: in_flight() == 2)
    assert not all_sent.wait(1)
    assert len(sent) < 20
    first.put(None)
    assert "not a picture" in second.result(60).outcome.reason
    assert in_flight() == 0


def test_a_long_wait_ends_as_busy_and_a_silent_sender_loses_its_place(served, monkeypatch):
    monkeypatch.setattr(limits, "_WAIT_SECONDS", 0.1)
    silent, _ = served.start(max_in_flight_mb=1).silent_upload(served.admin, 10**6)
    eventually(lambda: in_flight() == 1)
    client = served.client(served.north)
    with pytest.raises(BusyError, match="PVSCOPE_MAX_IN_FLIGHT_MB"):
        client.send_content(PICTURE, header())
    assert "limit" in served.silent_upload(served.north, 10**12)[0].result(30).outcome.reason

    monkeypatch.setattr(limits, "_STALL_SECONDS", 0)
    with ThreadPoolExecutor(1) as pool:
        patient = pool.submit(call_with_retry, lambda: client.send_content(PICTURE, header()), False)
        assert isinstance(error_for(silent.exception(30), ""), OutageError)
        assert patient.result().outcome.status == "pending"


def test_the_health_port_has_only_health_and_is_alive_before_it_is_ready():
    health, port = Health(), free_port()
    with health.on_own_port("127.0.0.1", port), grpc.insecure_channel(f"127.0.0.1:{port}") as channel:

        def statuses():
            answers = (
                HealthStub(channel).Check(HealthCheckRequest(service=name)) for name in ("", "liveness")
            )
            return [HealthCheckResponse.ServingStatus.Name(answer.status) for answer in answers]

        assert statuses() == ["NOT_SERVING", "SERVING"]
        server = GrpcServer([], "127.0.0.1", 0, health=health)
        server.open()
        assert statuses() == ["SERVING", "SERVING"]
        server.stop()
        assert statuses() == ["NOT_SERVING", "SERVING"]
        assert IngestServiceStub(channel).GetOutcome.future(ASK).code() is grpc.StatusCode.UNIMPLEMENTED
