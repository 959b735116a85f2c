"""CPU time and peak memory of `pvscope inspect` on two cores, for a batch and for ten times as much."""

import argparse

from benchmarks.inspect_runs import inspect
from benchmarks.workloads import TITLES

# With these, the work and not the command's start is the greater part of even the small run.
_SMALL = {"el": 12, "ir": 40}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for kind, count in _SMALL.items():
        parser.add_argument(f"--{kind}", type=int, default=count, help=f"{TITLES[kind]} in the small batch")
    for kind, count in vars(parser.parse_args()).items():
        if not count:
            continue
        sizes = (2, count, 10 * count)
        least, few, many = runs = [inspect(kind, size, cores=2, with_memory=True) for size in sizes]
        for size, run in zip(sizes, runs, strict=True):
            print(f"{size:>4} {TITLES[kind]}: {run.cpu_seconds:.1f} s of CPU, {run.megabytes:.0f} MB")
        early = (few.cpu_seconds - least.cpu_seconds) / (count - 2)
        late = (many.cpu_seconds - few.cpu_seconds) / (9 * count)
        print(
            f"     ten times the work: {many.cpu_seconds / few.cpu_seconds:.1f} times the CPU and "
            f"{many.megabytes / few.megabytes:.2f} times the memory; "
            f"one more takes {early:.3f} s in the small batch and {late:.3f} s in the large"
        )


if __name__ == "__main__":
    main()
