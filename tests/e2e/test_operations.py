"""The operator's commands, and traces, on real Kafka, S3 and PostgreSQL."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from pvscope.client import Client
from pvscope.v1.console_pb2 import AddReviewRequest
from tests.support.running import as_keywords, eventually, fetch, json_lines, metric, pvscope, report_of
from tools.stack.ports import free_port
from tools.stack.services import Pvscope


def test_the_doctor_names_each_fault_and_migrate_mends_them(fresh_settings):
    settings = as_keywords(fresh_settings)
    before = pvscope("doctor", "--server", f"127.0.0.1:{free_port()}", kafka_server="x", **settings)
    failed = [line for line in before.stdout.splitlines() if line.startswith("FAILED")]
    assert before.returncode == 1
    assert [line.split()[1] for line in failed] == ["Settings:", "Kafka:", "Object", "Database:", "Server:"]
    assert ["pvscope migrate" in line for line in failed] == [False, True, True, True, False]

    assert pvscope("migrate", **settings).returncode == 0
    after = pvscope("doctor", **settings)
    assert (after.returncode, after.stdout.splitlines()[-1]) == (0, "All is well.")


@pytest.fixture
def spans(monkeypatch):
    """Those that a collector of this test's own has received, each with its service."""
    taken = []

    class Collector(BaseHTTPRequestHandler):
        def do_POST(self):
            request = ExportTraceServiceRequest.FromString(
                self.rfile.read(int(self.headers["Content-Length"]))
            )
            for each in request.resource_spans:
                names = {pair.key: pair.value.string_value for pair in each.resource.attributes}
                taken.extend(
                    (names["service.name"], span) for scope in each.scope_spans for span in scope.spans
                )
            self.send_response(200)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Collector) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("OTEL_EXPORTER_OTLP_ENDPOINT", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("OTEL_BSP_SCHEDULE_DELAY", "200")
        yield taken
        server.shutdown()


@pytest.mark.services("el-classifier")
def test_a_photo_is_traced_analysed_again_and_moved_to_a_laptop(
    spans, on_kafka, fresh_settings, damaged_module, tmp_path
):
    (tmp_path / "a.jpg").write_bytes(damaged_module)
    with Client(on_kafka["ingest"].address) as client:
        capture_id = client.wait(client.upload(tmp_path / "a.jpg", kind="el")).capture_id

    def traces_in_the_log(service):
        lines = json_lines(service.log_file.read_text())
        return {line["trace_id"] for line in lines if line.get("capture") == capture_id}

    (trace_id,) = traces_in_the_log(on_kafka["ingest"])
    eventually(lambda: all(traces_in_the_log(service) == {trace_id} for service in on_kafka.values()))
    eventually(lambda: {name for name, span in spans if span.trace_id.hex() == trace_id} == set(on_kafka))
    own = {name: span for name, span in spans if span.trace_id.hex() == trace_id}
    assert own["reporter"].parent_span_id == own["el-classifier"].span_id

    reporter = on_kafka["reporter"]
    with Client(reporter.address) as client:
        client.call(AddReviewRequest(finding_id=f"{capture_id}-0", action="confirm", author="Reviewer"))
        report = report_of(reporter)
        assert "1 picture sent again" in pvscope("reanalyse", "--server", reporter.address).stdout
        eventually(lambda: metric(reporter, "pvscope_events_total", topic="el.analysed") == 2)
        assert [each.status for each in client.findings()] == ["confirmed"]

    assert pvscope("backup", tmp_path / "backup", **as_keywords(fresh_settings)).returncode == 0
    assert pvscope("restore", tmp_path / "backup", "--data", tmp_path / "data").returncode == 0
    with Pvscope(tmp_path / "up", ["up", "--data", str(tmp_path / "data")], {}) as laptop:
        assert report_of(laptop) == report
        assert "data:image/jpeg" in fetch(f"{laptop.url}/report.html")
