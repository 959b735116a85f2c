"""Connecting to the Kafka cluster, creating its topics and publishing to it."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, Self

import structlog
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import KafkaError, NoError, TopicAlreadyExistsError, for_code
from faststream.kafka import KafkaBroker
from faststream.kafka.security import parse_security
from faststream.security import BaseSecurity, SASLPlaintext, SASLScram256, SASLScram512

from pvscope.access.tls import SYSTEM_CA, client_context
from pvscope.contracts.events import EVENT_TYPES, TELEMETRY_FEED, Envelope
from pvscope.errors import OutageError, SettingsError
from pvscope.observability import tracing
from pvscope.settings import Settings, required

_REQUEST_TIMEOUT_MS = 30_000
# An idempotent producer retries for ever, so only a timeout can reveal an outage.
_CONFIRM_SECONDS = 10
_CLOSE_SECONDS = 2
_DEFAULT_REPLICAS = 3
_SASL_MECHANISMS: dict[str, Callable[..., BaseSecurity]] = {
    "PLAIN": SASLPlaintext,
    "SCRAM-SHA-256": SASLScram256,
    "SCRAM-SHA-512": SASLScram512,
}

log = structlog.get_logger(__name__)


@dataclass(frozen=True)
class Cluster:
    servers: str
    settings: Settings
    security: BaseSecurity | None = field(default=None, repr=False)

    @classmethod
    def of(cls, settings: Settings) -> Self:
        servers = required(settings.kafka_servers, "kafka_servers", "the brokers, such as localhost:9092")
        return cls(servers, settings, _security(settings))

    def name(self, topic_or_group: str) -> str:
        return self.settings.kafka_prefix + topic_or_group

    def broker(self, **options: Any) -> KafkaBroker:
        return KafkaBroker(
            self.servers.split(","),
            security=self.security,
            client_id="pvscope",
            request_timeout_ms=_REQUEST_TIMEOUT_MS,
            apply_types=False,
            logger=None,
            **options,
        )

    def connection(self) -> dict[str, Any]:
        """Return the connection arguments for any of aiokafka's own clients."""
        options = {"bootstrap_servers": self.servers.split(","), "request_timeout_ms": _REQUEST_TIMEOUT_MS}
        return options | parse_security(self.security)

    async def create_topics(self) -> None:
        """Create the missing topics, before a client can auto-create them with a single partition."""
        admin = AIOKafkaAdminClient(**self.connection())
        with self.as_outage():
            try:
                await admin.start()
                wanted = {self.name(topic) for topic in (*EVENT_TYPES, TELEMETRY_FEED)}
                absent = sorted(wanted - set(await admin.list_topics()))
                if not absent:
                    return
                brokers = len((await admin.describe_cluster())["brokers"])
                replicas = self.settings.kafka_replicas or min(brokers, _DEFAULT_REPLICAS)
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


class Producer:
    """Publishes events, each acknowledged by every in-sync replica. It connects on first use."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._broker: KafkaBroker | None = None
        self._connecting = asyncio.Lock()

    async def send(self, envelope: Envelope) -> None:
        with self._cluster.as_outage():
            async with asyncio.timeout(_CONFIRM_SECONDS):
                broker = await self._connected()
            try:
                async with asyncio.timeout(_CONFIRM_SECONDS):
                    await broker.publish(
                        envelope.payload,
                        self._cluster.name(envelope.topic),
                        key=envelope.key.encode() or None,
                        headers={"content-type": "application/x-protobuf", tracing.HEADER: envelope.trace},
                    )
            except Exception:
                # After some errors an idempotent producer fails every send, so start afresh.
                if self._broker is broker:
                    await self.close()
                raise

    async def close(self) -> None:
        broker, self._broker = self._broker, None
        if broker is not None:
            await _close_quietly(broker)

    async def _connected(self) -> KafkaBroker:
        async with self._connecting:
            if self._broker is None:
                await self._check_reachable()
                broker = self._cluster.broker(acks="all", enable_idempotence=True)
                try:
                    await broker.connect()
                except BaseException:
                    await _close_quietly(broker)
                    raise
                self._broker = broker
            return self._broker

    async def _check_reachable(self) -> None:
        """Fail early: FastStream leaks a producer that cannot connect, which logs an error at each try."""
        client = AIOKafkaAdminClient(**self._cluster.connection())
        try:
            await client.start()
        finally:
            await client.close()


def _security(settings: Settings) -> BaseSecurity | None:
    uses_tls = settings.kafka_tls or settings.kafka_ca
    tls = client_context(settings.kafka_ca or SYSTEM_CA, "PVSCOPE_KAFKA_CA") if uses_tls else None
    mechanism, user, password = settings.kafka_sasl, settings.kafka_user, settings.kafka_password
    if not (mechanism or user or password):
        return BaseSecurity(tls) if tls else None
    if not (mechanism and user and password):
        raise SettingsError(
            "SASL needs PVSCOPE_KAFKA_SASL, PVSCOPE_KAFKA_USER and PVSCOPE_KAFKA_PASSWORD. "
            "Set all three, or none."
        )
    if mechanism == "PLAIN" and not tls:
        log.warning("Kafka's password travels unencrypted", remedy="Set PVSCOPE_KAFKA_TLS=true.")
    return _SASL_MECHANISMS[mechanism](user, password.get_secret_value(), tls)


async def _close_quietly(broker: KafkaBroker) -> None:
    with suppress(Exception):
        await asyncio.wait_for(broker.stop(), _CLOSE_SECONDS)
