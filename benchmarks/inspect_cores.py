"""`pvscope inspect` on two cores against one, by the wall clock, with its start and its report counted."""

from benchmarks.inspect_runs import inspect
from benchmarks.workloads import TITLES

# The start takes seconds on one core alone, so a small batch gains less.
_BATCHES = (("el", 30), ("el", 300), ("ir", 300))


def main() -> None:
    # First, so that it also warms the disk's cache for the others.
    print(f"One photo: {inspect('el', 1, cores=1).seconds:.1f} s")
    for kind, count in _BATCHES:
        one, two = (inspect(kind, count, cores) for cores in (1, 2))
        print(
            f"{count} {TITLES[kind]}: {one.seconds:.1f} s on one core, {two.seconds:.1f} s on two, "
            f"{one.seconds / two.seconds:.2f} times as fast; "
            f"CPU {one.cpu_seconds:.1f} s and {two.cpu_seconds:.1f} s"
        )


if __name__ == "__main__":
    main()
