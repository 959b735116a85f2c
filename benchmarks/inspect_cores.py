"""`pvscope inspect` on two cores against one, by the wall clock, with its start and its report counted."""

import argparse

from benchmarks.inspect_runs import inspect
from benchmarks.workloads import TITLES

_COUNTS = {"el": 72, "ir": 320}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for kind, count in _COUNTS.items():
        parser.add_argument(f"--{kind}", type=int, default=count, help=f"how many {TITLES[kind]}")
    for kind, count in vars(parser.parse_args()).items():
        if not count:
            continue
        least = inspect(kind, 1, cores=1)  # First, so that it also warms the disk's cache for the others.
        one, two = (inspect(kind, count, cores) for cores in (1, 2))
        print(
            f"{count} {TITLES[kind]}: {one.seconds:.1f} s on one core, {two.seconds:.1f} s on two, "
            f"{one.seconds / two.seconds:.2f} times as fast\n"
            f"  CPU: {one.cpu_seconds:.1f} s and {two.cpu_seconds:.1f} s; "
            f"a run with one file takes {least.seconds:.1f} s"
        )


if __name__ == "__main__":
    main()
