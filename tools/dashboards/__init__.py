"""Builds the Grafana dashboards in deploy/observability: `python -m tools.dashboards`."""

import json
from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from tools.dashboards.models import models
from tools.dashboards.pipeline import pipeline
from tools.dashboards.plant import plant

FOLDER = Path(__file__).resolve().parents[2] / "deploy/observability/grafana/dashboards"


def files() -> dict[str, str]:
    return {
        f"{build.__name__}.json": json.dumps(build().build(), cls=JSONEncoder, indent=1, sort_keys=True)
        + "\n"
        for build in (pipeline, models, plant)
    }
