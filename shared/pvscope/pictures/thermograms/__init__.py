"""Read the files of thermal cameras. Safe in several threads; any bad file raises InputError."""

from pvscope.pictures.thermograms.model import Overrides, Pose, Thermogram
from pvscope.pictures.thermograms.reading import is_thermal, looks_like_thermal, read_thermogram, split_frames

__all__ = [
    "Overrides",
    "Pose",
    "Thermogram",
    "is_thermal",
    "looks_like_thermal",
    "read_thermogram",
    "split_frames",
]
