"""What befalls the deployment. Each disturbance gets work of its own, and strikes amid it."""

import random
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from pvscope.contracts.events import EVENT_TYPES, TELEMETRY_FEED
from tools.chaos.deployment import Deployment
from tools.chaos.sender import Sender
from tools.chaos.waiting import ChaosError, patiently, until
from tools.chaos.workload import Item
from tools.stack.services import Pvscope

LEAST_ITEMS = 6
GARBAGE = {topic: b"\xff garbage for " + topic.encode() for topic in (*EVENT_TYPES, TELEMETRY_FEED)}
_TRIES = 5
_OUTAGE = "waiting out an outage"


class Stage:
    """Each public method is a disturbance, and returns what shows that it fell amid work."""

    def __init__(self, deployment: Deployment, sender: Sender) -> None:
        self._deployment, self._sender = deployment, sender
        self._broker, self._services = deployment.broker, deployment.services

    def kill_service(self, items: Sequence[Item], name: str) -> str:
        self._freeze_amid(items, name)
        self._services[name].kill()
        backlog = self._backlog(name)
        self._services[name].start()
        return f"{backlog} messages uncommitted"

    def kill_ingest(self, items: Sequence[Item]) -> str:
        ingest = self._services["ingest"]
        for _ in range(_TRIES):
            failed = self._sender.failed_tries
            self._sender.begin(items)
            until("an upload is acknowledged", lambda: self._sender.unacknowledged < len(items), pause=0.005)
            ingest.kill()
            time.sleep(0.2)
            unacknowledged = self._sender.unacknowledged
            ingest.start()
            self._sender.finish()
            if self._sender.failed_tries > failed:
                return f"{unacknowledged} uploads unacknowledged"
        raise ChaosError("Each kill of ingest came after its last upload.")

    def kill_server(self, items: Sequence[Item], server_name: str, user: str) -> str:
        """Under a consumer that is handling an event, and under further uploads."""
        server = getattr(self._deployment.servers, server_name)
        backlog = self._freeze_amid(items[:LEAST_ITEMS], user)
        failed, waits = self._sender.failed_tries, self._deployment.count_in_logs(_OUTAGE)
        self._sender.begin(items[LEAST_ITEMS:])
        server.kill()
        try:
            self._services[user].thaw()
            until(
                "the outage is felt",
                lambda: self._deployment.count_in_logs(_OUTAGE) > waits or self._sender.failed_tries > failed,
            )
        finally:
            server.start()
        self._sender.finish()
        waits, failed = self._deployment.count_in_logs(_OUTAGE) - waits, self._sender.failed_tries - failed
        return f"{backlog} messages uncommitted by {user}, {waits} waits, {failed} failed uploads"

    def pause(self, items: Sequence[Item], name: str) -> str:
        """A successor does all that the paused one had, and more. Then that one goes on where it stood."""
        backlog = self._freeze_amid(items[:LEAST_ITEMS], name)
        paused, members = self._services[name], self._members(name)
        self._sender.begin(items[LEAST_ITEMS:])
        self._services[name] = self._deployment.replica_of(name)
        self._services[name].start()
        until("Kafka drops the paused consumer", lambda: not members & self._broker.members(name))
        self._sender.finish()
        until("the successor has caught up", lambda: not self._broker.backlog(name))
        paused.thaw()
        until("the paused consumer is back", lambda: len(self._broker.members(name)) == 2)
        paused.stop()
        return f"{backlog} messages uncommitted, all done by its successor before it went on"

    def add_and_remove_replica(self, items: Sequence[Item], name: str) -> str:
        first, second = self._services[name], self._deployment.replica_of(name)
        self._freeze_amid(items[::2], name)
        members = self._members(name)
        with ThreadPoolExecutor(1) as pool:
            starting = pool.submit(second.start)
            until("the replica joins", lambda: starting.done() or self._broker.members(name) - members, 0.02)
            at_joining = self._backlog(name)
            first.thaw()
            starting.result()
        until("both replicas are in the group", lambda: len(self._broker.members(name)) == 2)
        at_leaving = self._freeze_amid(items[1::2], name, second)
        first.thaw()
        second.stop()
        if second.exit_status != 0:
            raise ChaosError(f"The replica did not stop in good order. See {second.log_file}.")
        return f"{at_joining} messages uncommitted when it joined, {at_leaving} when it was told to stop"

    def repeat_and_litter(self, items: Sequence[Item]) -> str:
        """Only the oldest events come again, so that a duplicate cannot make up for a loss."""
        backlog = self._freeze_amid(items, "reporter")
        self._sender.begin(items)
        repeated = 0
        for topic, garbage in GARBAGE.items():
            oldest = patiently(partial(self._broker.oldest, topic))
            patiently(partial(self._broker.write, topic, [(b"garbage", garbage), *oldest]))
            repeated += len(oldest)
        self._services["reporter"].thaw()
        self._sender.finish()
        return f"{len(items)} uploads and {repeated} events again, while {backlog} messages were uncommitted"

    def _freeze_amid(self, items: Sequence[Item], name: str, *replicas: Pvscope) -> int:
        """Lets work pile up, lets the service begin on it, and freezes it. Returns how much is left."""
        processes = [self._services[name], *replicas]
        for _ in range(_TRIES):
            for process in processes:
                process.freeze()
            self._sender.send(items)
            until(f"work waits for {name}", lambda: self._broker.backlog(name) >= LEAST_ITEMS - 2)
            done = patiently(partial(self._broker.done, name))
            for process in processes:
                process.thaw()
            until(f"{name} is at work", partial(self._has_done_more, name, done), pause=0.005)
            time.sleep(random.uniform(0, 0.03))  # So that it falls on any step of a handler.
            for process in processes:
                process.freeze()
            if (backlog := patiently(partial(self._broker.backlog, name))) > 1:
                return backlog
        raise ChaosError(f"{name} was done before it could be disturbed, {_TRIES} times.")

    def _has_done_more(self, name: str, done: int) -> bool:
        return self._broker.done(name) > done

    def _members(self, name: str) -> set[str]:
        return patiently(partial(self._broker.members, name))

    def _backlog(self, name: str) -> int:
        if not (backlog := patiently(partial(self._broker.backlog, name))):
            raise ChaosError(f"{name} had no work left when it was disturbed.")
        return backlog


@dataclass(frozen=True)
class Disturbance:
    name: str
    kind: str
    """It gets `items` of this kind first, and then its share of all that is left."""
    strike: Callable[[Stage, Sequence[Item]], str]
    items: int = LEAST_ITEMS


def kill(name: str, kind: str) -> Disturbance:
    return Disturbance(f"kill {name}", kind, partial(Stage.kill_service, name=name))


def _kill_server(title: str, name: str, user: str, kind: str) -> Disturbance:
    strike = partial(Stage.kill_server, server_name=name, user=user)
    return Disturbance(f"kill {title}", kind, strike, LEAST_ITEMS + 2)


def _pause(name: str, kind: str) -> Disturbance:
    return Disturbance(f"pause {name}", kind, partial(Stage.pause, name=name), 2 * LEAST_ITEMS)


def _scale(name: str, kind: str) -> Disturbance:
    strike = partial(Stage.add_and_remove_replica, name=name)
    return Disturbance(f"add and remove a replica of {name}", kind, strike, 2 * LEAST_ITEMS)


_EACH_ONCE = [
    Disturbance("kill ingest", "ir", Stage.kill_ingest),
    kill("el-classifier", "el"),
    kill("ir-hotspot", "ir"),
    kill("stereo-codec", "stereo"),
    kill("thermal-estimator", "telemetry"),
    kill("power-estimator", "telemetry"),
    kill("reporter", "ir"),
    Disturbance("duplicates and garbage", "ir", Stage.repeat_and_litter),
    _kill_server("S3", "s3", "stereo-codec", "stereo"),
    _kill_server("PostgreSQL", "postgres", "reporter", "ir"),
    _kill_server("Kafka", "kafka", "ir-hotspot", "ir"),
    _scale("ir-hotspot", "ir"),
]
_FURTHER = [
    _scale("el-classifier", "el"),
    _scale("reporter", "ir"),
    _scale("thermal-estimator", "telemetry"),
    _pause("el-classifier", "el"),
    _pause("reporter", "telemetry"),
    _pause("power-estimator", "telemetry"),
]
# Last, since a site's next batch would put right a status that the paused one had spoilt.
_LAST = _pause("thermal-estimator", "telemetry")

SHORT_PLAN = [*_EACH_ONCE, _LAST]
FULL_PLAN = [*_EACH_ONCE, *_FURTHER, _LAST]
