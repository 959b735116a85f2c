"""What each decoder loses on the 14 Middlebury pairs, through the shipped code.

`python -m benchmarks.stereo_quality [--plot docs/stereo.png]`.
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.stereo_pairs import TRAINED_ON, as_file, opened, pair_names, read_pair
from pvscope.options.stereo import stereo_options
from pvscope.options.stereo_methods import StereoMethod
from pvscope.pictures.mpo import split_views
from pvscope.settings import Settings
from pvscope_stereo.codec import Codec
from pvscope_stereo.coded import compress
from pvscope_stereo.encoder import psnr

QUALITIES, PLOTTED_QUALITIES = (65, 70), (35, 50, 65, 70, 78, 85)
CURVES = {
    "ours": ("Ours", "#0072b2", "-o"),
    "epipolar": ("Along epipolar lines", "#009e73", "-s"),
    "correlation": ("By correlation", "#cc79a7", "-^"),
    "plain": ("Plain decode", "#555555", ":x"),
    "ordinary": ("Two ordinary JPEGs, same total size", "#d55e00", "--d"),
}


def measure(codec: Codec, name: str, qualities: Sequence[int]) -> Iterator[dict[str, object]]:
    """Losses are in dB against each view as a JPEG of quality 85."""
    views = read_pair(name)
    reference_db = np.array([psnr(view, opened(as_file(view, "JPEG", quality=85))) for view in views])
    ordinary_bytes, ordinary_losses = [], []
    for quality in range(40, 86, 3):
        jpegs = [compress(view, quality) for view in views]
        ordinary_bytes.append(sum(map(len, jpegs)))
        ordinary_losses.append(
            reference_db - [psnr(view, opened(jpeg)) for view, jpeg in zip(views, jpegs, strict=True)]
        )

    for quality in qualities:
        encoded = codec.encode(*map(as_file, views), stereo_options(quality))
        size, saved = len(encoded.mpo), encoded.reference_bytes - len(encoded.mpo)
        left_loss, right_loss = (
            np.interp(size, ordinary_bytes, each) for each in np.transpose(ordinary_losses)
        )
        yield {
            "pair": name,
            "part": "trained on" if name in TRAINED_ON else "held out",
            "quality": quality,
            "view_saved": 100 * saved / (len(split_views(encoded.mpo)[1]) + saved),
            "file_saved": 100 * saved / encoded.reference_bytes,
            **{
                method.value: reference_db[1] - psnr(views[1], codec.decode(encoded.mpo, method).right)
                for method in StereoMethod
            },
            "ordinary": right_loss,
            "ordinary_left": left_loss,
        }


def plot(results: pd.DataFrame, path: Path) -> None:
    means = results[results.part == "held out"].groupby("quality").mean(numeric_only=True)
    figure = Figure(figsize=(9.5, 4), layout="constrained")
    right, both = figure.subplots(1, 2, sharex=True)
    for column, (label, colour, style) in CURVES.items():
        left_loss = means.ordinary_left if column == "ordinary" else 0
        right.plot(means.file_saved, -means[column], style, color=colour, label=label, markersize=4)
        both.plot(means.file_saved, -(means[column] + left_loss) / 2, style, color=colour, markersize=4)
    for quality, row in means.iterrows():
        right.annotate(
            str(quality), (row.file_saved, -row.ours), (3, 5), textcoords="offset points", color="#0072b2"
        )
    for axes, title in ((right, "The right view"), (both, "Mean of both views")):
        axes.set(title=title, xlabel="Saved on the file (%)", ylabel="PSNR against quality 85 (dB)")
        axes.margins(0.08)
        axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=len(CURVES), fontsize=9, frameon=False)
    figure.suptitle("Means of the ten held-out pairs. The numbers are the right view's quality.", fontsize=10)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path)
    path, codec = parser.parse_args().plot, Codec(Settings())
    qualities = PLOTTED_QUALITIES if path else QUALITIES
    results = pd.DataFrame([row for name in pair_names() for row in measure(codec, name, qualities)])
    print(results[results.quality.isin(QUALITIES)].round(2).to_string(index=False))
    means = (
        pd.concat([results, results.assign(part="all")]).groupby(["quality", "part"]).mean(numeric_only=True)
    )
    print(means.round(2).to_string())
    print(f"Worse than a plain decode: {(results.ours > results.plain).sum()} of {len(results)}")
    if path:
        plot(results, path)


if __name__ == "__main__":
    main()
