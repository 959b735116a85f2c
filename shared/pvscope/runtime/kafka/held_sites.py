"""Takes a site's gauges down once another replica has had its batches, since they would stand still."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

from aiokafka import TopicPartition

from pvscope.runtime.observability import metrics


class HeldSites:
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
        metrics.forget_sites(self._sites.pop(partition, set()))
