"""What each decoder loses on the 14 Middlebury pairs, and ours on three cameras' files.

    python -m benchmarks.stereo_quality [--plot docs/stereo.png]

Intervals are over pairs. Grisanti's decoders ship with pvscope, so all run through the same codec.
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.intervals import mean_with_interval
from benchmarks.stereo_pairs import TRAINED_ON, as_file, camera_files, opened, pair_names, read_pair
from pvscope.pictures.mpo import split_views
from pvscope.settings import Settings
from pvscope.uploads.options import stereo_options
from pvscope_stereo.codec import Codec
from pvscope_stereo.compression import compress
from pvscope_stereo.encoder import psnr
from pvscope_stereo.methods import StereoMethod

QUALITIES, PLOTTED_QUALITIES = (65, 70), (35, 50, 65, 70, 78, 85)
RESTORING = ("ours", "epipolar", "correlation")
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
        # The encoder has restored the view already, exactly as a decode does.
        rights = {
            method.value: (
                encoded.views if method is StereoMethod.OURS else codec.decode(encoded.mpo, method)
            ).right
            for method in StereoMethod
        }
        yield {
            "held_out": name not in TRAINED_ON,
            "quality": quality,
            "view_saved": 100 * saved / (len(split_views(encoded.mpo)[1]) + saved),
            "file_saved": 100 * saved / encoded.reference_bytes,
            **{method: reference_db[1] - psnr(views[1], right) for method, right in rights.items()},
            "ordinary": right_loss,
            "ordinary_left": left_loss,
        }


def plot(results: pd.DataFrame, path: Path) -> None:
    means = results[results.held_out].groupby("quality").mean()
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
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def losses(pairs: pd.DataFrame) -> dict[str, object]:
    return {
        **{method: mean_with_interval(pairs[method], ".2f") for method in CURVES},
        "ordinary less ours": mean_with_interval(pairs.ordinary - pairs.ours, ".2f"),
        "ours, the worst pair": f"{pairs.ours.max():.2f}",
        "% saved of the right view": f"{pairs.view_saved.mean():.0f}",
        "% saved of the file": f"{pairs.file_saved.mean():.0f}",
    }


def defeats(pairs: pd.DataFrame) -> dict[str, object]:
    return {
        **{f"{method} is worse than plain": (pairs[method] > pairs.plain).sum() for method in RESTORING},
        "ordinary beats ours in the right view": (pairs.ordinary < pairs.ours).sum(),
        "  by at most, dB": f"{max((pairs.ours - pairs.ordinary).max(), 0):.1f}",
        "ordinary beats ours in the mean of both": (pairs.ordinary + pairs.ordinary_left < pairs.ours).sum(),
    }


def report_cameras(codec: Codec) -> None:
    print("\nCameras' files at quality 65")
    for file in camera_files():
        encoded = codec.encode(file.read_bytes(), None, stereo_options(65))
        print(
            f"  {file.name}: {1 - len(encoded.mpo) / encoded.original_bytes:.0%} smaller, "
            f"{encoded.loss_db:.1f} dB lost, {encoded.plain_loss_db:.1f} in a plain decode"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, default=Path("out/bench/stereo.png"))
    path, codec = parser.parse_args().plot, Codec(Settings())
    results = pd.DataFrame(
        row
        for name in pair_names()
        for row in measure(codec, name, QUALITIES if name in TRAINED_ON else PLOTTED_QUALITIES)
    )
    held_out = results[results.held_out]
    for title, pairs, figures, qualities in (
        ("Mean dB lost in the right view, the ten held-out pairs", held_out, losses, QUALITIES),
        ("The same, all 14 pairs", results, losses, QUALITIES),
        ("Of the ten held-out pairs, those in which", held_out, defeats, PLOTTED_QUALITIES),
    ):
        table = {f"quality {quality}": figures(pairs[pairs.quality == quality]) for quality in qualities}
        print(f"\n{title}\n{pd.DataFrame(table).to_string()}")
    report_cameras(codec)
    plot(results, path)
    print(f"\nThe plot is in {path}")


if __name__ == "__main__":
    main()
