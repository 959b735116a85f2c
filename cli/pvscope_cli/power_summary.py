"""What `pvscope power calibrate` prints."""

from pvscope.wording import counted
from pvscope_cli.per_file import Result
from pvscope_power.fitting import THRESHOLDS, CalibrationReport, Correlations

_DIGITS = 4
_TITLES = {
    "relative_power": "Power",
    "vmp_v": "Vmp",
    "imp_a": "Imp",
    "voc_v": "Voc",
    "isc_a": "Isc",
    "rs_ohm": "Rs",
}
_SWEEPS = ("dark_count", "dark_sum")
_TENTHS = slice(9, None, 10)
_FEW_MODULES = 10


def summary_answer(
    review: CalibrationReport, out: str, notes: list[str], left_out: list[tuple[str, str]]
) -> Result:
    after, cautions = review.error_after, []
    if not review.has_serials:
        cautions.append(
            "Without serials each photo counts as a module of its own. If some show the same module, the "
            "error after looks too good: add a column `serial`."
        )
    if review.calibration.modules < _FEW_MODULES:
        cautions.append("With so few modules the fit stays near the shipped one, and its error is rough.")
    if after is not None and after >= review.error_before:
        cautions.append("On modules left out, this is no better than the shipped calibration. Keep that one.")
    return {
        "calibration": out,
        "photos": review.photos,
        "modules": review.calibration.modules,
        "mae_before": round(review.error_before, _DIGITS),
        "mae_after": after and round(after, _DIGITS),
        "thresholds": THRESHOLDS.tolist(),
        "correlations": {name: _correlation_answer(each) for name, each in review.correlations.items()},
        "not_used": [{"file": file, "reason": reason} for file, reason in left_out],
        "notes": notes + cautions,
    }


def _correlation_answer(found: Correlations) -> Result:
    answer: Result = {"photos": found.photos} | {
        name: round(r, _DIGITS) for name, r in found.statistics.items()
    }
    for name in _SWEEPS:
        r, threshold = found.best(name)
        sweep = found.sweeps[name].round(_DIGITS).tolist()
        answer[name] = {"best": round(r, _DIGITS), "threshold": threshold, "sweep": sweep}
    return answer


def summary_lines(answer: Result) -> list[str]:
    after = answer["mae_after"]
    return [
        f"Fitted to {counted(answer['photos'], 'photo')} of {counted(answer['modules'], 'module')}.",
        f"Mean error before: {answer['mae_before']:.1%} of nameplate",
        "Mean error after:  "
        + (
            "unknown, as no module can be left out"
            if after is None
            else f"{after:.1%}, on modules left out of the fit"
        ),
        *_correlation_lines(answer["correlations"]),
        "",
        *answer["notes"],
        f"Wrote {answer['calibration']}. Name it with --calibration, or in PVSCOPE_POWER_CALIBRATION.",
    ]


def _correlation_lines(correlations: Result) -> list[str]:
    if "relative_power" not in correlations:
        return []
    lines = [
        "",
        "Correlation with grey levels. The best threshold is chosen on these photos, which flatters it.",
        f"{'':8}{'mean':>8}{'median':>8}{'deviation':>11}{'dark count':>16}{'dark sum':>16}",
    ]
    for name, title in _TITLES.items():
        if found := correlations.get(name):
            best = "".join(
                f"{found[sweep]['best']:+9.2f} at{found[sweep]['threshold']:4.0%}" for sweep in _SWEEPS
            )
            lines.append(
                f"{title:8}{found['mean']:+8.2f}{found['median']:+8.2f}{found['deviation']:+11.2f}{best}"
            )
    lines += ["", "Power, by threshold" + "".join(f"{each:7.0%}" for each in THRESHOLDS[_TENTHS])]
    for sweep in _SWEEPS:
        figures = correlations["relative_power"][sweep]["sweep"][_TENTHS]
        lines.append(
            f"{sweep.replace('_', ' '):19}" + "".join(f"{r:+7.2f}" if r else f"{'-':>7}" for r in figures)
        )
    return lines
