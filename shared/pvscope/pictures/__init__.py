"""Read JPEG, PNG, TIFF, BMP and WebP files. Safe in several threads; any bad file raises InputError."""

from pvscope.pictures.decoding import PictureHeader, decode_grey, decode_samples, read_header
from pvscope.pictures.formats import PICTURE_ENDINGS, looks_like_picture

__all__ = [
    "PICTURE_ENDINGS",
    "PictureHeader",
    "decode_grey",
    "decode_samples",
    "looks_like_picture",
    "read_header",
]
