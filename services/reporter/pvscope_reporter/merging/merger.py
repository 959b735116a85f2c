"""Gathers an inspection's sightings by physical module."""

from collections.abc import Callable, Sequence

from pvscope_reporter.merging.frames import Frame, FrameHead, Merged


class Merger:
    def merge(self, heads: Sequence[FrameHead], load: Callable[[str], Frame]) -> list[Merged]:
        return [
            Merged((key, index), ((key, index),), 0, False, module.ground)
            for key in sorted(head.key for head in heads if head.has_faults)
            for index, module in enumerate(load(key).modules)
            if module.faulty
        ]
