"""What there is to encode: from two picture files, or from a camera's MPO."""

from dataclasses import dataclass

import numpy as np

from pvscope.errors import InputError
from pvscope.pictures import read_header
from pvscope.pictures.jpeg import JPEG_START
from pvscope.pictures.metadata import upright_metadata
from pvscope.pictures.mpo import check_same_size, is_stereo_mpo
from pvscope.uploads.parts import SIDES, name_view_in_errors
from pvscope_stereo.coded import compress
from pvscope_stereo.colour import Pixels, decode_colour, to_eight_bits, white_level
from pvscope_stereo.decoder import StoredView, read_view, read_views
from pvscope_stereo.labels import Label, labelled, labels_for, labels_of

LEFT_QUALITY = 85

_LONGEST_SIDE = 65500


@dataclass(frozen=True)
class Originals:
    left: StoredView
    """As it will be stored."""
    right: Pixels
    right_labels: list[Label]
    camera_right: StoredView | None
    right_was_jpeg: bool
    size_bytes: int
    warnings: list[str]


def from_mpo(content: bytes, max_megapixels: float) -> Originals:
    left, right = read_views(content, max_megapixels)
    return Originals(left, right.pixels, labels_of(right.jpeg), right, True, len(content), [])


def from_files(left: bytes, right: bytes, max_megapixels: float) -> Originals:
    files = dict(zip(SIDES, (left, right), strict=True))
    check_same_size(*(_checked_size(side, content, max_megapixels) for side, content in files.items()))
    samples, warnings = {}, []
    for side, content in files.items():
        with name_view_in_errors(side):
            samples[side] = decode_colour(content, max_megapixels)
    white = white_level(*samples.values())
    if any(view.dtype != np.uint8 for view in samples.values()):
        warnings.append(
            f"A JPEG holds 8 bits, so the levels from 0 to {white:g} were reduced to those, and the loss "
            "leaves that out. Keep the originals for measurements."
        )

    pixels, labels = {side: to_eight_bits(samples.pop(side), white) for side in SIDES}, {}
    for side, content in files.items():
        labels[side], dropped = labels_for(upright_metadata(content), pixels[side])
        warnings += [
            f"The {side} view's {name} does not fit into an MPO, and is left out." for name in dropped
        ]
    if np.array_equal(pixels["left"], pixels["right"]):
        warnings.append("Both views are the same picture. Check that the right file was given.")
    stored = read_view(labelled(compress(pixels["left"], LEFT_QUALITY), labels["left"]), max_megapixels)
    was_jpeg, size_bytes = right.startswith(JPEG_START), len(left) + len(right)
    return Originals(stored, pixels["right"], labels["right"], None, was_jpeg, size_bytes, warnings)


def _checked_size(side: str, content: bytes, max_megapixels: float) -> tuple[int, int]:
    with name_view_in_errors(side):
        if is_stereo_mpo(content):
            raise InputError("The file is an MPO, which holds both views. Give it alone.")
        header = read_header(content, max_megapixels)
        if max(header.width, header.height) > _LONGEST_SIDE:
            raise InputError(f"A JPEG's sides end at {_LONGEST_SIDE:,} pixels. Scale the picture down.")
    return header.width, header.height
