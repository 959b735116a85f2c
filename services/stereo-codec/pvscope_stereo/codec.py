"""The codec with its model and settings, as the event handler, the gRPC servicer and the CLI use it."""

from pvscope.contracts.messages import optional_field
from pvscope.errors import InputError
from pvscope.pictures.grey import size_of
from pvscope.settings import Settings
from pvscope.uploads.options import checked_stereo_options
from pvscope.v1.stereo_pb2 import StereoFigures, StereoOptions
from pvscope_stereo.decoder import Views, decode
from pvscope_stereo.encoder import Encoded, encode, read_file_pair, read_mpo_pair
from pvscope_stereo.methods import StereoMethod
from pvscope_stereo.restoring.restorer import Checkpoint, Restorer


class Codec:
    def __init__(self, settings: Settings) -> None:
        self._max_megapixels = settings.max_megapixels
        self._restorer = Restorer()
        self.model_version = self._restorer.version

    def encode(
        self, left: bytes, right: bytes | None, options: StereoOptions, checkpoint: Checkpoint = lambda: None
    ) -> Encoded:
        """Encode two picture files, or one MPO given as `left` with None as `right`."""
        checked_stereo_options(options)
        limit = self._max_megapixels
        return encode(
            read_mpo_pair(left, limit) if right is None else read_file_pair(left, right, limit),
            self._restorer,
            right_quality=optional_field(options, "right_quality"),
            max_loss_db=optional_field(options, "max_loss_db"),
            checkpoint=checkpoint,
        )

    def decode(
        self, mpo: bytes, method: StereoMethod = StereoMethod.OURS, checkpoint: Checkpoint = lambda: None
    ) -> Views:
        return decode(mpo, method, self._restorer, self._max_megapixels, checkpoint)


def parse_method(name: str) -> StereoMethod:
    """Return the method that a request names. An empty name means the default."""
    try:
        return StereoMethod(name or StereoMethod.OURS)
    except ValueError:
        raise InputError(f"{name[:40]!r} is no method. Give one of {', '.join(StereoMethod)}.") from None


def figures_message(encoded: Encoded) -> StereoFigures:
    width, height = size_of(encoded.views.left)
    return StereoFigures(
        width=width,
        height=height,
        right_quality=encoded.right_quality,
        original_bytes=encoded.original_bytes,
        encoded_bytes=len(encoded.mpo),
        reference_bytes=encoded.reference_bytes,
        loss_db=round(encoded.loss_db, 3),
        plain_loss_db=round(encoded.plain_loss_db, 3),
        warnings=encoded.warnings,
    )
