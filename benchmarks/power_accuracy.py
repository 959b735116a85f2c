"""Power and series resistance against measurements: python -m benchmarks.power_accuracy [--baselines]

Each of four folds leaves out one UCF module and a quarter of the elpvpower groups, and fits one model to the
rest of both. That scores the recipe. The shipped file is scored on the held-out part, which is one fold.
"""

import sys
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from benchmarks.power_data import Photo, labelled_photos
from benchmarks.power_fit import UNFITTED, examples_of
from pvscope_power.calibration import Calibration
from pvscope_power.estimator import PowerEstimator
from pvscope_power.fitting import fit_calibration, fit_response
from pvscope_power.results import Floats

Folds = list[tuple[list[Photo], list[Photo]]]
_FOLDS = 4


def folds_of(photos: list[Photo]) -> Folds:
    held_out = next(photo.group for photo in photos if photo.source == "ucf" and photo.held_out)
    serials = [*sorted({photo.group for photo in photos if photo.source == "ucf"} - {held_out}), held_out]
    groups = sorted({photo.group for photo in photos if photo.source != "ucf"})
    outs = [{serials[fold], *groups[fold::_FOLDS]} for fold in range(_FOLDS)]
    return [
        (
            [photo for photo in photos if photo.group not in out],
            [photo for photo in photos if photo.group in out],
        )
        for out in outs
    ]


def estimates(calibration: Calibration | None, photos: Sequence[Photo]) -> pd.DataFrame:
    estimator, rows = PowerEstimator(calibration), []
    for photo in photos:
        power = estimator.estimate(photo.picture, photo.module_type)
        low, high = power.interval
        rows.append(
            {
                "source": photo.source,
                "group": photo.group,
                "measured": photo.relative_power,
                "estimated": power.relative_power,
                "error": abs(power.relative_power - photo.relative_power),
                "covered": low <= photo.relative_power <= high,
                "width": high - low,
                "measured_ohm": photo.series_resistance_ohm,
                "estimated_ohm": power.series_resistance_ohm,
            }
        )
    return pd.DataFrame(rows).astype({"measured_ohm": float, "estimated_ohm": float})


def report(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}")
    for source, rows in table.groupby("source"):
        print(
            f"  {source}: {len(rows)} photos of {rows.group.nunique()} groups, MAE {rows.error.mean():.2%} "
            f"({rows.groupby('group').error.mean().mean():.2%} by group), "
            f"coverage {rows.covered.mean():.0%} at a width of {rows.width.mean():.3f}"
        )


def report_ucf(table: pd.DataFrame) -> None:
    ucf = table[table.source == "ucf"]
    for serial, rows in ucf.groupby("group"):
        course = ""
        if len(rows) > 2:
            slope = np.polyfit(rows.measured, rows.estimated, 1)[0]
            course = f", r {rows.measured.corr(rows.estimated):.2f}, slope {slope:.2f}"
        print(
            f"  {serial}: {len(rows)} photos, "
            f"measured {rows.measured.max():.3f} to {rows.measured.min():.3f}, "
            f"estimated {rows.estimated.max():.3f} to {rows.estimated.min():.3f}{course}"
        )
    errors = (ucf.estimated_ohm - ucf.measured_ohm).abs()
    print(
        f"  Series resistance: nMAE {errors.mean() / ucf.measured_ohm.mean():.4f}, {errors.isna().sum()} null"
    )


def report_power(name: str, method: Callable[[list[Photo], list[Photo]], Floats], folds: Folds) -> None:
    rows = pd.DataFrame(
        (photo.source, photo.held_out, abs(estimate - photo.relative_power))
        for train, test in folds
        for photo, estimate in zip(test, method(train, test), strict=True)
    ).set_axis(["source", "held_out", "error"], axis=1)
    figures = (
        f"{source} {each.error.mean():.2%} (held out {each.error[each.held_out].mean():.2%})"
        for source, each in rows.groupby("source")
    )
    print(f"  {name}: {', '.join(figures)}")


def report_resistance(name: str, method: Callable[[list[Photo], list[Photo]], Floats], folds: Folds) -> None:
    figures = []
    for train, test in folds:
        train, test = ([photo for photo in part if photo.series_resistance_ohm] for part in (train, test))
        ohms = np.array([photo.series_resistance_ohm for photo in test])
        figures.append(np.array([np.abs(method(train, test) - ohms), ohms]))
    every, held_out = (np.divide(*part.mean(axis=1)) for part in (np.hstack(figures), figures[-1]))
    print(f"  Series resistance, {name}: nMAE {every:.4f} (held out {held_out:.4f})")


def report_baselines(folds: Folds) -> None:
    from benchmarks import power_baselines as baselines

    print("\nBaselines on the same folds, MAE")
    report_power("the mean", baselines.mean_power, folds)
    report_power(
        "the circuit, unfitted", lambda _, test: estimates(UNFITTED, test).estimated.to_numpy(), folds
    )
    report_power("Giacalone's dark pixels", baselines.dark_pixel_rule, folds)
    report_power("Ozturk's substring network", baselines.substring_network, folds)
    report_power("frozen features", baselines.image_regression, folds)
    report_resistance(
        "the mean", lambda train, _: np.mean([each.series_resistance_ohm for each in train]), folds
    )
    report_resistance(
        "frozen features",
        lambda train, test: baselines.image_regression(train, test, "series_resistance_ohm"),
        folds,
    )


def main() -> None:
    photos = labelled_photos()
    layouts = Counter(f"{photo.source} {photo.picture.rows}x{photo.picture.cols}" for photo in photos)
    print(f"All {len(photos)} labelled photos are judged: {dict(layouts)}")
    folds = folds_of(photos)
    shipped = estimates(None, [photo for photo in photos if photo.held_out])
    report("The shipped file on the held-out part", shipped)
    report_ucf(shipped)
    crossed = pd.concat(
        (estimates(fit_calibration(examples_of(train), UNFITTED).calibration, test) for train, test in folds),
        ignore_index=True,
    )
    report("The recipe, cross-validated", crossed)
    report_ucf(crossed)
    for source in ("ucf", "elpvpower"):
        response = fit_response(
            examples_of([each for each in photos if each.source == source]), UNFITTED.response
        )
        other = estimates(
            UNFITTED.model_copy(update={"response": response}),
            [each for each in photos if each.source != source],
        )
        print(f"  Fitted to {source} alone, MAE on the other set: {other.error.mean():.2%}")
    if "--baselines" in sys.argv:
        report_baselines(folds)


if __name__ == "__main__":
    main()
