"""Windows bitmaps."""

import io
import struct
from collections.abc import Callable

from PIL import Image
from PIL.BmpImagePlugin import BmpImageFile

from pvscope.pictures.grey import Samples, grey_from_pillow, samples_from_pillow
from pvscope.pictures.orientation import UPRIGHT
from pvscope.pictures.refusals import cut_off
from pvscope.pictures.stored import StoredPicture, check_size

_OS2_HEADER_BYTES = 12
_SHORTEST_FILE = 30
_RUN_LENGTH_CODED = (1, 2)


def parse(data: bytes, max_megapixels: float) -> StoredPicture:
    if len(data) < _SHORTEST_FILE:
        raise cut_off("BMP")
    pixels_start, header_bytes = struct.unpack_from("<II", data, 10)
    is_os2 = header_bytes == _OS2_HEADER_BYTES
    width, signed_height, _planes, bits = struct.unpack_from("<HHHH" if is_os2 else "<iiHH", data, 18)
    height = abs(signed_height)  # Negative where the rows run from the top down.
    check_size(width, height, max_megapixels)

    if not is_os2 and int.from_bytes(data[30:34], "little") in _RUN_LENGTH_CODED:
        pixel_bytes = int.from_bytes(data[34:38], "little")
    else:
        pixel_bytes = (width * bits + 31) // 32 * 4 * height
    if pixels_start + pixel_bytes > len(data):
        raise cut_off("BMP")
    return StoredPicture(
        width,
        height,
        UPRIGHT,
        lambda: _decode(data, grey_from_pillow),
        lambda: _decode(data, samples_from_pillow),
    )


def _decode(data: bytes, convert: Callable[[Image.Image], Samples]) -> Samples:
    # Image.open would apply Pillow's own size limit, which is lower than ours.
    with BmpImageFile(io.BytesIO(data)) as image:
        return convert(image)
