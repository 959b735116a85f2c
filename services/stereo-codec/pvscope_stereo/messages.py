"""Between the domain and the contracts."""

from pvscope.errors import InputError
from pvscope.v1.stereo_pb2 import StereoFigures
from pvscope_stereo.decoder import size_of
from pvscope_stereo.encoder import Encoded
from pvscope_stereo.methods import StereoMethod


def method_of(name: str) -> StereoMethod:
    try:
        return StereoMethod(name or StereoMethod.OURS)
    except ValueError:
        raise InputError(f"{name[:40]!r} is no method. Give one of {', '.join(StereoMethod)}.") from None


def figures_of(encoded: Encoded) -> StereoFigures:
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
