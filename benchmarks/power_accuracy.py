"""Power and series resistance against measurements, beside the papers' ways.

    python -m benchmarks.power_accuracy

Each of four folds leaves out one UCF module and a quarter of the elpvpower groups, and fits one model to the
rest of both. That scores the recipe. The shipped file is scored on the held-out part, which is the last fold.
Intervals draw elpvpower's groups. UCF has too few modules, so there they draw photos, and are too narrow.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.baselines import power as baselines
from benchmarks.intervals import mean_with_interval, ratio_with_interval
from benchmarks.power_data import Photo, labelled_photos
from benchmarks.power_fit import UNFITTED, examples_of
from pvscope_power.calibration import Calibration
from pvscope_power.circuit import Floats
from pvscope_power.estimator import PowerEstimator
from pvscope_power.fitting import fit_calibration, fit_response

Folds = list[tuple[list[Photo], list[Photo]]]
Method = Callable[[list[Photo], list[Photo]], Floats]
_FOLDS = 4
_OHM = "series_resistance_ohm"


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
                "held_out": photo.held_out,
                "measured": photo.relative_power,
                "estimated": power.relative_power,
                "error": 100 * abs(power.relative_power - photo.relative_power),
                "covered": low <= photo.relative_power <= high,
                "width": high - low,
                "measured_ohm": photo.series_resistance_ohm,
                "estimated_ohm": power.series_resistance_ohm,
            }
        )
    return pd.DataFrame(rows).astype({"measured_ohm": float, "estimated_ohm": float})


def drawn(figures: pd.Series, table: pd.DataFrame, style: str) -> str:
    """The mean, with its interval. `table` has the source and the group of each figure."""
    rows = table.loc[figures.index]
    return mean_with_interval(figures, style, None if (rows.source == "ucf").all() else rows.group)


def report(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}")
    for source, rows in table.groupby("source"):
        print(
            f"  {source}: {len(rows)} photos of {rows.group.nunique()} groups, "
            f"MAE {drawn(rows.error, table, '.2f')} %, "
            f"coverage {rows.covered.mean():.0%} at a width of {rows.width.mean():.3f}"
        )
    ucf = table[table.source == "ucf"]
    for serial, rows in ucf.groupby("group"):
        course = f", r {rows.measured.corr(rows.estimated):.2f}" if len(rows) > 2 else ""
        print(
            f"  {serial}: {len(rows)} photos, "
            f"measured {rows.measured.max():.3f} to {rows.measured.min():.3f}, "
            f"estimated {rows.estimated.max():.3f} to {rows.estimated.min():.3f}{course}"
        )
    report_resistance("pvscope", ucf.estimated_ohm.to_numpy(), ucf)


def report_resistance(name: str, ohms: Floats, ucf: pd.DataFrame) -> None:
    errors, last = np.abs(ohms - ucf.measured_ohm), ucf.held_out
    print(
        f"  Series resistance, {name}: nMAE {ratio_with_interval(errors, ucf.measured_ohm, '.3f')}, "
        f"last fold {errors[last].sum(skipna=False) / ucf.measured_ohm[last].sum():.3f}"
    )


def crossed_by(method: Method, folds: Folds) -> Floats:
    return np.concatenate([np.broadcast_to(method(train, test), len(test)) for train, test in folds])


def report_baselines(folds: Folds, ours: pd.DataFrame) -> None:
    """`ours` has the photos in the folds' order."""
    methods: dict[str, Method] = {
        "The circuit, unfitted": lambda _, test: estimates(UNFITTED, test).estimated.to_numpy(),
        "Ozturk's substring network": baselines.substring_network,
        "Ozturk's regression from the picture": baselines.image_regression,
        "Giacalone's dark pixels": baselines.dark_pixel_rule,
        "Each set's mean": baselines.mean_power,
    }
    print("\nBaselines on the same folds, MAE in %")
    for name, method in methods.items():
        print(f"  {name}")
        for source, errors in (100 * (crossed_by(method, folds) - ours.measured).abs()).groupby(ours.source):
            lead = drawn(errors - ours.error[errors.index], ours, "+.2f")
            print(
                f"    {source}: {drawn(errors, ours, '.2f')}, last fold {errors[ours.held_out].mean():.2f}; "
                f"pvscope's lead {lead}"
            )
    with_ohms = [tuple([each for each in part if each.source == "ucf"] for part in fold) for fold in folds]
    for name, method in (
        ("the mean", lambda train, _: np.mean([getattr(each, _OHM) for each in train])),
        ("Ozturk's regression from the picture", partial(baselines.image_regression, quantity=_OHM)),
    ):
        report_resistance(name, crossed_by(method, with_ohms), ours[ours.source == "ucf"])


def main() -> None:
    photos = labelled_photos()
    layouts = Counter(f"{photo.source} {photo.picture.rows}x{photo.picture.cols}" for photo in photos)
    print(f"All {len(photos)} labelled photos are judged: {dict(layouts)}")
    report(
        "The shipped file on the held-out part", estimates(None, [each for each in photos if each.held_out])
    )
    folds = folds_of(photos)
    crossed = pd.concat(
        (estimates(fit_calibration(examples_of(train), UNFITTED).calibration, test) for train, test in folds),
        ignore_index=True,
    )
    report("The recipe, cross-validated", crossed)
    for source in ("ucf", "elpvpower"):
        response = fit_response(
            examples_of([each for each in photos if each.source == source]), UNFITTED.response
        )
        other = estimates(
            UNFITTED.model_copy(update={"response": response}),
            [each for each in photos if each.source != source],
        )
        print(f"  Fitted to {source} alone, MAE on the other set: {other.error.mean():.2f} %")
    report_baselines(folds, crossed)


if __name__ == "__main__":
    main()
