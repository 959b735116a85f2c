"""What the codec saves, and what that costs in quality."""

import math
from collections import deque
from statistics import fmean

from prometheus_client import Counter, Gauge, Histogram

from pvscope.v1.stereo_pb2 import StereoFigures

_BYTES_IN = Counter("pvscope_stereo_bytes_in", "Bytes of the files that were encoded")
_BYTES_OUT = Counter("pvscope_stereo_bytes_out", "Bytes of the MPO files made from them")
_BYTES_SAVED = Counter("pvscope_stereo_bytes_saved", "Bytes saved against right views at quality 85")
_LOSS = Histogram(
    "pvscope_stereo_loss_db",
    "PSNR that a restored right view lacks against quality 85",
    buckets=(0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, 10),
)
_recent_losses: deque[float] = deque(maxlen=100)
Gauge("pvscope_drift_stereo_loss_db", "The mean loss of this process's last 100 pairs").set_function(
    lambda: fmean(_recent_losses.copy() or [math.nan])
)


def count_pair(figures: StereoFigures) -> None:
    _BYTES_IN.inc(figures.original_bytes)
    _BYTES_OUT.inc(figures.encoded_bytes)
    _BYTES_SAVED.inc(max(figures.reference_bytes - figures.encoded_bytes, 0))
    _LOSS.observe(figures.loss_db)
    _recent_losses.append(figures.loss_db)
