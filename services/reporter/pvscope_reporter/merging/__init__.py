"""One finding a module, however many frames show it."""

from pvscope_reporter.merging.frames import Frame, FrameHead, Merged, SeenModule
from pvscope_reporter.merging.merger import Merger

__all__ = ["Frame", "FrameHead", "Merged", "Merger", "SeenModule"]
