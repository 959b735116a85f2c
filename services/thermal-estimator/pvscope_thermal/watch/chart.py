"""A cumulative-sum chart (Page, 1954) that finds both the start and the end of an episode."""

from dataclasses import dataclass, field
from typing import Generic, TypeVar

Day = TypeVar("Day")

# No day counts for more than this share of the threshold, so one wild day decides nothing.
_MOST_A_DAY = 0.6


@dataclass
class Episode(Generic[Day]):
    days: list[Day]
    # The place in `days` of the one that raised it.
    raised: int
    ended: bool = False


@dataclass
class Chart(Generic[Day]):
    episodes: list[Episode[Day]] = field(default_factory=list)
    raised: bool = False
    # The evidence against the present state, and the days that gave it.
    _sum: float = 0.0
    _doubtful: list[Day] = field(default_factory=list)

    @property
    def quiet(self) -> bool:
        return not self.raised and not self._doubtful

    def add(self, day: Day, evidence: float) -> None:
        """Evidence is positive for an episode and negative against, and a sum of 1 changes the state."""
        against_state = -evidence if self.raised else evidence
        self._sum = max(0.0, self._sum + min(against_state, _MOST_A_DAY))
        if not self._sum and not self.raised:
            self._doubtful = []
            return
        self._doubtful.append(day)
        if not self._sum:
            self.episodes[-1].days += self._doubtful
            self._doubtful = []
        elif self._sum >= 1 and self.raised:
            self.close()
        elif self._sum >= 1:
            self.episodes.append(Episode(self._doubtful, len(self._doubtful) - 1))
            self.raised, self._sum, self._doubtful = True, 0.0, []

    def close(self) -> None:
        if self.raised:
            self.episodes[-1].ended = True
        self.raised, self._sum, self._doubtful = False, 0.0, []
