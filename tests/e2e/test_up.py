"""`pvscope up`, through the client, plain gRPC and HTTP."""

import json

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from pvscope.client import Client
from pvscope.contracts.messages import message_to_dict
from pvscope.errors import CannotJudgeError, InputError, OutageError
from pvscope.v1 import el_pb2, el_pb2_grpc, ir_pb2
from pvscope.v1.console_pb2 import AddReviewRequest
from pvscope.v1.ingest_pb2 import UploadHeader
from tests.support.photos import blank_picture, encoded
from tests.support.running import eventually, fetch, metric, pvscope, report_of
from tools import demo
from tools.chaos.pictures import thermal_frame
from tools.stack.ports import free_port
from tools.stack.services import Pvscope


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Pvscope(tmp_path_factory.mktemp("up"), ["up"], {"PVSCOPE_WORKERS": "1"}) as server:
        yield server


@pytest.fixture
def client(server):
    with Client(server.address) as client:
        yield client


@pytest.fixture
def photo(tmp_path, damaged_module):
    (tmp_path / "a.jpg").write_bytes(damaged_module)
    return tmp_path / "a.jpg"


def test_every_service_has_health_and_reflection(server):
    with grpc.insecure_channel(server.address) as channel:
        names = [
            name for name in ProtoReflectionDescriptorDatabase(channel).get_services() if "pvscope" in name
        ]
        assert {"IngestService", "ElClassifierService", "ReporterService"} <= {name[11:] for name in names}
        for name in names:
            answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(service=name))
            assert answer.status == health_pb2.HealthCheckResponse.SERVING


def test_grpc_and_http_show_the_same_results(server, client, photo):
    outcome = client.wait(client.upload(photo, kind="el", site="Süd & <Nord>", module="SN 1"))
    (finding,) = client.findings(site="Süd & <Nord>")
    report = report_of(server, "?site=S%C3%BCd%20%26%20%3CNord%3E")
    assert (outcome.status, outcome.modules, finding.module) == ("analysed", 1, "SN 1")
    assert report["findings"] == [message_to_dict(finding)]
    assert report["summary"] == message_to_dict(client.summary(site="Süd & <Nord>"))
    assert list(client.files(site="Süd & <Nord>")) == [outcome]
    assert "SN 1" in fetch(f"{server.url}/report.html")
    assert metric(server, "pvscope_handler_seconds_count", service="el-classifier") >= 1

    (module,) = client.analyse_el_photo(photo.read_bytes())
    at_once = {(cell.row, cell.col) for cell in module.cells if cell.verdict.labels}
    assert at_once == {(cell.row, cell.col) for cell in finding.defective_cells}


def test_a_thermal_frame_and_a_crop_are_answered_at_once(client, real_data):
    picture = (real_data / "ir" / "pv_india_xt2" / "radiometric" / "DJI_0004_R.JPG").read_bytes()
    frame = client.analyse_ir_frame(picture, options=ir_pb2.IrOptions(emissivity=0.85))
    assert (frame.radiometric, frame.conditions.emissivity) == (True, 0.85)
    assert len(frame.modules) > 50
    with pytest.raises(InputError, match="emissivity"):
        client.analyse_ir_frame(picture, options=ir_pb2.IrOptions(emissivity=85))

    crops = np.load(real_data / "ir" / "infrared_solar_modules" / "modules.npz")
    diode = crops["images"][crops["validation"] & (crops["labels"] == "Diode")][0]
    good, bad = client.classify_ir_crops([encoded(diode), b""])
    assert (good.verdict.label, "empty" in bad.error) == ("diode", True)


def test_a_bad_cell_does_not_fail_the_call(client):
    good, bad = client.classify_el_cells([demo.held_out_cells("mono", 1.0)[0].read_bytes(), b"notes"])
    assert len(good.verdict.probabilities) == 5
    assert "not a picture" in bad.error


def test_failures_come_as_status_codes_with_a_remedy(server, client):
    with pytest.raises(CannotJudgeError, match="Retake"):
        client.analyse_el_photo(blank_picture())
    with pytest.raises(InputError, match="not a picture"):
        client.analyse_el_photo(b"notes")
    for code in ("FAILED_PRECONDITION", "INVALID_ARGUMENT"):
        eventually(lambda code=code: metric(server, "pvscope_rpcs_total", code=code))
    with Client(f"127.0.0.1:{free_port()}") as nobody, pytest.raises(OutageError, match="pvscope up"):
        nobody.summary()


def test_work_ends_when_the_deadline_passes(server):
    request = el_pb2.ClassifyCellsRequest(pictures=[blank_picture()] * 30_000)
    with grpc.insecure_channel(server.address) as channel, pytest.raises(grpc.RpcError) as failure:
        el_pb2_grpc.ElClassifierServiceStub(channel).ClassifyCells(request, timeout=4)
    assert failure.value.code() is grpc.StatusCode.DEADLINE_EXCEEDED
    eventually(lambda: metric(server, "pvscope_rpcs_total", code="DEADLINE_EXCEEDED"))


def test_a_second_server_on_the_same_port_says_so(server, tmp_path):
    done = pvscope("up", "--grpc-port", server.address.split(":")[1], "--http-port", 0, cwd=tmp_path)
    assert done.returncode == 2
    assert "--grpc-port" in done.stderr


def test_a_stop_is_clean(server):
    server.stop()
    log = [json.loads(line) for line in server.log_file.read_text().splitlines() if line.startswith("{")]
    assert (server.exit_status, log[-1]["event"]) == (0, "stopped")
    server.start()


def test_a_relabelled_thermal_fault_gets_its_loss_from_the_power_estimator(server):
    with Client(server.address) as client:
        plant_key = client.store_plant(b"rated_power: 300 W")
        header = UploadHeader(kind="ir", name="frame.npy", site="relabelled", plant_key=plant_key)
        client.wait(client.send_content(thermal_frame(1), header))
        (finding,) = client.findings(site="relabelled")
        review = AddReviewRequest(
            finding_id=finding.id, action="relabel", labels=["diode"], author="Reviewer"
        )
        relabelled = client.call(review).finding
        assert (
            relabelled.relative_power
            == client.power_from_ir("diode").relative_power
            != finding.relative_power
        )
        assert client.summary(site="relabelled").losses.loss_w == pytest.approx(100, abs=10)
