"""A fleet of 1 GW and one of 100 GW, sized on paper. Nothing of that size was run.

The cost of each item is measured first, through Kafka and embedded. All else is assumed.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

import yaml

from benchmarks import unit_costs
from benchmarks.unit_costs import FRAME, INVERTERS, MINUTE, PHOTO, ROW, Cost
from pvscope.settings import Settings

_SCALERS = Path(__file__).parents[1] / "deploy/k8s/components/autoscaling/scalers.yaml"
_MINUTES_A_DAY, _DAYS_A_YEAR = 1440, 365

Costs = Mapping[str, Cost]
ReplicaBounds = Mapping[str, tuple[int, int]]


@dataclass(frozen=True)
class Assumptions:
    module_watts: float = 500
    site_megawatts: float = 20
    flights_a_year: float = 2
    new_modules_a_frame: float = 10
    share_photographed_a_year: float = 0.05
    share_of_pictures_on_the_busiest_day: float = 0.02
    hours_to_analyse_that_day: float = 8
    usable_share_of_a_core: float = 0.7
    years_kept: float = 5
    kafka_days_kept: float = 7
    kafka_copies: int = 3
    database_cores: float = 16
    database_terabytes: float = 4


@dataclass(frozen=True)
class Fleet:
    """Each figure grows in step with `gigawatts`."""

    gigawatts: float
    costs: Costs
    assumed: Assumptions

    def items_a_year(self) -> dict[str, float]:
        modules = 1e9 * self.gigawatts / self.assumed.module_watts
        minutes = 1000 * self.gigawatts / self.assumed.site_megawatts * _MINUTES_A_DAY * _DAYS_A_YEAR
        return {
            PHOTO: modules * self.assumed.share_photographed_a_year,
            FRAME: modules * self.assumed.flights_a_year / self.assumed.new_modules_a_frame,
            MINUTE: minutes,
            ROW: minutes * (INVERTERS + 1),
        }

    def items_on_the_busiest_day(self) -> dict[str, float]:
        """Telemetry comes a minute at a time, so its CPU and its messages count by the minute."""
        yearly, share = self.items_a_year(), self.assumed.share_of_pictures_on_the_busiest_day
        return {
            PHOTO: share * yearly[PHOTO],
            FRAME: share * yearly[FRAME],
            MINUTE: yearly[MINUTE] / _DAYS_A_YEAR,
        }

    def cores(self) -> Counter[str]:
        """By process, on the busiest day and with room to spare. A replica's consumer uses one core."""
        cores = Counter[str]()
        for item, count in self.items_on_the_busiest_day().items():
            hours = 24 if item == MINUTE else self.assumed.hours_to_analyse_that_day
            for name, seconds in self.costs[item].cpu.items():
                cores[name] += count * seconds / (3600 * hours) / self.assumed.usable_share_of_a_core
        return cores

    def terabytes(self, place: str) -> float:
        """After all the years, with nothing pruned."""
        yearly = self.items_a_year()
        size = sum(yearly[item] * self.costs[item].stored[place] for item in (PHOTO, FRAME, ROW))
        return size * self.assumed.years_kept / 1e12

    def kafka_terabytes(self) -> float:
        """As if every day that it keeps were the busiest."""
        daily = self.items_on_the_busiest_day()
        size = sum(count * self.costs[item].stored["Kafka"] for item, count in daily.items())
        return size * self.assumed.kafka_days_kept * self.assumed.kafka_copies / 1e12


def shipped_bounds() -> ReplicaBounds:
    """The fewest and the most replicas that the manifests give each service."""
    return {
        each["metadata"]["name"]: (each["spec"]["minReplicaCount"], each["spec"]["maxReplicaCount"])
        for each in yaml.safe_load_all(_SCALERS.read_text())
    }


def sizes(fleet: Fleet, bounds: ReplicaBounds, partitions: int) -> dict[str, float]:
    cores = fleet.cores()
    replicas = {name: max(math.ceil(cores[name]), bounds[name][0]) for name in cores if name in bounds}
    return {
        **{f"millions a year: {item}": count / 1e6 for item, count in fleet.items_a_year().items()},
        **{f"replicas: {name}": count for name, count in replicas.items()},
        # Two for each replica: partitions are dealt out whole, and adding some later moves a site's key.
        "partitions a topic": max(partitions, 2 * max(replicas.values())),
        **{f"cores: {name}": need for name, need in cores.items() if name not in bounds},
        **{f"TB: {place}": fleet.terabytes(place) for place in ("originals", "other objects", "database")},
        "TB: Kafka": fleet.kafka_terabytes(),
    }


def limits(costs: Costs, assumed: Assumptions, bounds: ReplicaBounds, partitions: int) -> dict[str, float]:
    """The gigawatts at which each is reached, the lowest first."""
    one = Fleet(1, costs, assumed)
    cores = one.cores()
    services = [name for name in cores if name in bounds and cores[name] > 0]
    busiest = max(services, key=cores.__getitem__)
    reached = {
        **{
            f"{name}'s {bounds[name][1]} replicas, as shipped": bounds[name][1] / cores[name]
            for name in services
        },
        f"{partitions} partitions, for {busiest}": partitions / cores[busiest],
        "the database's cores": assumed.database_cores / cores["PostgreSQL"],
        "the database's disk": assumed.database_terabytes / one.terabytes("database"),
    }
    return dict(sorted(reached.items(), key=lambda limit: limit[1]))


def main() -> None:
    costs = unit_costs.measure()
    assumed, bounds, partitions = Assumptions(), shipped_bounds(), Settings().kafka_partitions
    print(f"\nAssumed: each site sends the weather and {INVERTERS} inverters once a minute, and")
    for name, value in asdict(assumed).items():
        print(f"  {name.replace('_', ' '):<40} {value:>8g}")
    small, large = (sizes(Fleet(gigawatts, costs, assumed), bounds, partitions) for gigawatts in (1, 100))
    print(f"\n{'':<42} {'1 GW':>8} {'100 GW':>8}")
    for name in small:
        print(f"  {name:<40} {_rounded(small[name]):>8} {_rounded(large[name]):>8}")
    print("\nWhat gives way, and at how many GW")
    for name, gigawatts in limits(costs, assumed, bounds, partitions).items():
        print(f"  {name:<50} {_rounded(gigawatts):>8}")


def _rounded(figure: float) -> str:
    return f"{figure:,.0f}" if figure >= 10 else f"{figure:.2g}"


if __name__ == "__main__":
    main()
