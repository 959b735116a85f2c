"""Two replicas of el-classifier against one, by the wall clock, on real Kafka, S3 and PostgreSQL.

Every process shares this machine's cores, which in a cluster they would not. So it is measured twice: with
the uploads and all later services at work too, and for photos that already wait, with those stopped.
"""

import argparse
import tempfile
import time
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.deployment import (
    REPORTER_EVENTS_EACH,
    handled,
    running,
    servers_in,
    services_in,
    settings_for,
    upload,
    wait_for,
)
from tools.stack.services import Pvscope

_SERVICE = "el-classifier"


class Round(NamedTuple):
    steady: float
    """Photos a second while every replica has work."""
    overall: float
    """Photos a second up to the last one, which one replica may finish long after the other."""
    shares: list[int]


def warm_up(ingest: Pvscope, replicas: Sequence[Pvscope], reporter: Pvscope | None) -> None:
    """Until each has had a photo, and so has its partitions."""
    before = [len(handled(each, _SERVICE)) for each in replicas]
    while any(len(handled(each, _SERVICE)) == done for each, done in zip(replicas, before, strict=True)):
        work(ingest, replicas, reporter, len(replicas), f"warm-up {uuid.uuid4()}")


def work(
    ingest: Pvscope, replicas: Sequence[Pvscope], reporter: Pvscope | None, photos: int, inspection: str
) -> tuple[list[list[float]], float]:
    """The seconds after which each replica finished each photo, and after which all was done.

    Without a reporter, the clock starts once all photos wait.
    """
    earlier = sum(len(handled(each, _SERVICE)) for each in replicas)
    stored = len(handled(reporter, "reporter")) if reporter else 0
    held = () if reporter else replicas
    began = time.time()
    for replica in held:
        replica.freeze()
    upload(ingest, "el", photos, inspection)
    for replica in held:
        began = time.time()
        replica.thaw()
    wait_for(lambda: sum(len(handled(each, _SERVICE)) for each in replicas), earlier + photos)
    times = [[at - began for at in handled(each, _SERVICE) if at > began] for each in replicas]
    if reporter is None:
        return times, max(at for each in times for at in each)
    wait_for(lambda: len(handled(reporter, "reporter")), stored + REPORTER_EVENTS_EACH * photos)
    return times, handled(reporter, "reporter")[-1] - began


def measure(ingest: Pvscope, replicas: Sequence[Pvscope], reporter: Pvscope | None, photos: int) -> Round:
    warm_up(ingest, replicas, reporter)
    inspection = f"{len(replicas)} {'with' if reporter else 'without'} the reporter"
    times, seconds = work(ingest, replicas, reporter, photos, inspection)
    first_idle = min(each[-1] for each in times if each)
    meanwhile = [[at for at in each if at <= first_idle] for each in times]
    steady = sum(len(each) / each[-1] for each in meanwhile if each)
    return Round(steady, photos / seconds, [len(each) for each in times])


def show(title: str, one: Round, two: Round) -> None:
    print(f"{title}; the two got {' and '.join(map(str, two.shares))} photos")
    for span, alone, both in (
        ("while each has work", one.steady, two.steady),
        ("up to the last photo", one.overall, two.overall),
    ):
        print(f"  {span:<21} {alone:.2f} and {both:.2f} photos a second, {both / alone:.2f} times")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photos", type=int, default=96)
    photos = parser.parse_args().photos
    with tempfile.TemporaryDirectory() as scratch, running(servers_in(folder := Path(scratch))) as servers:
        # So that a replica keeps its partitions while it is held.
        settings = settings_for(servers) | {"PVSCOPE_KAFKA_SESSION_SECONDS": "300"}
        services = services_in(folder, settings, "ingest", _SERVICE, "power-estimator", "reporter")
        second = Pvscope(folder / "second", ["serve", _SERVICE], settings)
        ingest, first, power, reporter = services.values()
        with running(services | {"second": second}):
            two = measure(ingest, [first, second], reporter, photos)
            second.stop()
            show("From the upload to the database", measure(ingest, [first], reporter, photos), two)
            power.stop()
            reporter.stop()
            one = measure(ingest, [first], None, photos)
            second.start()
            show(
                "el-classifier alone, with Kafka and S3", one, measure(ingest, [first, second], None, photos)
            )


if __name__ == "__main__":
    main()
