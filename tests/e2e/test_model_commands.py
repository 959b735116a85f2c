"""`pvscope model`, against `pvscope up`."""

from pvscope.client import Client
from pvscope.image_models.datasets import active_model_in, read_labelled_set
from pvscope.v1.console_pb2 import AddReviewRequest
from pvscope_el.cell_judge import SHIPPED_MODEL
from tests.support.models import variant
from tests.support.running import metric, pvscope, report_of
from tools.stack.services import Pvscope


def test_a_model_is_rolled_out_and_back_and_the_reviews_survive_it(tmp_path, damaged_module):
    (tmp_path / "a.jpg").write_bytes(damaged_module)
    (tmp_path / "bad.onnx").write_bytes(b"no model")
    mine, version = variant(SHIPPED_MODEL, tmp_path)
    with (
        Pvscope(tmp_path / "up", ["up", "--data", str(tmp_path / "data")], {}) as server,
        Client(server.address) as client,
    ):

        def model(*arguments):
            return pvscope("model", *arguments, "--server", server.address)

        def analysed():
            client.wait(client.upload(tmp_path / "a.jpg", kind="el"))
            report = report_of(server)
            (finding,) = report["findings"] + report["closed_findings"]
            return finding

        client.call(AddReviewRequest(finding_id=analysed()["id"], action="reject", author="Reviewer"))
        refused = model("use", tmp_path / "bad.onnx")
        assert (refused.returncode, "bad.onnx: The file cannot serve" in refused.stderr) == (1, True)
        assert f"judges with {version}+" in model("use", mine).stdout
        finding = analysed()
        assert (finding["model_version"].partition("+")[0], finding["status"]) == (version, "rejected")
        assert metric(server, "pvscope_model_in_use", version=finding["model_version"]) == 1

        assert "60 EL cells: 0 faulty" in model("export", tmp_path / "served").stdout
        assert active_model_in(tmp_path / "served", "el").read_bytes() == mine.read_bytes()
        assert "(shipped)" in model("use", "shipped").stdout
        assert f"    {version}" in model("list").stdout
    pvscope("model", "export", tmp_path / "stored", "--data", tmp_path / "data")
    served, stored = (
        [each.path.read_bytes() for each in read_labelled_set(tmp_path / name)]
        for name in ("served", "stored")
    )
    assert served == stored
