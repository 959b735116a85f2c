"""A little of everything that a plant's people do, through the clients of the seven services."""

import asyncio
import json

import numpy as np
import pytest

from pvscope.contracts.events import TELEMETRY_FEED, Envelope
from pvscope.errors import OutageError
from pvscope.runtime.kafka_cluster import Producer
from pvscope.v1.console_pb2 import AddReviewRequest
from pvscope.v1.ingest_pb2 import UploadHeader
from pvscope.v1.learning_pb2 import ListSampleRequest
from pvscope.v1.power_pb2 import Datasheet
from pvscope.v1.reporter_pb2 import Scope
from tests.support.photos import blank_picture, encoded
from tests.support.telemetry import records
from tests.support.thermal_weather import simulated_site

PLANT = b"rated_power: 295 W\nyield: 1500 kWh/kWp\ntariff: 0.20 EUR/kWh\n"


class Workload:
    site = "North field"

    def __init__(self, clients, cluster, data, photos):
        self._clients, self._cluster, self._data = clients, cluster, data
        self._ingest, self._reporter = clients["ingest"], clients["reporter"]
        self._cracked = next(each for each in photos if "699_3600PA" in each.name)
        self._frames = sorted((data / "ir/pv_xt2_grey_flight").glob("*.JPG"))
        self._plant_key = self._ingest.store_plant(PLANT)
        weather = simulated_site(days=20, minutes=60)
        self._rows = weather.assign(power_ac=0.25 * weather["poa_global"])

    def send_every_kind(self, inspection):
        views = self._data / "stereo/pairs/tsukuba"
        uploads = [
            self._upload(self._cracked, "el", inspection, module="A1"),
            self._upload(self._frames[12], "ir", inspection),
            self._upload(views / "left.png", "stereo", inspection, right=views / "right.png"),
            self._send(self._rows.to_csv().encode(), "rows.csv", "telemetry", inspection),
        ]
        assert [self._ingest.wait(each, timeout=120).status for each in uploads] == ["analysed"] * 4

    def send_more_pictures(self):
        uploads = [self._upload(self._cracked, "el", f"lab {n}", module=f"B{n}") for n in range(2)]
        uploads += [self._upload(frame, "ir", f"flight {n % 3}") for n, frame in enumerate(self._frames[:9])]
        assert {self._ingest.wait(each, timeout=120).status for each in uploads} == {"analysed"}

    def review(self, inspection):
        (finding,) = (each for each in self._reporter.findings(inspection=inspection) if each.kind == "el")
        self._reporter.call(AddReviewRequest(finding_id=finding.id, action="confirm"))
        self.review_a_healthy_module(inspection, action="confirm", sampled=True)

    def review_a_healthy_module(self, inspection, **review):
        scope = Scope(site=self.site, inspection=inspection)
        (module,) = self._reporter.call(ListSampleRequest(scope=scope, kind="ir")).modules
        return self._reporter.call(AddReviewRequest(finding_id=module.id, **review)).finding

    def measure_power(self):
        (module,) = self._clients["el-classifier"].analyse_el_photo(self._cracked.read_bytes())
        self._clients["power-estimator"].record_measured_power(
            module, 0.9, datasheet=Datasheet(rated_power_w=295)
        )

    def classify_crops(self):
        """Enough for a shift to be told."""
        with np.load(self._data / "ir/infrared_solar_modules/modules.npz") as stored:
            crops = stored["images"][::25]
        for some in np.array_split(crops, 4):
            self._clients["ir-hotspot"].classify_ir_crops(map(encoded, some))

    def send_garbage(self):
        """For a dead letter. A row goes to the feed too, so that every topic has been read."""
        (row,) = records(self._rows.iloc[-1:], site=self.site)

        async def send():
            producer = Producer(self._cluster)
            await producer.send(Envelope("el.captured", "k", b"\xff no event"))
            await producer.send(Envelope(TELEMETRY_FEED, "k", json.dumps(row).encode()))
            await producer.close()

        asyncio.run(send())

    def meet_the_outage(self):
        """Of the database: with a call, and with a photo that will be rejected."""
        with pytest.raises(OutageError):
            self._reporter.summary()
        self._send(blank_picture(), "blank.png", "el", "spring")

    def _upload(self, path, kind, inspection, **more):
        where = {"site": self.site, "inspection": inspection, "plant_key": self._plant_key}
        return self._ingest.upload(path, kind=kind, **where, **more)

    def _send(self, content, name, kind, inspection):
        header = UploadHeader(name=name, kind=kind, site=self.site, inspection=inspection)
        return self._ingest.send_content(content, header)
