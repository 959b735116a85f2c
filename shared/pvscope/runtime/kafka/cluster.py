"""How to reach the cluster, and what must exist in it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import KafkaError, NoError, TopicAlreadyExistsError, for_code
from faststream.kafka import KafkaBroker

from pvscope.errors import OutageError
from pvscope.events import EVENT_TYPES, TELEMETRY_FEED
from pvscope.settings import Settings, required

_REQUEST_TIMEOUT_MS = 30_000
_USUAL_REPLICAS = 3


@dataclass(frozen=True)
class Cluster:
    servers: str
    settings: Settings

    @classmethod
    def of(cls, settings: Settings) -> Self:
        servers = required(settings.kafka_servers, "kafka_servers", "the brokers, such as localhost:9092")
        return cls(servers, settings)

    def name(self, topic_or_group: str) -> str:
        return self.settings.kafka_prefix + topic_or_group

    def broker(self, **options: Any) -> KafkaBroker:
        return KafkaBroker(
            self.servers.split(","),
            client_id="pvscope",
            request_timeout_ms=_REQUEST_TIMEOUT_MS,
            apply_types=False,
            logger=None,
            **options,
        )

    async def create_topics(self) -> None:
        """Creates all of them, before a subscriber or a producer can do so with a single partition."""
        admin = AIOKafkaAdminClient(bootstrap_servers=self.servers, request_timeout_ms=_REQUEST_TIMEOUT_MS)
        with self.as_outage():
            try:
                await admin.start()
                wanted = {self.name(topic) for topic in (*EVENT_TYPES, TELEMETRY_FEED)}
                absent = sorted(wanted - set(await admin.list_topics()))
                if not absent:
                    return
                brokers = len((await admin.describe_cluster())["brokers"])
                replicas = self.settings.kafka_replicas or min(brokers, _USUAL_REPLICAS)
                response = await admin.create_topics(
                    [NewTopic(name, self.settings.kafka_partitions, replicas) for name in absent]
                )
            finally:
                await admin.close()
            for _, code, *details in response.topic_errors:
                if for_code(code) not in (NoError, TopicAlreadyExistsError):
                    raise for_code(code)(*details)

    @contextmanager
    def as_outage(self) -> Iterator[None]:
        try:
            yield
        except (KafkaError, OSError) as error:
            raise OutageError(
                f"Kafka at {self.servers} cannot be used ({type(error).__name__}). "
                "Check that it runs, and the PVSCOPE_KAFKA_* settings."
            ) from error
