"""A client that sends each item until it is acknowledged, as `pvscope submit` does."""

import json
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from pvscope.client import Client
from pvscope.contracts.events import TELEMETRY_FEED
from pvscope.errors import OutageError
from pvscope.v1.ingest_pb2 import UploadHeader
from pvscope.v1.telemetry_pb2 import TelemetryRow
from tools.chaos.deployment import Deployment
from tools.chaos.waiting import patiently
from tools.chaos.workload import File, Item

_AT_ONCE = 2


class Sender:
    def __init__(self, deployment: Deployment, plant: bytes) -> None:
        self.client = Client(deployment.services["ingest"].address, timeout=60)
        self.receipts: list[str] = []
        self.failed_tries = 0
        self._broker = deployment.broker
        self._plant_key = patiently(partial(self.client.store_plant, plant))
        self._pool = ThreadPoolExecutor(_AT_ONCE)
        self._sends: list[Future[None]] = []
        self._is_closed = False

    @property
    def unacknowledged(self) -> int:
        return sum(not send.done() for send in self._sends)

    def begin(self, items: Iterable[Item]) -> None:
        self._sends += [self._pool.submit(patiently, partial(self._try, item)) for item in items]

    def finish(self) -> None:
        while self._sends:
            self._sends.pop().result()

    def send(self, items: Iterable[Item]) -> None:
        self.begin(items)
        self.finish()

    def close(self) -> None:
        self._is_closed = True
        self.client.close()
        self._pool.shutdown(cancel_futures=True)

    def _try(self, item: Item) -> None:
        try:
            if not self._is_closed:
                self._send(item)
        except OutageError:
            self.failed_tries += 1
            raise

    def _send(self, item: Item) -> None:
        if isinstance(item, File):
            header = UploadHeader(plant_key=self._plant_key if item.header.kind == "el" else "")
            header.MergeFrom(item.header)
            self.receipts += self.client.send_content(item.content, header).receipts
        elif item.by_kafka:
            lines = (json.dumps(record | {"site": item.site}).encode() for record in item.records)
            self._broker.write(TELEMETRY_FEED, [(item.site.encode(), line) for line in lines])
        else:
            records: list[Any] = item.records
            list(self.client.stream_telemetry([[TelemetryRow(**each) for each in records]], site=item.site))
