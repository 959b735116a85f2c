"""One service's subscription: handle, publish, and only then commit."""

import asyncio
import threading
from contextlib import suppress
from functools import partial
from typing import Any

import structlog
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from faststream import AckPolicy
from faststream.message import StreamMessage

from pvscope import metrics
from pvscope.events import Envelope
from pvscope.runtime.backoff import StoppingError, outlast_outages
from pvscope.runtime.delivery import deliver, topics_of
from pvscope.runtime.kafka.cluster import Cluster
from pvscope.service import Publish, Service
from pvscope.store import ObjectStore

_LAG_INTERVAL_SECONDS = 2
_FINISH_SECONDS = 15
_LEAVE_SECONDS = 3

log = structlog.get_logger(__name__)


class Consumer:
    def __init__(
        self,
        service: Service,
        cluster: Cluster,
        store: ObjectStore,
        publish: Publish,
        stopping: threading.Event,
    ) -> None:
        self._service = service
        self._cluster = cluster
        self._store = store
        self._publish = publish
        self._stopping = stopping
        self._topics = {cluster.name(topic): topic for topic in topics_of(service)}
        self._in_hand = asyncio.Lock()
        self._lag_watch: asyncio.Task[None] | None = None
        self._broker = cluster.broker(consumer_only=True, graceful_timeout=None)
        session_ms = int(1000 * cluster.settings.kafka_session_seconds)
        self._subscriber = self._broker.subscriber(
            *self._topics,
            group_id=cluster.name(f"pvscope-{service.name}"),
            ack_policy=AckPolicy.MANUAL,
            auto_offset_reset="earliest",
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(session_ms // 3, 3000),
            parser=_leave_unparsed,
            decoder=_raw_record,
            no_reply=True,
        )
        self._subscriber(self._on_record)

    async def start(self) -> None:
        with self._cluster.as_outage():
            await self._broker.start()
        self._lag_watch = asyncio.create_task(self._watch_lag())

    async def stop(self) -> None:
        """Finishes the event in hand, then leaves the group so that a peer takes over at once."""
        if self._lag_watch is not None:
            self._lag_watch.cancel()
        with suppress(TimeoutError):
            async with asyncio.timeout(_FINISH_SECONDS), self._in_hand:
                pass
        with suppress(TimeoutError, KafkaError):
            await asyncio.wait_for(self._broker.stop(), _LEAVE_SECONDS)

    async def _on_record(self, record: Any) -> None:
        # Once one record is left undone no later one may be committed, or the commit would cover both.
        if self._stopping.is_set():
            return
        async with self._in_hand:
            try:
                # In a thread, since heartbeats share this loop.
                await asyncio.to_thread(
                    self._settle, Envelope(self._topics[record.topic], "", record.value or b"")
                )
            except StoppingError:
                return
            except Exception:
                log.exception("stopping, so that no event is skipped", service=self._service.name)
                self._stopping.set()
                return
            await self._commit(TopicPartition(record.topic, record.partition), record.offset + 1)

    def _settle(self, envelope: Envelope) -> None:
        for output in outlast_outages(partial(deliver, self._service, envelope, self._store), self._stopping):
            outlast_outages(partial(self._publish, output), self._stopping)

    async def _commit(self, partition: TopicPartition, offset: int) -> None:
        client: Any = self._subscriber.consumer
        try:
            await client.commit({partition: offset})
        except KafkaError as error:
            log.warning("not committed, so the event may come again", reason=type(error).__name__)

    async def _watch_lag(self) -> None:
        while True:
            with suppress(KafkaError, TimeoutError):
                for topic, lag in (await asyncio.wait_for(self._measure_lag(), 10)).items():
                    metrics.CONSUMER_LAG.labels(self._service.name, topic).set(lag)
            await asyncio.sleep(_LAG_INTERVAL_SECONDS)

    async def _measure_lag(self) -> dict[str, int]:
        """From the broker's offsets, so that it grows while a handler is stuck. Replicas add up."""
        client: Any = self._subscriber.consumer
        lag = dict.fromkeys(self._topics.values(), 0)
        if partitions := list(client.assignment()):
            oldest, newest = await client.beginning_offsets(partitions), await client.end_offsets(partitions)
            for partition in partitions:
                done = max(await client.committed(partition) or 0, oldest[partition])
                lag[self._topics[partition.topic]] += max(newest[partition] - done, 0)
        return lag


async def _leave_unparsed(record: Any) -> StreamMessage[Any]:
    # FastStream's parser drops a record whose headers are not UTF-8, and its decoder tries JSON.
    return StreamMessage(raw_message=record, body=b"")


async def _raw_record(message: StreamMessage[Any]) -> Any:
    return message.raw_message
