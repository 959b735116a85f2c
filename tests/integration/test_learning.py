"""What reviews tell of the models, and the set that they give. On SQLite and on a real PostgreSQL."""

import io
import re
from html import unescape

import cv2
import numpy as np
import pytest
from scipy.stats import binomtest

from pvscope.access.rights import Caller, acting_as
from pvscope.contracts.rpc import method_for_request
from pvscope.errors import InputError, NotFoundError
from pvscope.image_models.datasets import read_labelled_set
from pvscope.v1 import learning_pb2 as api
from pvscope.v1.capture_pb2 import Point
from pvscope.v1.el_pb2 import CellPlace
from pvscope.v1.reporter_pb2 import Page
from pvscope_cli.commands.model_export import export_set
from pvscope_reporter.api.operations import LearningApi
from pvscope_reporter.app.gauges import MAX_VERSIONS, ReviewGauges
from pvscope_reporter.app.learning import SAMPLE_SIZE
from tests.support.events import analysed, capture, module, thermal
from tests.support.ir_tables import Table
from tests.support.photos import encoded
from tests.support.reporter import on_sqlite


@pytest.fixture
def call(reporter):
    return lambda request: getattr(LearningApi(reporter.app), method_for_request(request).name)(request)


def taken(reporter, name, *labels, version="v1", at=10, **fields):
    event = analysed(capture(name, **fields), module(*labels), version=version, at=at)
    reporter.take(event)
    return f"{event.capture.id}-0"


def cell(col, *labels):
    return {"action": "relabel", "cell": CellPlace(row=0, col=col), "labels": labels}


def reviewed(reporter, finding_id, *steps, **fields):
    for step in steps:
        reporter.review(finding_id, **({"action": step} if isinstance(step, str) else step) | fields)


def counts(call):
    return {
        (each.kind, each.version): [(share.count, share.total) for share in (each.precision, each.miss_rate)]
        for each in call(api.ListAccuracyRequest()).versions
    }


def test_precision_counts_each_judged_finding_once_by_its_latest_review(reporter, call):
    stories = [
        ["confirm", "confirm", "repaired"],
        ["reject", "confirm"],
        ["confirm", "reject"],
        [cell(0), cell(1)],
        ["confirm", "reopen"],
        [{"action": "comment", "comment": "Odd"}],
        [cell(0)],
    ]
    for number, steps in enumerate(stories):
        reviewed(reporter, taken(reporter, f"{number}.jpg", "crack", "crack"), *steps)
    assert counts(call) == {("el", "v1"): [(2, 4), (0, 0)]}
    (accuracy,) = call(api.ListAccuracyRequest()).versions
    assert accuracy.precision.interval == pytest.approx(
        binomtest(2, 4).proportion_ci(method="wilson"), abs=1e-3
    )
    assert not accuracy.miss_rate.HasField("share")


def test_only_sampled_reviews_count_as_misses_and_a_new_model_starts_afresh(reporter, call):
    frame = thermal(capture("a.jpg", kind="ir"), *["no_anomaly"] * 3, "cell")
    reporter.take(frame)
    add = {"action": "add", "labels": ["diode"]}
    reviewed(reporter, f"{frame.capture.id}-0", add)
    reviewed(reporter, f"{frame.capture.id}-1", add, sampled=True)
    reviewed(reporter, f"{frame.capture.id}-2", "confirm", sampled=True)
    reviewed(reporter, f"{frame.capture.id}-3", "reject", sampled=True)
    assert counts(call) == {("ir", "v1"): [(0, 1), (1, 2)]}

    frame.model_version = "v2"
    frame.analysed_at.FromSeconds(20)
    frame.frame.modules[0].label = "diode"
    reporter.take(frame)
    reviewed(reporter, f"{frame.capture.id}-0", "confirm")
    assert counts(call) == {("ir", "v2"): [(1, 1), (0, 0)], ("ir", "v1"): [(0, 1), (1, 2)]}


@on_sqlite
def test_the_series_are_those_of_the_latest_versions(reporter):
    for number in range(MAX_VERSIONS + 2):
        reviewed(reporter, taken(reporter, f"{number}.jpg", "crack", version=f"v{number}"), "confirm")
    gauges = ReviewGauges(reporter.database)
    gauges.refresh()
    precision, miss_rate, judged = gauges.collect()
    latest = {f"v{number}": 1 for number in range(2, MAX_VERSIONS + 2)}
    assert {each.labels["version"]: each.value for each in precision.samples} == latest
    assert not miss_rate.samples
    assert {(each.labels["sample"], each.value) for each in judged.samples} == {
        ("findings", 1),
        ("healthy", 0),
    }


def test_the_sample_is_of_healthy_verdicts_and_stays_put_under_review(reporter, call):
    frames = [
        thermal(capture(f"{number}.jpg", kind="ir"), "cell", "no_anomaly", "no_anomaly", "no_anomaly")
        for number in range(SAMPLE_SIZE + 5)
    ]
    for frame in frames:
        frame.frame.modules[3].whole = False
    reporter.take(*frames)
    sound = taken(reporter, "sound.jpg")
    taken(reporter, "cracked.jpg", "crack")
    assert [each.id for each in call(api.ListSampleRequest(kind="el")).modules] == [sound]

    first = call(api.ListSampleRequest(kind="ir")).modules
    assert (len(first), {each.module_index for each in first}) == (SAMPLE_SIZE, {1, 2})
    reviewed(reporter, first[0].id, {"action": "add", "labels": ["cell"]}, sampled=True)
    reviewed(reporter, first[1].id, {"action": "add", "labels": ["cell"]})
    again = call(api.ListSampleRequest(kind="ir", page=Page(size=3)))
    assert [(each.id, each.judged) for each in again.modules] == [(first[at].id, at == 0) for at in range(3)]
    assert again.next_page_token


def test_a_token_for_one_site_learns_nothing_of_another(reporter, call):
    finding_id = taken(reporter, "a.jpg", site="north", object_key="originals/a")
    reporter.store.put("originals/a", b"picture")
    reviewed(reporter, finding_id, "confirm", sampled=True)
    asked = api.ListAccuracyRequest(), api.ListSampleRequest(kind="el"), api.ListLabelsRequest()
    assert all(call(request).ByteSize() for request in asked)
    with acting_as(Caller("b", sites=frozenset({"south"}))):
        assert not any(call(request).ByteSize() for request in asked)
        with pytest.raises(NotFoundError):
            call(api.GetOriginalPartRequest(capture_id=finding_id[:32]))


ALL_HEALTHY = {(row, col): [] for row in range(2) for col in range(3)}
CELL_LABELS = [
    ([], ["confirm"], ALL_HEALTHY),
    (["crack", "crack"], ["reject"], ALL_HEALTHY),
    (["crack", "crack"], ["confirm"], {}),
    (["crack"], ["confirm"], {(0, 0): ["crack"]}),
    (["crack"], ["repaired"], {}),
    (["crack"], [{"action": "relabel", "labels": ["pid"]}, "confirm"], {}),
    (["crack", "other"], [cell(0), "confirm"], {(0, 0): [], (0, 1): ["other"]}),
    (["crack"], [cell(2, "hot_spot"), "confirm"], {(0, 2): ["hot_spot"]}),
    (["crack"], [cell(1, "crack"), cell(1, "dark_area")], {(0, 1): ["dark_area"]}),
    (["crack"], [cell(1, "crack"), "reject"], ALL_HEALTHY),
    (["crack"], ["reject", cell(1, "crack")], ALL_HEALTHY | {(0, 1): ["crack"]}),
    (["crack", "crack"], ["reject", "confirm"], {}),
    ([], ["confirm", {"action": "add", "labels": ["crack"]}], {}),
    (["crack"], ["reject", "reopen"], {}),
]


def test_reviews_label_only_the_cells_that_they_vouch_for_also_under_a_later_model(reporter, call):
    for number, (marks, steps, _) in enumerate(CELL_LABELS):
        reviewed(reporter, taken(reporter, str(number), *marks), *steps)
    expected = {str(number): labels for number, (*_, labels) in enumerate(CELL_LABELS) if labels}
    for _ in range(2):
        assert expected == {
            each.capture.name: {(label.cell.row, label.cell.col): label.faults for label in each.labels}
            for each in call(api.ListLabelsRequest()).modules
        }
        reporter.take(*(analysed(capture(name), module("other"), version="v2", at=20) for name in expected))


@on_sqlite
def test_the_export_has_the_reviewed_pictures_cut_from_their_originals(reporter, call, tmp_path):
    levels = np.array([[10, 20, 30], [40, 50, 60]], np.uint8)
    reporter.store.put("originals/el", encoded(levels.repeat(10, 0).repeat(10, 1)))
    for name in ("a.png", "b.png"):
        finding_id = taken(reporter, name, "crack", object_key="originals/el", module="M1", inspection=name)
        reviewed(reporter, finding_id, cell(1, "crack", "dark_area"), author="=Reviewer")
    reviewed(reporter, taken(reporter, "pruned.png", "crack", object_key="originals/gone"), "reject")

    table, matrix = Table().heat_cell(4, 10), io.BytesIO()
    np.save(matrix, table.values())
    reporter.store.put("originals/ir", matrix.getvalue())
    frame = thermal(capture("frame.npy", kind="ir", object_key="originals/ir"))
    for index, outline in enumerate(table.outlines()):
        corners = [Point(x=x, y=y) for x, y in outline.corners]
        frame.frame.modules.add(
            corners=corners, whole=True, label="cell" if 4 <= index <= 6 else "no_anomaly", severity=2
        )
    reporter.take(frame)
    reviewed(reporter, f"{frame.capture.id}-4", "reject", {"action": "relabel", "labels": ["soiling"]})
    reviewed(reporter, f"{frame.capture.id}-5", "confirm", "reject")
    reviewed(reporter, f"{frame.capture.id}-6", "repaired")

    exported = export_set(call, api.ListLabelsRequest(), tmp_path / "set", 10)
    assert (exported.without_labels, [name for name, _ in exported.unreadable]) == (1, ["pruned.png"])
    rows = read_labelled_set(tmp_path / "set")
    assert [each.module for each in rows if each.kind == "el"] == ["default/M1"] * 2
    pictures = {each.faults: cv2.imread(str(each.path), cv2.IMREAD_UNCHANGED) for each in rows}
    assert np.median(pictures["dark_area", "crack"]) == pytest.approx(65535 / 3, abs=1)
    assert pictures["soiling",].max() > 200 > pictures[()].max()
    assert ",'=Reviewer," in (tmp_path / "set" / "labels.csv").read_text()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("2,a.png,el,healthy,M", "format"),
        ("1,a.png,el,,M", "no labels"),
        ("1,a.png,ir,cell diode,M", "no labels"),
        ("1,a.png,el,crack", "no module"),
        ("1,b.png,el,crack,M", "no file"),
    ],
)
def test_a_wrong_line_of_a_set_is_named(tmp_path, line, cause):
    (tmp_path / "a.png").touch()
    (tmp_path / "labels.csv").write_text(f"format,file,kind,labels,module\n{line}\n")
    with pytest.raises(InputError, match=f"labels.csv, line 2: .*{cause}"):
        read_labelled_set(tmp_path)


@on_sqlite
def test_the_page_offers_the_sample_and_shows_what_came_of_it(reporter, web):
    assert "No verdict has been judged yet" in web.get("/models").text
    finding_id = taken(reporter, "<b>.jpg")
    page = web.get("/models").text
    assert "&lt;b&gt;.jpg" in page
    (link,) = map(unescape, re.findall(r'href="(/findings/[^"]+)"', page))
    assert link.startswith(f"/findings/{finding_id}?")
    assert "&sampled=1&next=%2Fmodels" in link

    reviewed(reporter, finding_id, "confirm", sampled=True)
    page = web.get("/models").text
    assert "<b>1 of 1</b> checked" in page
    assert "likely 0 to 79" in page
    assert web.get("/api/v1/models/accuracy").json()["versions"][0]["miss_rate"]["total"] == 1
