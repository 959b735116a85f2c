"""Runs the asynchronous Kafka clients in a thread of their own, behind plain blocking calls."""

import asyncio
import threading
from collections.abc import Coroutine, Sequence
from functools import partial
from typing import Any

from pvscope.contracts.events import Envelope
from pvscope.runtime.backoff import retry_on_outage
from pvscope.runtime.kafka.cluster import Cluster, Producer
from pvscope.runtime.kafka.consumer import Consumer, Subscription, subscriptions_of
from pvscope.runtime.service import Service
from pvscope.settings import Settings
from pvscope.storage.object_store import ObjectStore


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
