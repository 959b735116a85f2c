"""The model and the settings put together: what the handler, the servicer and the command line all call."""

from pvscope.contracts.messages import optional_field
from pvscope.settings import Settings
from pvscope.uploads.options import checked_stereo_options
from pvscope.v1.stereo_pb2 import StereoOptions
from pvscope_stereo.decoder import Views, decode
from pvscope_stereo.encoder import Encoded, encode
from pvscope_stereo.methods import StereoMethod
from pvscope_stereo.originals import from_files, from_mpo
from pvscope_stereo.restoring.restorer import Checkpoint, Restorer


class Codec:
    def __init__(self, settings: Settings) -> None:
        self._max_megapixels = settings.max_megapixels
        self._restorer = Restorer()
        self.model_version = self._restorer.version

    def encode(
        self, left: bytes, right: bytes | None, options: StereoOptions, checkpoint: Checkpoint = lambda: None
    ) -> Encoded:
        """Takes two picture files, or one MPO as `left`."""
        checked_stereo_options(options)
        limit = self._max_megapixels
        return encode(
            from_mpo(left, limit) if right is None else from_files(left, right, limit),
            self._restorer,
            right_quality=optional_field(options, "right_quality"),
            max_loss_db=optional_field(options, "max_loss_db"),
            checkpoint=checkpoint,
        )

    def decode(
        self, mpo: bytes, method: StereoMethod = StereoMethod.OURS, checkpoint: Checkpoint = lambda: None
    ) -> Views:
        return decode(mpo, method, self._restorer, self._max_megapixels, checkpoint)
