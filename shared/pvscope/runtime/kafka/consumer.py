"""One service's subscription: handle, publish, and only then commit."""

import asyncio
import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import structlog
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from faststream import AckPolicy
from faststream.message import StreamMessage

from pvscope import metrics, tracing
from pvscope.runtime.backoff import StoppingError, outlast_outages
from pvscope.runtime.kafka.cluster import Cluster
from pvscope.runtime.kafka.subscriptions import Subscription
from pvscope.service import Publish

_LAG_INTERVAL_SECONDS = 2
_FINISH_SECONDS = 15
_LEAVE_SECONDS = 3
_BATCHES: dict[str, Any] = {"batch": True, "max_records": 20_000, "max_partition_fetch_bytes": 4 * 2**20}

log = structlog.get_logger(__name__)


class Consumer:
    def __init__(
        self, subscription: Subscription, cluster: Cluster, publish: Publish, stopping: threading.Event
    ) -> None:
        self._subscription = subscription
        self._cluster = cluster
        self._publish = publish
        self._stopping = stopping
        self._topics = {cluster.name(topic): topic for topic in subscription.topics}
        self._in_hand = asyncio.Lock()
        self._lag_watch: asyncio.Task[None] | None = None
        self._broker = cluster.broker(consumer_only=True, graceful_timeout=None)
        session_ms = int(1000 * cluster.settings.kafka_session_seconds)
        self._subscriber = self._broker.subscriber(
            *self._topics,
            group_id=cluster.name(f"pvscope-{subscription.service}"),
            ack_policy=AckPolicy.MANUAL,
            auto_offset_reset="earliest",
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(session_ms // 3, 3000),
            parser=_leave_unparsed,
            decoder=_raw_record,
            no_reply=True,
            **(_BATCHES if subscription.in_batches else {}),
        )
        self._subscriber(self._on_records)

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

    async def _on_records(self, fetched: Any) -> None:
        records = fetched if self._subscription.in_batches else [fetched]
        # Once one record is left undone no later one may be committed, or the commit would cover both.
        if self._stopping.is_set():
            return
        async with self._in_hand:
            try:
                # In a thread, since heartbeats share this loop.
                await asyncio.to_thread(self._settle, records)
            except StoppingError:
                return
            except Exception:
                log.exception("stopping, so that no event is skipped", service=self._subscription.service)
                self._stopping.set()
                return
            await self._commit(records)

    def _settle(self, records: Sequence[Any]) -> None:
        topic, payloads = self._topics[records[0].topic], [record.value or b"" for record in records]
        trace = (dict(records[0].headers).get(tracing.HEADER) or b"").decode(errors="replace")
        deliver = partial(self._subscription.deliver, topic, payloads, trace)
        for output in outlast_outages(deliver, self._stopping):
            outlast_outages(partial(self._publish, output), self._stopping)

    async def _commit(self, records: Sequence[Any]) -> None:
        last = {(record.topic, record.partition): record.offset for record in records}
        client: Any = self._subscriber.consumer
        try:
            await client.commit({TopicPartition(*place): offset + 1 for place, offset in last.items()})
        except KafkaError as error:
            log.warning("not committed, so the event may come again", reason=type(error).__name__)

    async def _watch_lag(self) -> None:
        while True:
            with suppress(KafkaError, TimeoutError):
                for topic, lag in (await asyncio.wait_for(self._measure_lag(), 10)).items():
                    metrics.CONSUMER_LAG.labels(self._subscription.service, topic).set(lag)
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
