"""The ways to decode the right view of a stereo pair."""

from enum import StrEnum


class StereoMethod(StrEnum):
    OURS = "ours"
    CORRELATION = "correlation"
    EPIPOLAR = "epipolar"
    PLAIN = "plain"
