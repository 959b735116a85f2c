"""How far pvscope's temperatures are from the vendors', how well palettes are undone, and the time to read.

python -m benchmarks.ir_temperatures
"""

import io
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.stats import spearmanr

from pvscope.errors import CannotJudgeError
from pvscope.image_models.datasets import data_folder
from pvscope.pictures import decode_samples
from pvscope.pictures.thermograms import read_thermogram
from pvscope.pictures.thermograms.false_colour import from_picture

Values = NDArray[np.floating]
Pair = tuple[str, Values, Values]  # A file's name, our temperatures, the vendor's.

MEGAPIXELS = 250
FLIR_TARGET_K, DJI_TARGET_K, DELTA_T_TARGET = 0.2, 1.0, 0.05
FLIR_CLAMPED_BELOW_C = -39.5  # FLIR Tools writes about -40 °C for anything colder.
REPEATS = 20
TIMED = {
    "FLIR": "pv_india_xt2/radiometric/DJI_0002_R.JPG",
    "DJI": "pv_m3t_rjpeg/DJI_20250829140924_0508_T.JPG",
    "grey JPEG": "pv_xt2_grey_flight/DJI_345_T.JPG",
    "false-colour JPEG": "pv_india_xt2/false_colour/1317.jpg",
    ".irb, 640 × 480": "infratec_irb/AB020300.irb",
}


def flir_references(data: Path) -> Iterator[tuple[Path, Values]]:
    """Yield each picture, and its temperatures as FLIR Tools exported them."""
    folder = data / "ir" / "flir_with_reference"
    with zipfile.ZipFile(folder / "flir_tools_csv.zip") as archive:
        for name in sorted(archive.namelist()):
            text = archive.read(name).decode("utf-8-sig").replace(",", " ")
            yield (folder / name).with_suffix(".jpg"), np.loadtxt(io.StringIO(text))


def flir_pairs(data: Path) -> Iterator[Pair]:
    for file, theirs in flir_references(data):
        frame, measured = read_thermogram(file.read_bytes(), MEGAPIXELS), theirs > FLIR_CLAMPED_BELOW_C
        yield file.stem, frame.values[measured], theirs[measured]


def dji_pairs(data: Path) -> Iterator[Pair]:
    for folder in (data / "ir" / "dji_rjpeg_cameras", data / "ir" / "pv_m3t_rjpeg"):
        for name, theirs in sorted(np.load(folder / "sdk_celsius_every4th.npz").items()):
            frame = read_thermogram((folder / name).read_bytes(), MEGAPIXELS)
            if frame.radiometric:
                yield name, frame.values[::4, ::4].ravel(), theirs.ravel()
            else:
                print(f"{name:42} no temperatures")


def delta_t_error(ours: Values, theirs: Values) -> float:
    """Return our relative error in the rise from the median to the vendor's hottest pixel."""
    hottest = theirs.argmax()
    return float((ours[hottest] - np.median(ours)) / (theirs[hottest] - np.median(theirs)) - 1)


def report_errors(vendor: str, pairs: Iterator[Pair], target_k: float) -> None:
    print(f"\n{vendor:42} mean error, worst pixel, ΔT error")
    means, deltas = [], []
    for name, ours, theirs in pairs:
        errors = np.abs(ours - theirs)
        means.append(errors.mean())
        deltas.append(delta_t_error(ours, theirs))
        print(f"{name[:42]:42} {errors.mean():6.3f} K {errors.max():6.2f} K {deltas[-1]:+8.2%}")
    print(
        f"{len(means)} files: mean {np.mean(means):.4f} K, worst file {max(means):.4f} K "
        f"(target {target_k} K), worst ΔT {np.abs(deltas).max():.2%} (target {DELTA_T_TARGET:.0%})"
    )


def report_palettes(data: Path) -> None:
    """Invert the palette of each radiometric JPEG's preview, and compare the result with its raw data."""
    print("\nRank correlation of undone previews with the raw data")
    correlations = []
    for path in sorted(path for path in (data / "ir").rglob("*") if path.suffix.lower() == ".jpg"):
        content = path.read_bytes()
        if b"FLIR\0" not in content[:70_000] and path.parent.name != "dji_rjpeg_cameras":
            continue
        raw = read_thermogram(content, MEGAPIXELS).values
        try:
            undone = from_picture(decode_samples(content, MEGAPIXELS))
        except CannotJudgeError:
            print(f"{path.name[:42]:42} refused")
            continue
        if "false-colour" in undone.why_no_temperatures:
            rows, columns = (
                (np.arange(n) + 0.5) * m // n for n, m in zip(raw.shape, undone.values.shape, strict=True)
            )
            shown = undone.values[np.ix_(rows.astype(int), columns.astype(int))]
            correlations.append(spearmanr(shown[::2, ::2].ravel(), raw[::2, ::2].ravel()).statistic)
            print(f"{path.name[:42]:42} {correlations[-1]:6.3f}")
    print(f"{len(correlations)} previews: median {np.median(correlations):.3f}")


def report_photos(data: Path) -> None:
    photos = [
        path for path in (data / "stereo").rglob("*") if path.suffix.lower() in (".png", ".jpg", ".mpo")
    ]
    refused = 0
    for path in photos:
        try:
            read_thermogram(path.read_bytes(), MEGAPIXELS)
            print(f"not refused: {path.relative_to(data)}")
        except CannotJudgeError:
            refused += 1
    print(f"\nOrdinary colour photos refused: {refused} of {len(photos)}")


def report_times(data: Path) -> None:
    files = {name: (data / "ir" / path).read_bytes() for name, path in TIMED.items()}
    text = io.BytesIO()
    np.savetxt(text, read_thermogram(files["FLIR"], MEGAPIXELS).values, "%.2f", ",")
    print("\nCPU time to read a 640 × 512 frame")
    for name, content in (files | {"CSV": text.getvalue()}).items():
        read_thermogram(content, MEGAPIXELS)
        start = time.process_time()
        for _ in range(REPEATS):
            read_thermogram(content, MEGAPIXELS)
        print(f"{name:42} {(time.process_time() - start) / REPEATS * 1000:6.1f} ms")


def main() -> None:
    data = data_folder()
    report_errors("Against FLIR Tools", flir_pairs(data), FLIR_TARGET_K)
    report_errors("Against DJI's Thermal SDK", dji_pairs(data), DJI_TARGET_K)
    report_palettes(data)
    report_photos(data)
    report_times(data)


if __name__ == "__main__":
    main()
