"""One run from start to end, with or without disturbances."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from itertools import chain, zip_longest
from pathlib import Path

from tools.chaos.broker import TOPICS_OF
from tools.chaos.deployment import Deployment, Servers
from tools.chaos.disturbances import Disturbance, Stage
from tools.chaos.results import Results, collect, differences_of, faults_of
from tools.chaos.sender import Sender
from tools.chaos.waiting import ChaosError
from tools.chaos.workload import Item, Size, items_by_kind, plant_file

COMMITS_EARLY = {"el-classifier": [str(Path(__file__).with_name("early_commit.py"))]}


class Chaos:
    def __init__(
        self, servers: Servers, folder: Path, size: Size, tell: Callable[[str], None] = print
    ) -> None:
        self._servers, self._folder, self._tell = servers, folder, tell
        self._by_kind, self._plant = items_by_kind(size), plant_file(size)
        self.items = _mixed(list(self._by_kind.values()))

    def undisturbed(self) -> Results:
        with (
            Deployment(self._servers, self._folder / "undisturbed", {}) as deployment,
            closing(Sender(deployment, self._plant)) as sender,
        ):
            sender.send(self.items)
            deployment.wait_until_idle()
            results = collect(deployment, sender)
        if faults := list(faults_of(results, self.items, [])):
            raise ChaosError(f"Even without a disturbance, {'; '.join(faults[:10])}.")
        return results

    def faults_under(
        self, plan: Sequence[Disturbance], calm: Results, programs: Mapping[str, list[str]] | None = None
    ) -> list[str]:
        """Empty where nothing was lost."""
        with (
            Deployment(
                self._servers, self._folder / f"{len(plan)} disturbances", programs or {}
            ) as deployment,
            closing(Sender(deployment, self._plant)) as sender,
        ):
            stage = Stage(deployment, sender)
            for disturbance, share in zip(plan, self._shares(plan), strict=True):
                self._tell(f"{disturbance.name}: {disturbance.strike(stage, share)}")
            deployment.wait_until_idle()
            results = collect(deployment, sender)
            refused, conflicts = map(deployment.count_in_logs, ("not committed", "Another process changed"))
            self._tell(f"Kafka refused {refused} commits, and the store {conflicts} outdated writes.")
        has_garbage = any(each.strike is Stage.repeat_and_litter for each in plan)
        return [
            *faults_of(results, self.items, _letters_of_garbage() if has_garbage else []),
            *differences_of(results, calm),
        ]

    def _shares(self, plan: Sequence[Disturbance]) -> list[list[Item]]:
        left = {kind: iter(items) for kind, items in self._by_kind.items()}
        own = [[next(left[each.kind]) for _ in range(each.items)] for each in plan]
        rest = [list(items) for items in left.values()]
        return [first + _mixed([items[at :: len(plan)] for items in rest]) for at, first in enumerate(own)]


def _mixed(lists: Sequence[Sequence[Item]]) -> list[Item]:
    return [item for item in chain.from_iterable(zip_longest(*lists)) if item is not None]


def _letters_of_garbage() -> list[tuple[str, str]]:
    """One from each service that reads it. A dead letter begets no other."""
    return [
        (topic, name) for name, topics in TOPICS_OF.items() for topic in topics if topic != "dead.letters"
    ]
