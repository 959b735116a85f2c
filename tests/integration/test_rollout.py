"""Rolling an image model out and back."""

import json

import numpy as np
import pytest
from prometheus_client import REGISTRY

from pvscope.access.rights import Caller, acting_as
from pvscope.errors import ForbiddenError, InputError, NotFoundError
from pvscope.image_models.drift import MIN_WINDOW_SIZE, reference_path
from pvscope.image_models.model_checks import check_model
from pvscope.image_models.registry import ModelRegistry
from pvscope.image_models.rollout import Rollout
from pvscope.settings import Settings
from pvscope.storage.folder import FolderStore
from pvscope.v1.el_pb2 import GridHints
from pvscope.v1.learning_pb2 import AdminAddModelRequest
from pvscope_el import analyser, cell_judge
from pvscope_ir import crops
from pvscope_ir.analyser import FrameAnalyser
from pvscope_reporter.app.rollout import add_model, use_model
from tests.support.el_cells import broken_corner, drawn_cell
from tests.support.models import variant


@pytest.fixture
def store(tmp_path):
    store = FolderStore(tmp_path / "objects")
    store.prepare()
    return store


def added(store, path):
    request = AdminAddModelRequest(model=path.read_bytes(), reference=reference_path(path).read_bytes())
    return add_model(store, request).version


def noticed(rollout, store, kind):
    rollout.follow()
    rollout.report()
    return ModelRegistry(store, kind).serving()


def test_a_service_follows_the_choice_and_exports_only_the_version_in_use(store, tmp_path):
    service = FrameAnalyser(Settings(), monitored=True)
    rollout, first = Rollout(store, "ir", service), service.model_version
    assert noticed(rollout, store, "ir").source == "shipped"
    in_hand, version = service.pinned(), added(store, variant(crops.SHIPPED_MODEL, tmp_path)[0])
    assert noticed(rollout, store, "ir").results_version == first

    use_model(store, version, "")
    assert not noticed(rollout, store, "ir").HasField("input_shift")
    assert version in service.model_version
    assert in_hand.model_version == first
    for _ in range(MIN_WINDOW_SIZE):
        service.monitor.add([9, 9, 9, 9], 0.4)
    serving, labels = noticed(rollout, store, "ir"), {"kind": "ir", "version": service.model_version}
    assert (serving.source, serving.input_shift > 1) == ("rollout", True)
    assert REGISTRY.get_sample_value("pvscope_drift_input_shift", labels) > 1
    assert REGISTRY.get_sample_value("pvscope_drift_score_shift", labels) > 1

    use_model(store, "shipped", "")
    assert noticed(rollout, store, "ir").results_version == first
    assert REGISTRY.get_sample_value("pvscope_drift_input_shift", labels) is None


def test_the_setting_stands_in_for_the_shipped_model_and_damage_in_the_store_changes_nothing(
    store, tmp_path, monkeypatch
):
    by_setting, own_version = variant(cell_judge.SHIPPED_MODEL, tmp_path, "a")
    monkeypatch.setenv("PVSCOPE_EL_MODEL", str(by_setting))
    service = analyser.PhotoAnalyser(Settings(), monitored=True)
    rollout = Rollout(store, "el", service, by_setting=service.by_setting)
    version = added(store, variant(cell_judge.SHIPPED_MODEL, tmp_path, "b")[0])
    use_model(store, version, "el")
    store.put(f"models/el/{version}.onnx", b"damaged")
    serving = noticed(rollout, store, "el")
    assert (serving.source, serving.choice, serving.has_reference) == ("setting", version, True)
    assert "cannot serve" in serving.problem
    assert service.model_version.startswith(own_version)
    assert REGISTRY.get_sample_value("pvscope_model_refused", {"kind": "el"}) == 1

    store.put("models/el/choice.json", json.dumps({"format": 2}).encode())
    assert "later pvscope" in noticed(rollout, store, "el").problem
    use_model(store, "shipped", "el")
    assert not noticed(rollout, store, "el").problem


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (cell_judge.SHIPPED_MODEL.read_bytes()[:100_000], "cannot run it"),
        (cell_judge.SHIPPED_MODEL.with_name("regions.onnx").read_bytes(), "6 probabilities"),
        (crops.SHIPPED_MODEL.with_name("outlines.onnx").read_bytes(), "neither"),
    ],
    ids=["cut short", "regions", "outlines"],
)
def test_a_file_that_cannot_serve_is_refused(content, cause):
    with pytest.raises(InputError, match=cause):
        check_model(content)


def test_wrong_choices_are_refused_and_store_nothing(store, tmp_path):
    path, version = variant(crops.SHIPPED_MODEL, tmp_path)
    reference_path(path).write_bytes(reference_path(crops.SHIPPED_MODEL).read_bytes())
    with pytest.raises(InputError, match="another model"):
        added(store, path)
    with pytest.raises(NotFoundError, match="no model"):
        use_model(store, version, "")
    for wrong in (("../x", ""), (version, "el"), ("shipped", "stereo")):
        with pytest.raises(InputError):
            use_model(store, *wrong)
    for who in (Caller("a", frozenset({"review"})), Caller("b", sites=frozenset({"north"}))):
        with acting_as(who), pytest.raises(ForbiddenError):
            use_model(store, "shipped", "el")
    assert not list(store.listing("models"))


def test_without_the_region_model_a_broken_cell_does_not_pass_as_harmless(monkeypatch):
    monkeypatch.setenv("PVSCOPE_EL_REGIONS", "false")
    service = analyser.PhotoAnalyser(Settings())
    grey = np.block(
        [[broken_corner(drawn_cell()), drawn_cell(1), drawn_cell(2)], [*map(drawn_cell, (3, 4, 5))]]
    )
    height, width = grey.shape
    corners = [{"x": x, "y": y} for x in (0, width - 1) for y in (0, height - 1)]
    (module,) = service.modules(grey, GridHints(rows=2, cols=3, corners=corners))
    assert service.model_version.endswith("+no-regions")
    assert not any(cell.verdict.regions for cell in module.cells)
    assert module.rating.severity == 2
    assert "region model is off" in module.warnings[-1]
