"""Real telemetry, and the thermal and power services on a folder."""

import io

import pandas as pd
import pytest

from pvscope.storage.folder import FolderStore
from pvscope.telemetry.serialisation import frame_from_bytes
from pvscope.v1.events_pb2 import TelemetryReceived
from pvscope_ingest.telemetry import rows_to_message
from pvscope_thermal.sites import Sites
from tests.support.events import capture
from tests.support.running import fetch

ESTIMATES = ["temp_module_estimated", "temp_module_low", "temp_module_high"]


@pytest.fixture(scope="session")
def minute_file(real_data):
    return real_data / "telemetry" / "pvlib_1min" / "tmod_sample_data_subset.csv.gz"


@pytest.fixture(scope="session")
def minute_rows(minute_file):
    """A week of one site, under pvscope's own names."""
    rows = pd.read_csv(minute_file, index_col="time", parse_dates=True, comment="#")
    return rows.rename(columns={"temp_pv": "temp_module"}).rename_axis("timestamp")


def received(rows, at=1, site="default", zoned=False):
    of = capture(f"batch {at}", kind="telemetry", received=at, site=site)
    return TelemetryReceived(capture=of, rows=rows_to_message(rows, zoned))


def records(rows, **fields):
    return [{"timestamp": time.isoformat(), **row, **fields} for time, row in rows.to_dict("index").items()]


def stored_rows(server, site="default"):
    return pd.read_csv(io.StringIO(fetch(f"{server.url}/api/v1/telemetry.csv?site={site}")))


class Estimator:
    """thermal-estimator's handler, and the rows as the reporter would have them."""

    def __init__(self, folder):
        self.store = FolderStore(folder)
        self.store.prepare()
        self._days = {}

    def take(self, *events):
        for event in events:
            # Made anew each time, so that nothing but the store can carry state.
            (self.answer,) = Sites(self.store).take(event)
            for key in self.answer.rows_keys:
                rows, _ = frame_from_bytes(self.store.get(key))
                self._days.update(dict(list(rows.groupby(rows.index.date))))
        return self.answer.status

    @property
    def rows(self):
        return pd.concat(self._days.values()).sort_index()
