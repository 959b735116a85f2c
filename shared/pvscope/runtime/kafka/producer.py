"""Publishing, confirmed by every replica that is in sync."""

import asyncio
from contextlib import suppress

from aiokafka.admin import AIOKafkaAdminClient
from faststream.kafka import KafkaBroker

from pvscope.contracts.events import Envelope
from pvscope.runtime.kafka.cluster import Cluster
from pvscope.runtime.observability import tracing

# An idempotent producer retries for ever, so only a time limit tells of an outage.
_CONFIRM_SECONDS = 10
_CLOSE_SECONDS = 2


class Producer:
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
                # After some errors an idempotent producer fails every send, so the next gets a new one.
                if self._broker is broker:
                    await self.close()
                raise

    async def close(self) -> None:
        broker, self._broker = self._broker, None
        if broker is not None:
            await _abandon(broker)

    async def _connected(self) -> KafkaBroker:
        async with self._connecting:
            if self._broker is None:
                await self._knock()
                broker = self._cluster.broker(acks="all", enable_idempotence=True)
                try:
                    await broker.connect()
                except BaseException:
                    await _abandon(broker)
                    raise
                self._broker = broker
            return self._broker

    async def _knock(self) -> None:
        """FastStream never closes a producer that failed to connect, which logs an error at each try."""
        client = AIOKafkaAdminClient(**self._cluster.connection())
        try:
            await client.start()
        finally:
            await client.close()


async def _abandon(broker: KafkaBroker) -> None:
    with suppress(Exception):
        await asyncio.wait_for(broker.stop(), _CLOSE_SECONDS)
