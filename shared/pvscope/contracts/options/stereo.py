"""What a user may ask of a stereo pair. Checked at upload, so that a slip does not cost a whole flight."""

from pvscope.errors import InputError
from pvscope.v1.stereo_pb2 import StereoOptions

QUALITY_RANGE = (1, 100)
LOSS_RANGE_DB = (0, 20)


def stereo_options(right_quality: int | None = None, max_loss_db: float | None = None) -> StereoOptions:
    _check(right_quality, max_loss_db)
    return StereoOptions(right_quality=right_quality, max_loss_db=max_loss_db)


def checked_stereo_options(options: StereoOptions) -> StereoOptions:
    _check(
        options.right_quality if options.HasField("right_quality") else None,
        options.max_loss_db if options.HasField("max_loss_db") else None,
    )
    return options


def _check(right_quality: int | None, max_loss_db: float | None) -> None:
    if right_quality is not None and max_loss_db is not None:
        raise InputError("The right view has both a quality and a greatest loss. Give one of them.")
    for name, value, (least, greatest) in (
        ("JPEG quality", right_quality, QUALITY_RANGE),
        ("loss in dB", max_loss_db, LOSS_RANGE_DB),
    ):
        if value is not None and not least <= value <= greatest:
            raise InputError(f"{value} is no possible {name}. Give a value from {least} to {greatest}.")
