"""Runs the asynchronous Kafka clients in a thread of their own, behind plain blocking calls.

What a service reads from Kafka: its events one by one, and each of its feeds many messages at a time.

Takes a site's gauges down once another replica has had its batches, since they would stand still.

One service's subscription: handle, publish, and only then commit.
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
from pvscope.runtime.delivery import PoisonCount, deliver, deliver_feed, topics_of
from pvscope.runtime.delivery import deliver_suspect as deliver_on_trial
from pvscope.runtime.kafka_cluster import Cluster, Producer
from pvscope.runtime.service import Publish, Service
from pvscope.settings import Settings
from pvscope.storage.object_store import ObjectStore
from pvscope.v1.events_pb2 import TelemetryReceived, ThermalEstimated


class KafkaRuntime:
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
            for subscription in subscriptions_of(service, self._store):
                retry_on_outage(partial(self._subscribe, subscription, stopping), stopping)

    def stop(self) -> None:
        for consumer in self._consumers:
            self._run(consumer.stop())
        self._run(self._producer.close())

    def _subscribe(self, subscription: Subscription, stopping: threading.Event) -> None:
        consumer = Consumer(subscription, self._cluster, self.publish, stopping)
        try:
            self._run(consumer.start())
        except Exception:
            self._run(consumer.stop())
            raise
        self._consumers.append(consumer)

    def _run(self, work: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(work, self._loop).result()


# A batch that was in hand at a death is cut into parts of the next smaller size.
_PART_SIZES = (1024, 32, 1)


@dataclass(frozen=True)
class Subscription:
    """Both ways to deliver take a topic and its records, wait out outages, and return what to publish."""

    service: Service
    topics: Sequence[str]
    in_batches: bool
    store: ObjectStore

    def deliver(self, topic: str, records: Sequence[Any], stopping: threading.Event) -> list[Envelope]:
        return retry_on_outage(partial(self._try, topic, records, self.service), stopping)

    def deliver_on_trial(
        self, topic: str, records: Sequence[Any], stopping: threading.Event
    ) -> list[Envelope]:
        """For records of one partition."""
        first, part_size = records[0], next((size for size in _PART_SIZES if size < len(records)), 0)
        identity = self.service.name, first.topic, first.partition, first.offset, first.timestamp, part_size
        trial = retry_on_outage(partial(PoisonCount, self.store, *identity), stopping)
        if not (trial.crashes and part_size):
            return deliver_on_trial(trial, self.service, partial(self._try, topic, records), stopping)
        parts = (records[start : start + part_size] for start in range(0, len(records), part_size))
        outputs = [output for part in parts for output in self.deliver_on_trial(topic, part, stopping)]
        retry_on_outage(trial.clear, stopping)
        return outputs

    def _try(self, topic: str, records: Sequence[Any], service: Service) -> list[Envelope]:
        payloads = [record.value or b"" for record in records]
        trace = (dict(records[0].headers).get(tracing.HEADER) or b"").decode(errors="replace")
        if not self.in_batches:
            (payload,) = payloads
            return deliver(service, Envelope(topic, "", payload, trace), self.store)
        with tracing.span(f"{service.name} {topic}", trace):
            return deliver_feed(service, topic, payloads, self.store)


def subscriptions_of(service: Service, store: ObjectStore) -> Iterator[Subscription]:
    if service.handlers:
        yield Subscription(service, topics_of(service), in_batches=False, store=store)
    for topic in service.feeds:
        yield Subscription(service, [topic], in_batches=True, store=store)


class SiteGaugeTracker:
    def __init__(self) -> None:
        self._sites: dict[TopicPartition, set[str]] = defaultdict(set)
        self._next_offset: dict[TopicPartition, int] = {}

    def take(self, records: Sequence[Any]) -> None:
        """For records that are keyed by their site."""
        for record in records:
            partition = TopicPartition(record.topic, record.partition)
            self.note_progress(partition, record.offset)
            self._sites[partition].add((record.key or b"").decode(errors="replace"))
            self._next_offset[partition] = record.offset + 1

    def note_progress(self, partition: TopicPartition, offset: int) -> None:
        """Where the group is further than this process came, the partition was another's meanwhile."""
        if offset > self._next_offset.get(partition, offset):
            self._drop(partition)

    def keep_only(self, assigned: Collection[TopicPartition]) -> None:
        for partition in self._sites.keys() - assigned:
            self._drop(partition)

    def _drop(self, partition: TopicPartition) -> None:
        metrics.remove_site_gauges(self._sites.pop(partition, set()))


_LAG_INTERVAL_SECONDS = 2
_FINISH_SECONDS = 15
_LEAVE_SECONDS = 3
# A handler that takes longer loses its partition, cannot commit, and would get the same event for ever.
_LONGEST_HANDLER_MS = 3_600_000
_KEYED_BY_SITE = (topic_of(TelemetryReceived), topic_of(ThermalEstimated))
_BATCHES: dict[str, Any] = {"batch": True, "max_records": 20_000, "max_partition_fetch_bytes": 4 * 2**20}

log = structlog.get_logger(__name__)


class Consumer(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(
        self, subscription: Subscription, cluster: Cluster, publish: Publish, stopping: threading.Event
    ) -> None:
        self._subscription = subscription
        self._name = subscription.service.name
        self._cluster = cluster
        self._publish = publish
        self._stopping = stopping
        self._topics = {cluster.name(topic): topic for topic in subscription.topics}
        self._in_hand = asyncio.Lock()
        self._past_trial: set[TopicPartition] = set()
        self._sites = SiteGaugeTracker()
        self._lag_watch: asyncio.Task[None] | None = None
        self._broker = cluster.broker(consumer_only=True, graceful_timeout=None)
        session_ms = int(1000 * cluster.settings.kafka_session_seconds)
        self._subscriber = self._broker.subscriber(
            *self._topics,
            group_id=cluster.name(f"pvscope-{self._name}"),
            ack_policy=AckPolicy.MANUAL,
            auto_offset_reset="earliest",
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(session_ms // 3, 3000),
            max_poll_interval_ms=_LONGEST_HANDLER_MS,
            listener=self,
            parser=_leave_unparsed,
            decoder=_raw_record,
            no_reply=True,
            **(_BATCHES if subscription.in_batches else {}),
        )
        self._subscriber(self._on_records)

    async def start(self) -> None:
        with self._cluster.as_outage():
            await self._broker.start()
        metrics.COMMITS_FAILED.labels(self._name)
        self._lag_watch = asyncio.create_task(self._watch_lag())

    async def stop(self) -> None:
        """Finishes the event in hand, then leaves the group so that a peer takes over at once."""
        if self._lag_watch is not None:
            self._lag_watch.cancel()
        await self._finish(_FINISH_SECONDS)
        with suppress(TimeoutError, KafkaError):
            await asyncio.wait_for(self._broker.stop(), _LEAVE_SECONDS)

    async def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        """Holds a rebalance up until the event in hand is committed, which Kafka would refuse afterwards."""
        await self._finish(self._cluster.settings.kafka_session_seconds / 2)

    async def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        # The first record of each may have killed whoever had the partition before.
        self._past_trial = set()

    async def _finish(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds), self._in_hand:
                pass

    async def _on_records(self, fetched: Any) -> None:
        records = fetched if self._subscription.in_batches else [fetched]
        # Once one record is left undone no later one may be committed, or the commit would cover both.
        if self._stopping.is_set():
            return
        async with self._in_hand:
            try:
                await self._settle(records)
            except StoppingError:
                return
            except Exception:
                log.exception("stopping, so that no event is skipped", service=self._name)
                self._stopping.set()

    async def _settle(self, records: Sequence[Any]) -> None:
        topic = self._topics[records[0].topic]
        by_site = records if topic in _KEYED_BY_SITE else ()
        self._sites.take(by_site)
        partitions = set(map(_partition_of, records))
        on_trial = not partitions <= self._past_trial
        self._past_trial |= partitions
        # In threads, since heartbeats share this loop.
        outputs = await asyncio.to_thread(self._handle, topic, records, on_trial)
        self._sites.take(by_site)  # Again, since the partition may have gone while the gauges were set.
        await self._publish_and_commit(outputs, records)

    def _handle(self, topic: str, records: Sequence[Any], on_trial: bool) -> list[Envelope]:
        if not on_trial:
            return self._subscription.deliver(topic, records, self._stopping)
        return [
            output
            for _, its_records in groupby(sorted(records, key=_partition_of), _partition_of)
            for output in self._subscription.deliver_on_trial(topic, list(its_records), self._stopping)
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
        """From the broker's offsets, so that it grows while a handler is stuck. Replicas add up."""
        client: Any = self._subscriber.consumer
        lag = dict.fromkeys(self._topics.values(), 0)
        partitions = list(client.assignment())
        self._sites.keep_only(partitions)
        if partitions:
            oldest, newest = await client.beginning_offsets(partitions), await client.end_offsets(partitions)
            for partition in partitions:
                done = max(await client.committed(partition) or 0, oldest[partition])
                self._sites.note_progress(partition, done)
                lag[self._topics[partition.topic]] += max(newest[partition] - done, 0)
        return lag


def _partition_of(record: Any) -> TopicPartition:
    return TopicPartition(record.topic, record.partition)


async def _leave_unparsed(record: Any) -> StreamMessage[Any]:
    # FastStream's parser drops a record whose headers are not UTF-8, and its decoder tries JSON.
    return StreamMessage(raw_message=record, body=b"")


async def _raw_record(message: StreamMessage[Any]) -> Any:
    return message.raw_message
