"""Thermal files of every format, built around a simulated scene whose temperatures are known."""

import io
import struct

import cv2
import numpy as np
import tifffile
from PIL import Image

KELVIN = 273.15
PLANCK_R1, PLANCK_R2, PLANCK_B, PLANCK_OFFSET = 17000.0, 0.04, 1430.0, -500


def scene(height=48, width=64, seed=0):
    """In °C: rolling ground of 20 to 40 °C, with one hot spot of 55 °C a quarter of the way in."""
    coarse = np.random.default_rng(seed).random((5, 6))
    ground = cv2.resize(coarse, (width, height), interpolation=cv2.INTER_CUBIC)
    celsius = 20 + 20 * (ground - ground.min()) / np.ptp(ground)
    celsius[height // 4 : height // 4 + 3, width // 4 : width // 4 + 3] = 55
    return celsius.round(2)


def levels_of(celsius):
    return ((celsius - celsius.min()) / np.ptp(celsius) * 255).round().astype(np.uint8)


def picture(pixels, file_format="JPEG", **options):
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, file_format, **options)
    return file.getvalue()


def with_segments(jpeg, marker, payloads):
    segments = b"".join(struct.pack(">BBH", 0xFF, marker, len(each) + 2) + each for each in payloads)
    return jpeg[:2] + segments + jpeg[2:]


def pieces(block, size=60_000):
    return [block[start : start + size] for start in range(0, len(block), size)]


def with_xmp(jpeg, **fields):
    attributes = " ".join(f'drone-dji:{name}="{value}"' for name, value in fields.items())
    packet = f"http://ns.adobe.com/xap/1.0/\0<rdf:RDF><rdf:Description {attributes}/></rdf:RDF>"
    return with_segments(jpeg, 0xE1, [packet.encode()])


def flir_jpeg(celsius, order="<", payload="raw", emissivity=0.9, preview=None, size=None, gain=PLANCK_R2):
    """Seen from no distance, with surroundings of 10 °C."""

    def signal(temperature):
        return PLANCK_R1 / PLANCK_R2 / np.expm1(PLANCK_B / (temperature + KELVIN))

    counts = (
        (emissivity * signal(celsius) + (1 - emissivity) * signal(10) - PLANCK_OFFSET).round().astype("u2")
    )
    pixels = {
        "raw": counts.astype(order + "u2").tobytes(),
        "png": picture(counts, "PNG"),
        "swapped png": picture(counts.byteswap(), "PNG"),
    }[payload]
    raw = struct.pack(order + "3H26x", 2, *(size or counts.shape[::-1])) + pixels
    info = bytearray(0x340)
    struct.pack_into(order + "H", info, 0, 2)
    struct.pack_into(order + "8f", info, 0x20, emissivity, 0, 10 + KELVIN, 293, 293, 1, 0, 0.5)
    struct.pack_into(order + "3f", info, 0x58, PLANCK_R1, PLANCK_B, 1)
    struct.pack_into(order + "5f", info, 0x70, 0.006569, 0.01262, -0.002276, -0.00667, 1.9)
    struct.pack_into(order + "if", info, 0x308, PLANCK_OFFSET, gain)
    block = struct.pack(order + "4s16x3I32x", b"FFF\0", 100, 64, 2)
    block += struct.pack(order + "H10xII12x", 0x20, 128, len(info))
    block += struct.pack(order + "H10xII12x", 0x01, 128 + len(info), len(raw))
    parts = pieces(block + info + raw)
    payloads = [b"FLIR\0\x01" + bytes([index, len(parts) - 1]) + part for index, part in enumerate(parts)]
    return with_segments(preview or picture(levels_of(celsius)), 0xE1, payloads)


def dji_jpeg(celsius, preview=None, table=True):
    """640 × 512, from 5 m through a transmission of 0.75, at emissivity 0.95 and 25 °C all round."""
    seen = 0.75 * 0.95 * (celsius + KELVIN) ** 4 + (1 - 0.75 * 0.95) * (25 + KELVIN) ** 4
    raw = (seen**0.25 * 64).round().astype("<u2").tobytes()
    jpeg = preview or picture(levels_of(celsius))
    if table:
        row = np.interp(np.arange(64), [0, 39, 63], [1, 0.75, 0.6]) * 2**14
        header = struct.pack("<HH", 0, 20) + b"\xff" * 252
        jpeg = with_segments(jpeg, 0xE5, [header + np.tile(row.round(), 56).astype("<u2").tobytes()])
    parameters = struct.pack("<8s24x5f204x", b"\xff\xd2\xd1\xffiirp", 25, 5, 0.95, 0.5, 25)
    return with_segments(with_segments(jpeg, 0xE4, [parameters]), 0xE3, pieces(raw))


def tiff(*pages, **options):
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as writer:
        for page in pages:
            writer.write(page, metadata=None, **options)
    return file.getvalue()


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def text(celsius, separator=",", decimal=".", end="\n"):
    return "".join(separator.join(f"{v:.2f}".replace(".", decimal) for v in row) + end for row in celsius)


def irb_block(celsius, run_length=False):
    counts = ((celsius + KELVIN - 200) * 256).round().astype("<u2")
    header = struct.pack("<4H16x3f4xf16x", 2, run_length, *counts.shape[::-1], 0.9, 12, 290, 295)
    block = (header + np.arange(200, 456, dtype="<f4").tobytes()).ljust(1728, b"\0")
    if not run_length:
        return block + counts.tobytes()
    high = (counts >> 8).ravel()
    runs = np.split(high, np.flatnonzero(np.diff(high)) + 1)
    return block + counts.astype(np.uint8).tobytes() + bytes(n for run in runs for n in (len(run), run[0]))


def irb(blocks, chained=False):
    """Frames all listed in the directory, or each followed by the entries of the next."""

    def entry(kind, start, length):
        return struct.pack("<5I12x", kind, 101, 1, start, length)

    count = 2 if chained else len(blocks)
    data = struct.pack("<5s16s3I31x", b"\xffIRB\0", b"VARIOCAM", 100, 64, count)
    if not chained:
        starts = np.cumsum([64 + 32 * count, *map(len, blocks)])
        return data + b"".join(
            [*(entry(1, s, len(b)) for s, b in zip(starts, blocks, strict=False)), *blocks]
        )
    for block in blocks:
        start = len(data) + 64
        data += entry(1, start, len(block)) + entry(4, start + len(block), 64) + block
    return data + entry(1, len(data) + 64, 0) + entry(4, len(data) + 64, 0)


def video(path, frames, codec, rate=10):
    height, width = frames[0].shape
    writer = cv2.VideoWriter(str(path), cv2.CAP_FFMPEG, cv2.VideoWriter.fourcc(*codec), rate, (width, height))
    for frame in frames:
        writer.write(cv2.cvtColor(frame, cv2.COLOR_GRAY2BGR))
    writer.release()
    return path.read_bytes()
