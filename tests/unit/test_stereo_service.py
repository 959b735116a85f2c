import grpc
import numpy as np
import pytest
from prometheus_client import REGISTRY

from benchmarks.stereo_pairs import as_file, opened
from pvscope.client import decode_stereo, encode_stereo
from pvscope.contracts.rpc import MAX_MESSAGE_BYTES, DeadlineError
from pvscope.errors import NotFoundError, OutageError
from pvscope.pictures.mpo import join_views
from pvscope.runtime.grpc_server import GrpcServer
from pvscope.runtime.service import ServiceContext
from pvscope.settings import Settings
from pvscope.storage.folder import FolderStore
from pvscope.v1 import stereo_pb2 as api
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.events_pb2 import CaptureRejected, StereoCaptured
from pvscope.v1.stereo_pb2_grpc import StereoCodecServiceStub
from pvscope_stereo.codec import Codec
from pvscope_stereo.methods import StereoMethod
from pvscope_stereo.service import build

LEFT, RIGHT = (
    as_file(view, "PNG") for view in np.random.default_rng(0).integers(0, 256, (2, 48, 64, 3), np.uint8)
)
MPO = join_views(*(as_file(opened(view), "JPEG", quality=90) for view in (LEFT, RIGHT)))
CLIENT_MESSAGE_BYTES = 1_100_000


@pytest.fixture
def store(tmp_path):
    store = FolderStore(tmp_path)
    store.prepare()
    return store


def handler(store):
    return build(ServiceContext(Settings(), store, lambda envelope: None)).handlers[StereoCaptured]


def captured(store, *files, **options):
    captures = [Capture(id=str(index) * 32, object_key=f"originals/{index}") for index in range(len(files))]
    for capture, content in zip(captures, files, strict=True):
        store.put(capture.object_key, content)
    return StereoCaptured(**dict(zip(("capture", "right"), captures, strict=False)), options=options)


@pytest.fixture(scope="module")
def stub():
    service = build(ServiceContext(Settings(max_upload_mb=150, workers=1), None, None))
    server = GrpcServer([service.rpc], "127.0.0.1", 0)
    server.open()
    options = [("grpc.max_receive_message_length", CLIENT_MESSAGE_BYTES)]
    with grpc.insecure_channel(f"127.0.0.1:{server.port}", options) as channel:
        yield StereoCodecServiceStub(channel)
    server.stop()


@pytest.mark.parametrize("files", [(LEFT, RIGHT), (MPO,)], ids=["files", "mpo"])
def test_a_pair_is_encoded_into_the_store_and_counted_once(store, files):
    names = [
        f"pvscope_stereo_{name}"
        for name in ("bytes_in_total", "bytes_out_total", "bytes_saved_total", "loss_db_sum")
    ]
    before = np.array([REGISTRY.get_sample_value(name) for name in names])
    event, handle = captured(store, *files), handler(store)
    (result,) = handle(event)
    assert handle(event) == [result]

    figures, mpo = result.figures, store.get(result.mpo_key)
    assert (result.capture, result.HasField("right")) == (event.capture, len(files) == 2)
    assert Codec(Settings()).decode(mpo).right.shape == (figures.height, figures.width, 3)
    keys = result.side_by_side_key, result.anaglyph_key, result.disparity_key
    assert [opened(store.get(key)).shape[1] for key in keys] == [128, 64, 64]
    assert store.get(event.capture.object_key) == files[0]
    counted = [REGISTRY.get_sample_value(name) for name in names] - before
    assert counted == pytest.approx(
        [sum(map(len, files)), len(mpo), figures.reference_bytes - len(mpo), figures.loss_db]
    )
    assert np.isfinite(REGISTRY.get_sample_value("pvscope_drift_stereo_loss_db"))


def test_other_options_give_another_result(store):
    results = [handler(store)(captured(store, LEFT, RIGHT, right_quality=quality))[0] for quality in (50, 70)]
    assert [result.figures.right_quality for result in results] == [50, 70]


def test_an_event_gives_the_same_result_once_its_originals_are_gone(store, monkeypatch):
    monkeypatch.setenv("PVSCOPE_STEREO_KEEP_ORIGINALS", "false")
    event = captured(store, LEFT, RIGHT)
    first = handler(store)(event)
    for capture in (event.capture, event.right):
        with pytest.raises(NotFoundError):
            store.get(capture.object_key)
    assert handler(store)(event) == first

    monkeypatch.setattr(
        "pvscope_stereo.restoring.restorer.open_model", lambda path, name: (None, "a later model")
    )
    assert handler(store)(event) == first
    event.capture.note = "sent again"
    assert handler(store)(event)[0].capture.note == "sent again"


def test_originals_outlive_a_refusal_and_a_result_that_was_not_stored(store, monkeypatch):
    monkeypatch.setenv("PVSCOPE_STEREO_KEEP_ORIGINALS", "false")
    event = captured(store, LEFT, RIGHT[:-20])
    (refusal,) = handler(store)(event)
    assert refusal == CaptureRejected(capture=event.capture, right=event.right, reason=refusal.reason)
    assert "right view" in refusal.reason
    assert store.get(event.capture.object_key) == LEFT

    event, put = captured(store, LEFT, RIGHT), store.put

    def failing(key, data):
        if "results" in key:
            raise OutageError("The store is away.")
        put(key, data)

    monkeypatch.setattr(store, "put", failing)
    with pytest.raises(OutageError):
        handler(store)(event)
    assert store.get(event.right.object_key) == RIGHT


def test_files_larger_than_a_message_go_both_ways(stub):
    encoded = encode_stereo(stub, LEFT + bytes(MAX_MESSAGE_BYTES), RIGHT, api.StereoOptions(right_quality=50))
    assert encoded.figures.original_bytes > MAX_MESSAGE_BYTES
    assert encoded.mpo == Codec(Settings()).encode(LEFT, RIGHT, api.StereoOptions(right_quality=50)).mpo
    assert np.array_equal(
        opened(decode_stereo(stub, encoded.mpo).right), Codec(Settings()).decode(encoded.mpo).right
    )

    views = np.random.default_rng(0).integers(0, 256, (2, 600, 800, 3), np.uint8)
    jpegs = [as_file(view, "JPEG", quality=100, subsampling=0) for view in views]
    decoded = decode_stereo(stub, join_views(*jpegs), "plain")
    for png, jpeg in zip((decoded.left, decoded.right), jpegs, strict=True):
        assert len(png) > CLIENT_MESSAGE_BYTES
        assert np.array_equal(opened(png), opened(jpeg))


def sent(stub, *parts):
    return list(stub.Encode(iter([api.EncodeRequest(**part) for part in parts])))


@pytest.mark.parametrize(
    ("call", "code", "cause"),
    [
        (lambda stub: sent(stub), "INVALID_ARGUMENT", "no header"),
        (
            lambda stub: sent(stub, {"header": {"left_bytes": 9}}, {"chunk": b"short"}),
            "INVALID_ARGUMENT",
            "9 bytes",
        ),
        (lambda stub: sent(stub, {"header": {"right_bytes": 2**40}}), "RESOURCE_EXHAUSTED", "MAX_UPLOAD_MB"),
        (lambda stub: encode_stereo(stub, LEFT), "INVALID_ARGUMENT", "no MPO"),
        (
            lambda stub: encode_stereo(stub, MPO, None, api.StereoOptions(right_quality=0)),
            "INVALID_ARGUMENT",
            "quality",
        ),
        (lambda stub: decode_stereo(stub, MPO, "magic"), "INVALID_ARGUMENT", "epipolar"),
    ],
)
def test_a_bad_call_gets_its_status_and_cause(stub, call, code, cause):
    with pytest.raises(grpc.RpcError) as failure:
        call(stub)
    assert failure.value.code().name == code
    assert cause in failure.value.details()


@pytest.mark.parametrize("method", [method for method in StereoMethod if method != "plain"])
def test_work_ends_when_the_caller_has_left(method):
    def checkpoint():
        raise DeadlineError

    with pytest.raises(DeadlineError):
        Codec(Settings()).decode(MPO, method, checkpoint)
