"""Sample the frames of a video as PNG files, with OpenCV's FFmpeg."""

import math
import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import cv2

from pvscope.errors import InputError
from pvscope.pictures.formats import COPY_REMEDY, check_size
from pvscope.pictures.thermograms.model import MAX_FRAMES, too_many_frames

# FFmpeg chooses its demuxer by content and suffix. It is given only these containers, under a file name that
# we choose, so it never sees a playlist or a URL that it would follow.
_CONTAINERS = {
    ".mp4": rb"\x00\x00..ftyp(?!avi[fs]|he[iv]|m[is]f1|crx |M4[ABP] |jp2 |jxl )|\x00...(?:moov|mdat|wide)",
    ".avi": rb"RIFF....AVI ",
    ".mkv": rb"\x1a\x45\xdf\xa3",
    ".wmv": rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11",
}
_DEFAULT_FPS, _MAX_FPS = 30.0, 1000.0
_MAX_DECODED_FRAMES = 1_000_000  # Nine hours at the default rate.
_MIN_DECODED_SHARE = 0.9  # Some containers only estimate their frame count, so this share is enough.
_FEWER_REMEDY = "Lower PVSCOPE_VIDEO_FRAMES_PER_SECOND, or cut the video into parts."
_log_level_lock = threading.Lock()

os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")  # Silences FFmpeg. OpenCV reads it on opening a video.


def is_video(head: bytes) -> bool:
    return _container_suffix(head) is not None


def split(data: bytes, max_megapixels: float, frames_per_second: float) -> Iterator[tuple[int, bytes]]:
    """Yield (frame number in the video, PNG file). A truncated video raises after its readable frames."""
    with _open_video(data) as capture:
        width, height = capture.get(cv2.CAP_PROP_FRAME_WIDTH), capture.get(cv2.CAP_PROP_FRAME_HEIGHT)
        check_size(int(width), int(height), max_megapixels)
        rate = capture.get(cv2.CAP_PROP_FPS)
        rate = rate if 0 < rate <= _MAX_FPS else _DEFAULT_FPS
        step = max(rate / frames_per_second, 1)
        declared = capture.get(cv2.CAP_PROP_FRAME_COUNT)
        if declared / step > MAX_FRAMES:
            raise too_many_frames(_FEWER_REMEDY)
        number, taken, seconds = 0, 0, 0.0
        while capture.grab():
            if number + 0.5 >= taken * step:
                yield number, _as_png(capture, max_megapixels)
                taken += 1
            number += 1
            seconds = capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
            if taken > MAX_FRAMES or number > _MAX_DECODED_FRAMES:
                raise too_many_frames(_FEWER_REMEDY)
        if not number:
            raise _undecodable()
        if max(number, seconds * rate) + 1 < math.floor(_MIN_DECODED_SHARE * declared):
            raise InputError(f"The video breaks off after {number} of {declared:.0f} frames. {COPY_REMEDY}")


def _container_suffix(head: bytes) -> str | None:
    return next((end for end, start in _CONTAINERS.items() if re.match(start, head[:16], re.DOTALL)), None)


@contextmanager
def _open_video(data: bytes) -> Iterator[cv2.VideoCapture]:
    with tempfile.TemporaryDirectory(prefix="pvscope-") as folder:
        path = Path(folder, f"video{_container_suffix(data)}").absolute()
        path.write_bytes(data)
        with _log_level_lock:  # OpenCV has one log level for the whole process.
            level = cv2.utils.logging.getLogLevel()
            cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
            try:
                capture = cv2.VideoCapture(str(path), cv2.CAP_FFMPEG, [cv2.CAP_PROP_N_THREADS, 1])
            finally:
                cv2.utils.logging.setLogLevel(level)
        try:
            if not capture.isOpened():
                raise _undecodable()
            yield capture
        except cv2.error as error:
            raise _undecodable() from error
        finally:
            capture.release()


def _as_png(capture: cv2.VideoCapture, max_megapixels: float) -> bytes:
    decoded, frame = capture.retrieve()
    if not decoded:
        raise _undecodable()
    check_size(frame.shape[1], frame.shape[0], max_megapixels)
    return cv2.imencode(".png", frame)[1].tobytes()


def _undecodable() -> InputError:
    return InputError(
        "The video is damaged, cut off or in a coding that pvscope does not read. "
        "Copy it again, or convert it to MP4 with H.264."
    )
