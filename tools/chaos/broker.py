"""Kafka as an onlooker sees it: who is in each group and what waits for it. Also writes to its topics."""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError

from pvscope.errors import OutageError

TOPICS_OF = {
    "ingest": ["telemetry.json"],
    "el-classifier": ["el.captured"],
    "ir-hotspot": ["ir.captured"],
    "stereo-codec": ["stereo.captured"],
    "thermal-estimator": ["telemetry.received"],
    "power-estimator": ["el.analysed", "ir.analysed", "thermal.estimated"],
    "reporter": [
        *("el.analysed", "ir.analysed", "thermal.estimated", "power.estimated", "stereo.encoded"),
        *("capture.rejected", "dead.letters"),
    ],
}
PARTITIONS = 3
_CALL_SECONDS = 20

ResultT = TypeVar("ResultT")
Record = tuple[bytes | None, bytes]
"""A key and a value."""


class Broker:
    """Each call raises OutageError while Kafka is away."""

    def __init__(self, servers: str, prefix: str) -> None:
        self._servers, self._prefix = servers, prefix
        self._clients: dict[type, Any] = {}
        self._connecting = asyncio.Lock()
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def done(self, service: str) -> int:
        """How many messages its group has committed."""

        async def ask(admin: Any) -> int:
            offsets = await admin.list_consumer_group_offsets(self._group(service))
            return sum(max(each.offset, 0) for each in offsets.values())

        return self._with(AIOKafkaAdminClient, ask)

    def sent(self, service: str) -> int:
        """How many messages its topics have."""
        partitions = [each for topic in TOPICS_OF[service] for each in self._partitions(topic)]
        return sum(self._with(AIOKafkaConsumer, lambda consumer: consumer.end_offsets(partitions)).values())

    def backlog(self, service: str) -> int:
        done = self.done(service)
        return self.sent(service) - done

    def members(self, service: str) -> set[str]:
        async def ask(admin: Any) -> set[str]:
            (answer,) = await admin.describe_consumer_groups([self._group(service)])
            return {member[0] for group in answer.groups for member in group[5]}

        return self._with(AIOKafkaAdminClient, ask)

    def oldest(self, topic: str) -> list[Record]:
        """The first record of each partition that has one."""

        async def read(consumer: Any) -> list[Record]:
            records = []
            for partition, end in (await consumer.end_offsets(self._partitions(topic))).items():
                if end:
                    consumer.assign([partition])
                    consumer.seek(partition, 0)
                    records.append(await consumer.getone())
            consumer.unsubscribe()
            return [(record.key, record.value) for record in records]

        return self._with(AIOKafkaConsumer, read)

    def write(self, topic: str, records: Sequence[Record]) -> None:
        async def send(producer: Any) -> None:
            sends = [await producer.send(self._prefix + topic, value, key=key) for key, value in records]
            await asyncio.gather(*sends)

        self._with(AIOKafkaProducer, send)

    def close(self) -> None:
        for kind in list(self._clients):
            asyncio.run_coroutine_threadsafe(_close(self._clients.pop(kind)), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)

    def _group(self, service: str) -> str:
        return f"{self._prefix}pvscope-{service}"

    def _partitions(self, topic: str) -> list[TopicPartition]:
        return [TopicPartition(self._prefix + topic, number) for number in range(PARTITIONS)]

    def _with(self, kind: type, use: Callable[[Any], Awaitable[ResultT]]) -> ResultT:
        async def call() -> ResultT:
            try:
                async with asyncio.timeout(_CALL_SECONDS):
                    async with self._connecting:
                        if kind not in self._clients:
                            self._clients[kind] = kind(bootstrap_servers=self._servers)
                            await self._clients[kind].start()
                    return await use(self._clients[kind])
            except (KafkaError, OSError) as error:
                if client := self._clients.pop(kind, None):
                    await _close(client)
                raise OutageError(f"Kafka cannot be used ({error!r}).") from error

        return asyncio.run_coroutine_threadsafe(call(), self._loop).result()


async def _close(client: Any) -> None:
    with suppress(Exception, asyncio.CancelledError):
        await asyncio.wait_for(client.close() if hasattr(client, "close") else client.stop(), 1)
