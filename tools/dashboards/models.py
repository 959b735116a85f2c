"""Are the answers still right?"""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from tools.dashboards.parts import Panel, chart, dashboard_of, rate


def models() -> Dashboard:
    rows = {
        "el-classifier and ir-hotspot, against reviews": _reviews(),
        "el-classifier and ir-hotspot, against their training": _shifts(),
        "thermal-estimator, against the module's sensor": _temperature(),
        "power-estimator, against measured modules": _power(),
        "stereo-codec, against the original": _stereo(),
    }
    return dashboard_of(
        "models", "model quality", "30d", rows, sites_from="pvscope_drift_temperature_rmse_kelvin"
    )


def _by_model(name: str) -> dict[str, str]:
    return {"{{kind}} {{version}}": f"max by (kind, version) (pvscope_drift_{name})"}


def _reviews() -> list[Panel]:
    counts = "max by (kind, version, sample) (pvscope_drift_reviews)"
    return [
        chart(
            "Precision",
            "percentunit",
            "The share of reviewed findings that were faults.",
            _by_model("review_precision"),
            limit=0.7,
        ),
        chart(
            "Missed faults",
            "percentunit",
            "The share of reviewed healthy modules that had a fault.",
            _by_model("review_miss_rate"),
            limit=0.1,
        ),
        chart("Reviews", "short", "What these two rest on.", {"{{kind}} {{version}}: {{sample}}": counts}),
    ]


def _shifts() -> list[Panel]:
    return [
        chart(
            "Shift of the pictures",
            "none",
            "Above 1, recent pictures are unlike those that the model learnt from.",
            _by_model("input_shift"),
            limit=1,
        ),
        chart(
            "Shift of the scores",
            "none",
            "Above 1, recent scores are unlike those on held-out pictures.",
            _by_model("score_shift"),
            limit=1,
        ),
        chart(
            "Models in use",
            "short",
            "Replicas on each version.",
            {"{{kind}} {{version}}": "sum by (kind, version) (pvscope_model_in_use)"},
        ),
    ]


def _temperature() -> list[Panel]:
    def by_site(name: str) -> dict[str, str]:
        return {"{{site}}": f'avg by (site) (pvscope_drift_temperature_{name}{{site=~"$site"}})'}

    return [
        chart("Error", "suffix: K", "RMSE of the last 7 measured days.", by_site("rmse_kelvin")),
        chart("Bias", "suffix: K", "Measured less estimated.", by_site("bias_kelvin"), signed=True),
        chart("Coverage", "percentunit", "The share inside the 90 % interval.", by_site("coverage")),
    ]


def _power() -> list[Panel]:
    def by_version(name: str) -> dict[str, str]:
        return {"{{version}}": f"avg by (version) (pvscope_drift_power_{name})"}

    return [
        chart(
            "Error", "percentunit", "Mean absolute, as a share of nameplate.", by_version("mae"), limit=0.08
        ),
        chart("Bias", "percentunit", "Estimated less measured.", by_version("bias"), signed=True),
        chart("Coverage", "percentunit", "The share inside the 90 % interval.", by_version("coverage")),
        chart("Measurements", "short", "The latest 100 count.", by_version("measurements")),
    ]


def _stereo() -> list[Panel]:
    return [
        chart(
            "Loss",
            "dB",
            "What restored right views lack against quality 85, over each replica's last 100 pairs.",
            # A replica that has had no pair says NaN, which no comparison lets through.
            {"loss": "avg(pvscope_drift_stereo_loss_db > -Inf)"},
            limit=4,
        ),
        chart(
            "Bytes",
            "Bps",
            "Saved is against right views at quality 85.",
            {name: rate(f"pvscope_stereo_bytes_{name}_total") for name in ("in", "out", "saved")},
        ),
    ]
