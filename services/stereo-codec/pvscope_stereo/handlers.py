"""From a stored pair to its stored MPO."""

import hashlib
from datetime import UTC, datetime

from google.protobuf.message import Message

from pvscope.contracts.messages import optional_field
from pvscope.errors import InputError, NotFoundError
from pvscope.pictures.drawing import as_jpeg
from pvscope.storage.object_store import ObjectStore, put_by_content, put_view
from pvscope.v1.events_pb2 import CaptureRejected, StereoCaptured, StereoEncoded
from pvscope_stereo import views
from pvscope_stereo.codec import Codec
from pvscope_stereo.messages import figures_of
from pvscope_stereo.metrics import count_pair

_PREVIEW_SIDE = 720


class Handlers:
    """Keeps each result in the store, so that an event that comes again needs no originals."""

    def __init__(self, codec: Codec, store: ObjectStore, *, keep_originals: bool) -> None:
        self._codec, self._store, self._keep_originals = codec, store, keep_originals

    def on_captured(self, event: StereoCaptured) -> list[Message]:
        right = optional_field(event, "right")
        keys = [capture.object_key for capture in (event.capture, right) if capture]
        try:
            result = self._result(event, keys)
        except InputError as refusal:
            return [CaptureRejected(capture=event.capture, right=right, reason=str(refusal))]
        if not self._keep_originals:
            for key in keys:
                self._store.delete(key)
        # The captures are this event's: a pair that is sent again may have another module or note.
        result.MergeFrom(StereoEncoded(capture=event.capture, right=right))
        return [result]

    def _result(self, event: StereoCaptured, original_keys: list[str]) -> StereoEncoded:
        request = event.right.id.encode() + b"/" + event.options.SerializeToString(deterministic=True)
        key = f"stereo/results/{event.capture.id}-{hashlib.sha256(request).hexdigest()[:16]}"
        earlier = self._kept(key)
        if earlier and earlier.model_version == self._codec.model_version:
            return earlier
        try:
            files = [self._store.get(original) for original in original_keys]
        except NotFoundError:
            if earlier := self._kept(key):  # Of an older model, or of a duplicate that has just finished.
                return earlier
            raise
        result = self._encoded(event, *files)
        self._store.put(key, result.SerializeToString())
        count_pair(result.figures)
        return result

    def _kept(self, key: str) -> StereoEncoded | None:
        try:
            return StereoEncoded.FromString(self._store.get(key))
        except NotFoundError:
            return None

    def _encoded(self, event: StereoCaptured, left: bytes, right: bytes | None = None) -> StereoEncoded:
        encoded = self._codec.encode(left, right, event.options)
        small = [views.shrunk(view, _PREVIEW_SIDE) for view in (encoded.views.left, encoded.views.right)]
        disparity = views.disparity(*small) * (max(encoded.views.left.shape[:2]) / max(small[0].shape[:2]))
        result = StereoEncoded(
            model_version=self._codec.model_version,
            figures=figures_of(encoded),
            mpo_key=put_by_content(self._store, "stereo", encoded.mpo, ".mpo"),
            side_by_side_key=put_view(self._store, as_jpeg(views.side_by_side(*small))),
            anaglyph_key=put_view(self._store, as_jpeg(views.anaglyph(*small))),
            disparity_key=put_view(self._store, as_jpeg(views.disparity_picture(disparity))),
        )
        result.analysed_at.FromDatetime(datetime.now(UTC))
        return result
