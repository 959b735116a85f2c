"""The `pvscope` command with a fault put in: its consumers commit before they publish. Chaos must notice."""

import asyncio
from collections.abc import Sequence
from typing import Any

from pvscope.contracts.events import Envelope
from pvscope.runtime.kafka import Consumer
from pvscope_cli.main import main

# The gap is a few milliseconds otherwise, and it would take many kills to hit it.
_GAP_SECONDS = 0.25


async def _commit_and_publish(self: Consumer, outputs: Sequence[Envelope], records: Sequence[Any]) -> None:
    await self._commit(records)
    await asyncio.sleep(_GAP_SECONDS)
    await self._send(outputs)


if __name__ == "__main__":
    Consumer._publish_and_commit = _commit_and_publish  # type: ignore[method-assign]
    main()
