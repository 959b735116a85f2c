"""All seven services, with topics, a bucket and a database that nothing else has used."""

import uuid
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from pvscope_cli.wiring import SERVICES
from tools.chaos.broker import PARTITIONS, TOPICS_OF, Broker
from tools.chaos.waiting import until
from tools.stack.kafka import Kafka
from tools.stack.postgres import Postgres
from tools.stack.s3 import S3
from tools.stack.services import Pvscope

_SESSION_SECONDS = 4
_QUIET_SECONDS = 1.5


@dataclass(frozen=True)
class Servers:
    kafka: Kafka
    s3: S3
    postgres: Postgres


class Deployment:
    """`programs` gives a service other arguments for Python than those of the `pvscope` command."""

    def __init__(self, servers: Servers, folder: Path, programs: Mapping[str, list[str]]) -> None:
        name = f"chaos{uuid.uuid4().hex[:8]}"
        own = {
            "PVSCOPE_KAFKA_PREFIX": f"{name}.",
            "PVSCOPE_KAFKA_PARTITIONS": str(PARTITIONS),
            "PVSCOPE_KAFKA_SESSION_SECONDS": str(_SESSION_SECONDS),
            "PVSCOPE_S3_BUCKET": name,
            "PVSCOPE_DATABASE_URL": servers.postgres.create_database(name),
        }
        self.servers = servers
        self.settings = servers.kafka.environment() | servers.s3.environment() | own
        self.broker = Broker(servers.kafka.address, f"{name}.")
        self._folder, self._programs = folder, programs
        self._processes: list[Pvscope] = []
        self.services = {name: self.replica_of(name) for name in SERVICES}

    def __enter__(self) -> Self:
        try:
            with ThreadPoolExecutor(len(self.services)) as pool:
                list(pool.map(Pvscope.start, self.services.values()))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_exception: object) -> None:
        for process in self._processes:
            process.kill()
        self.broker.close()

    def replica_of(self, name: str) -> Pvscope:
        """Not started yet."""
        folder = self._folder / f"{len(self._processes):02d}-{name}"
        self._processes.append(Pvscope(folder, ["serve", name], self.settings, self._programs.get(name)))
        return self._processes[-1]

    def count_in_logs(self, text: str) -> int:
        logs = (process.log_file for process in self._processes)
        return sum(log.read_text(errors="replace").count(text) for log in logs if log.exists())

    def wait_until_idle(self) -> None:
        """Until every message is committed, and no new one has come for a moment."""
        earlier: list[int] = []

        def is_idle() -> bool:
            done = [self.broker.done(name) for name in TOPICS_OF]
            has_stood_still, earlier[:] = done == earlier, done
            return has_stood_still and done == [self.broker.sent(name) for name in TOPICS_OF]

        until("every service has done its work", is_idle, pause=_QUIET_SECONDS)
