"""The distributed runtime, which moves events through Kafka with FastStream on aiokafka.

Delivery is at least once: a consumer handles a record, publishes the outputs, and only then commits.
"""

import asyncio
import threading
from collections import defaultdict
from collections.abc import Collection, Coroutine, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

import structlog
from aiokafka import ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import KafkaError
from faststream import AckPolicy
from faststream.message import StreamMessage

from pvscope.contracts.events import Envelope, topic_of
from pvscope.observability import metrics, tracing
from pvscope.runtime.backoff import StoppingError, retry_on_outage
from pvscope.runtime.delivery import PoisonCount, deliver, deliver_feed, deliver_suspect, topics_of
from pvscope.runtime.kafka_cluster import Cluster, Producer
from pvscope.runtime.service import Publish, Service
from pvscope.settings import Settings
from pvscope.storage.object_store import ObjectStore
from pvscope.v1.events_pb2 import TelemetryReceived, ThermalEstimated

_LAG_INTERVAL_SECONDS = 2
# At shutdown: how long to wait for the current event, and then for leaving the consumer group.
_FINISH_SECONDS = 15
_LEAVE_SECONDS = 3
# A handler that takes longer loses its partition, cannot commit, and would get the same event for ever.
_MAX_HANDLER_MS = 3_600_000
_KEYED_BY_SITE = (topic_of(TelemetryReceived), topic_of(ThermalEstimated))
_BATCHING: dict[str, Any] = {"batch": True, "max_records": 20_000, "max_partition_fetch_bytes": 4 * 2**20}
# A batch during which the process crashed is split into parts of the next smaller of these sizes.
_PART_SIZES = (1024, 32, 1)

log = structlog.get_logger(__name__)


class KafkaRuntime:
    """Runs the asynchronous Kafka clients in a background thread, behind blocking methods."""

    def __init__(self, settings: Settings, store: ObjectStore) -> None:
        self._cluster = Cluster.of(settings)
        self._store = store
        self._producer = Producer(self._cluster)
        self._consumers: list[Consumer] = []
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, name="kafka", daemon=True).start()

    def publish(self, envelope: Envelope) -> None:
        self._run(self._producer.send(envelope))

    def start(self, services: Sequence[Service], stopping: threading.Event) -> None:
        retry_on_outage(lambda: self._run(self._cluster.create_topics()), stopping)
        for service in services:
            for subscription in _subscriptions_of(service, self._store):
                retry_on_outage(partial(self._subscribe, subscription, stopping), stopping)

    def stop(self) -> None:
        for consumer in self._consumers:
            self._run(consumer.stop())
        self._run(self._producer.close())

    def _subscribe(self, subscription: "_Subscription", stopping: threading.Event) -> None:
        consumer = Consumer(subscription, self._cluster, self.publish, stopping)
        try:
            self._run(consumer.start())
        except Exception:
            self._run(consumer.stop())
            raise
        self._consumers.append(consumer)

    def _run(self, work: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(work, self._loop).result()


@dataclass(frozen=True)
class _Subscription:
    """What one consumer reads: a service's events one by one, or one of its feeds in batches."""

    service: Service
    topics: Sequence[str]
    in_batches: bool
    store: ObjectStore

    def deliver(self, topic: str, records: Sequence[Any], stopping: threading.Event) -> list[Envelope]:
        """Deliver the records, retrying outages, and return what to publish."""
        return retry_on_outage(partial(self._deliver_once, topic, records, self.service), stopping)

    def deliver_suspect(
        self, topic: str, records: Sequence[Any], stopping: threading.Event
    ) -> list[Envelope]:
        """Like `deliver`, for records of one partition that may have crashed their last consumer."""
        first, part_size = records[0], next((size for size in _PART_SIZES if size < len(records)), 0)
        identity = self.service.name, first.topic, first.partition, first.offset, first.timestamp, part_size
        poison_count = retry_on_outage(partial(PoisonCount, self.store, *identity), stopping)
        if not (poison_count.crashes and part_size):
            deliver_once = partial(self._deliver_once, topic, records)
            return deliver_suspect(poison_count, self.service, deliver_once, stopping)
        parts = (records[start : start + part_size] for start in range(0, len(records), part_size))
        outputs = [output for part in parts for output in self.deliver_suspect(topic, part, stopping)]
        retry_on_outage(poison_count.clear, stopping)
        return outputs

    def _deliver_once(self, topic: str, records: Sequence[Any], service: Service) -> list[Envelope]:
        payloads = [record.value or b"" for record in records]
        trace = (dict(records[0].headers).get(tracing.HEADER) or b"").decode(errors="replace")
        if not self.in_batches:
            (payload,) = payloads
            return deliver(service, Envelope(topic, "", payload, trace), self.store)
        with tracing.span(f"{service.name} {topic}", trace):
            return deliver_feed(service, topic, payloads, self.store)


class Consumer(ConsumerRebalanceListener):  # type: ignore[misc]
    """Reads one subscription as a member of its service's consumer group, one record or batch at a time."""

    def __init__(
        self, subscription: _Subscription, cluster: Cluster, publish: Publish, stopping: threading.Event
    ) -> None:
        self._subscription = subscription
        self._name = subscription.service.name
        self._cluster = cluster
        self._publish = publish
        self._stopping = stopping
        self._topics = {cluster.name(topic): topic for topic in subscription.topics}
        self._handling = asyncio.Lock()
        self._seen_partitions: set[TopicPartition] = set()
        self._sites = SiteGaugeTracker()
        self._lag_task: asyncio.Task[None] | None = None
        self._broker = cluster.broker(consumer_only=True, graceful_timeout=None)
        session_ms = int(1000 * cluster.settings.kafka_session_seconds)
        self._subscriber = self._broker.subscriber(
            *self._topics,
            group_id=cluster.name(f"pvscope-{self._name}"),
            ack_policy=AckPolicy.MANUAL,
            auto_offset_reset="earliest",
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(session_ms // 3, 3000),
            max_poll_interval_ms=_MAX_HANDLER_MS,
            listener=self,
            parser=_leave_unparsed,
            decoder=_raw_record,
            no_reply=True,
            **(_BATCHING if subscription.in_batches else {}),
        )
        self._subscriber(self._on_records)

    async def start(self) -> None:
        with self._cluster.as_outage():
            await self._broker.start()
        metrics.COMMITS_FAILED.labels(self._name)
        self._lag_task = asyncio.create_task(self._watch_lag())

    async def stop(self) -> None:
        """Finish the current event, then leave the group so that another replica takes over at once."""
        if self._lag_task is not None:
            self._lag_task.cancel()
        await self._wait_until_idle(_FINISH_SECONDS)
        with suppress(TimeoutError, KafkaError):
            await asyncio.wait_for(self._broker.stop(), _LEAVE_SECONDS)

    async def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        """Delay the rebalance until the current event is committed, since Kafka refuses that afterwards."""
        await self._wait_until_idle(self._cluster.settings.kafka_session_seconds / 2)

    async def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        # Each partition's first record is a suspect: it may have crashed the previous consumer.
        self._seen_partitions = set()

    async def _wait_until_idle(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds), self._handling:
                pass

    async def _on_records(self, fetched: Any) -> None:
        records = fetched if self._subscription.in_batches else [fetched]
        # After one record is left unhandled, no later one may be committed: that would skip the first.
        if self._stopping.is_set():
            return
        async with self._handling:
            try:
                await self._process(records)
            except StoppingError:
                return
            except Exception:
                log.exception("stopping, so that no event is skipped", service=self._name)
                self._stopping.set()

    async def _process(self, records: Sequence[Any]) -> None:
        topic = self._topics[records[0].topic]
        by_site = records if topic in _KEYED_BY_SITE else ()
        self._sites.record_sites(by_site)
        partitions = set(map(_partition_of, records))
        is_suspect = not partitions <= self._seen_partitions
        self._seen_partitions |= partitions
        # The handler runs in a thread, since blocking this loop would stop the heartbeats.
        outputs = await asyncio.to_thread(self._handle, topic, records, is_suspect)
        self._sites.record_sites(by_site)  # Again: the partition may have moved while the handler ran.
        await self._publish_and_commit(outputs, records)

    def _handle(self, topic: str, records: Sequence[Any], is_suspect: bool) -> list[Envelope]:
        if not is_suspect:
            return self._subscription.deliver(topic, records, self._stopping)
        return [
            output
            for _, partition_records in groupby(sorted(records, key=_partition_of), _partition_of)
            for output in self._subscription.deliver_suspect(topic, list(partition_records), self._stopping)
        ]

    async def _publish_and_commit(self, outputs: Sequence[Envelope], records: Sequence[Any]) -> None:
        await self._send(outputs)
        await self._commit(records)

    async def _send(self, outputs: Sequence[Envelope]) -> None:
        for output in outputs:
            await asyncio.to_thread(retry_on_outage, partial(self._publish, output), self._stopping)

    async def _commit(self, records: Sequence[Any]) -> None:
        client: Any = self._subscriber.consumer
        try:
            await client.commit({_partition_of(record): record.offset + 1 for record in records})
        except KafkaError as error:
            metrics.COMMITS_FAILED.labels(self._name).inc()
            log.warning("not committed, so the event may come again", reason=type(error).__name__)

    async def _watch_lag(self) -> None:
        while True:
            with suppress(KafkaError, TimeoutError):
                for topic, lag in (await asyncio.wait_for(self._measure_lag(), 10)).items():
                    metrics.CONSUMER_LAG.labels(self._name, topic).set(lag)
            await asyncio.sleep(_LAG_INTERVAL_SECONDS)

    async def _measure_lag(self) -> dict[str, int]:
        """Return each topic's lag on this replica's partitions, so that the replicas' figures add up.

        It comes from the broker's offsets, and so keeps growing while a handler is stuck.
        """
        client: Any = self._subscriber.consumer
        lag = dict.fromkeys(self._topics.values(), 0)
        partitions = list(client.assignment())
        self._sites.keep_assigned(partitions)
        if partitions:
            oldest, newest = await client.beginning_offsets(partitions), await client.end_offsets(partitions)
            for partition in partitions:
                done = max(await client.committed(partition) or 0, oldest[partition])
                self._sites.note_progress(partition, done)
                lag[self._topics[partition.topic]] += max(newest[partition] - done, 0)
        return lag


class SiteGaugeTracker:
    """Removes a site's gauges once its partition has moved to another replica, since they would go stale."""

    def __init__(self) -> None:
        self._sites: dict[TopicPartition, set[str]] = defaultdict(set)
        self._next_offset: dict[TopicPartition, int] = {}

    def record_sites(self, records: Sequence[Any]) -> None:
        """Remember which partition each site is on. The records must be keyed by site."""
        for record in records:
            partition = _partition_of(record)
            self.note_progress(partition, record.offset)
            self._sites[partition].add((record.key or b"").decode(errors="replace"))
            self._next_offset[partition] = record.offset + 1

    def note_progress(self, partition: TopicPartition, offset: int) -> None:
        """Drop the partition if `offset` is past what we handled: another replica had it meanwhile."""
        if offset > self._next_offset.get(partition, offset):
            self._drop(partition)

    def keep_assigned(self, assigned: Collection[TopicPartition]) -> None:
        for partition in self._sites.keys() - assigned:
            self._drop(partition)

    def _drop(self, partition: TopicPartition) -> None:
        metrics.remove_site_gauges(self._sites.pop(partition, set()))


def _subscriptions_of(service: Service, store: ObjectStore) -> Iterator[_Subscription]:
    if service.handlers:
        yield _Subscription(service, topics_of(service), in_batches=False, store=store)
    for topic in service.feeds:
        yield _Subscription(service, [topic], in_batches=True, store=store)


def _partition_of(record: Any) -> TopicPartition:
    return TopicPartition(record.topic, record.partition)


async def _leave_unparsed(record: Any) -> StreamMessage[Any]:
    # FastStream's parser drops a record whose headers are not UTF-8, and its decoder tries JSON.
    return StreamMessage(raw_message=record, body=b"")


async def _raw_record(message: StreamMessage[Any]) -> Any:
    return message.raw_message
