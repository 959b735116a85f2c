"""Faults found, healthy modules flagged, and speed, from files to verdicts, beside Purits' chain.

python -m benchmarks.ir_faults [--part validation] [--tune-purits]

The frames are model-labelled. A faulty module that gets no outline or no verdict counts as missed.
Intervals are over frames.
"""

import argparse
import itertools
import resource
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from benchmarks.baselines import purits
from benchmarks.intervals import ratio_with_interval
from benchmarks.ir_labels import LabelledFrame, labelled_frames, match
from pvscope.contracts.labels import HEALTHY
from pvscope_ir.faults.hotspots import SpotParameters
from pvscope_ir.faults.judge import Conditions, FrameVerdict, Judge
from pvscope_ir.geometry import ViewLimits
from pvscope_ir.outline import ModuleFinder, Outline
from pvscope_ir.pipeline import analyse_frame

_TIMED_SIZE = (640, 512)


@dataclass(frozen=True)
class Answer:
    flagged: set[int]  # indices of labelled modules
    stray: int  # alarms where no module is labelled
    frame_flagged: bool
    seconds: float  # of this process's CPU


Method = Callable[[LabelledFrame], Answer]


def _answer(frame: LabelledFrame, verdict: FrameVerdict, seconds: float) -> Answer:
    matching = match(frame, [module.outline for module in verdict.modules])
    faulty = [module.label not in (None, HEALTHY) for module in verdict.modules]
    flagged = {module for module, outline in matching.pairs if faulty[outline]}
    stray = sum(faulty[outline] for outline in matching.spurious)
    return Answer(flagged, stray, verdict.anomaly_probability >= 0.5, seconds)


def with_found_outlines() -> Method:
    finder, judge = ModuleFinder(), Judge()

    def run(frame: LabelledFrame) -> Answer:
        start = time.process_time()
        judged = analyse_frame(
            frame.read(), finder, judge, conditions=Conditions(), spots=SpotParameters(), view=ViewLimits()
        )
        return _answer(frame, judged.verdict, time.process_time() - start)

    return run


def with_labelled_outlines() -> Method:
    """Return a method that skips outlining, so that the judge alone is scored and timed."""
    judge = Judge()

    def run(frame: LabelledFrame) -> Answer:
        thermogram = frame.read()
        outlines = [Outline(module.corners, module.whole, 1.0) for module in frame.modules]
        start = time.process_time()
        verdict = judge.judge(thermogram.values, thermogram.radiometric, outlines)
        return _answer(frame, verdict, time.process_time() - start)

    return run


def _purits_answer(frame: LabelledFrame, centres: list[list[float]], seconds: float) -> Answer:
    polygons = [module.corners for module in frame.modules] + list(frame.ignore)
    polygons32 = [polygon.astype(np.float32) for polygon in polygons]
    containers = [
        next((i for i, one in enumerate(polygons32) if cv2.pointPolygonTest(one, centre, False) >= 0), None)
        for centre in centres
    ]
    flagged = {
        container for container in containers if container is not None and container < len(frame.modules)
    }
    return Answer(flagged, containers.count(None), bool(centres), seconds)


def by_purits(chosen: purits.Parameters, frame: LabelledFrame) -> Answer:
    start = time.process_time()
    centres = purits.hot_spots(frame.read().values, chosen)
    return _purits_answer(frame, centres, time.process_time() - start)


def tally(frame: LabelledFrame, answer: Answer) -> Counter[str]:
    counts = Counter(module.state for module in frame.modules)
    counts.update(f"{frame.modules[index].state} flagged" for index in answer.flagged)
    counts["stray"] = answer.stray
    # A frame whose worst module is unclear has no right verdict.
    if counts["faulty"] or not counts["unclear"]:
        counts.update({"frames": 1, "frames right": int(answer.frame_flagged == bool(counts["faulty"]))})
    return counts


def _line(counts: Counter[str]) -> str:
    shares = [
        f"{title} {counts[part]}/{counts[whole]} ({counts[part] / max(counts[whole], 1):.1%})"
        for title, part, whole in (
            ("faults found", "faulty flagged", "faulty"),
            ("healthy flagged", "healthy flagged", "healthy"),
            ("frames right", "frames right", "frames"),
        )
    ]
    return f"{', '.join(shares)}, alarms off the modules {counts['stray']}"


def report(name: str, method: Method, frames: list[LabelledFrame]) -> float:
    """Print the figures, and return 640×512 frames a second."""
    method(frames[0])  # a warm-up, so that loading is not timed
    folders: dict[str, Counter[str]] = defaultdict(Counter)
    seconds, recalls, each_frame = [], [], []
    for frame in frames:
        answer = method(frame)
        each_frame.append(counts := tally(frame, answer))
        folders[frame.file.split("/")[0]].update(counts)
        seconds += [answer.seconds] if frame.size == _TIMED_SIZE else []
        recalls += [counts["faulty flagged"] / counts["faulty"]] if counts["faulty"] else []
    print(f"{name}: {_line(sum(folders.values(), Counter()))}")
    for state in ("faulty", "healthy"):
        flagged, present = np.array(
            [[each[f"{state} flagged"], each[state]] for each in each_frame if each[state]]
        ).T
        print(f"  {state} flagged: {ratio_with_interval(100 * flagged, present, '.1f')} %")
    print(f"  faults found, each frame weighing the same: {np.mean(recalls):.1%}")
    for folder, counts in folders.items():
        print(f"  {folder}: {_line(counts)}")
    return len(seconds) / sum(seconds)


def tune_purits() -> None:
    """Show the parameters with the widest gap between faults found and healthy modules flagged."""
    frames = [(frame, frame.read().values) for frame in labelled_frames("validation")]
    results = []
    for iterations, least, threshold in itertools.product((1, 3), (2, 10), (1.5, 2.0, 2.7)):
        chosen = purits.Parameters(iterations, least, threshold=threshold)
        counts: Counter[str] = Counter()
        for frame, values in frames:
            counts.update(tally(frame, _purits_answer(frame, purits.hot_spots(values, chosen), 0)))
        gap = counts["faulty flagged"] / counts["faulty"] - counts["healthy flagged"] / counts["healthy"]
        results.append((gap, f"{chosen}: {_line(counts)}"))
    print(*(line for _, line in sorted(results, reverse=True)), sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=["validation", "test"], default="test")
    parser.add_argument("--tune-purits", action="store_true")
    options = parser.parse_args()
    cv2.setNumThreads(1)
    if options.tune_purits:
        tune_purits()
        return
    frames = labelled_frames(options.part)
    ours = report("pvscope", with_found_outlines(), frames)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    judge_alone = report("pvscope's judge, given the labelled outlines", with_labelled_outlines(), frames)
    theirs = report("Purits, z-score 2.7", partial(by_purits, purits.Parameters()), frames)
    report("Purits, tuned", partial(by_purits, purits.TUNED), frames)
    print(
        f"640×512 frames a second of CPU: pvscope {ours:.1f}, its judge alone {judge_alone:.1f}, "
        f"Purits {theirs:.1f}, ratio {ours / theirs:.2f}"
    )
    print(f"pvscope's peak memory: {peak_mb:.0f} MB")


if __name__ == "__main__":
    main()
