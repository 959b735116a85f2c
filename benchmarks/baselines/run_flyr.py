"""Runs in flyr's own environment: saves one file's temperatures, and prints the CPU seconds of a reading."""

import io
import sys
import time
from pathlib import Path

import flyr
import numpy as np

_REPEATS = 5


def main() -> None:
    picture, target = map(Path, sys.argv[1:])
    content = picture.read_bytes()
    np.save(target, flyr.unpack(io.BytesIO(content)).celsius)
    start = time.process_time()
    for _ in range(_REPEATS):
        flyr.unpack(io.BytesIO(content)).celsius  # noqa: B018  This property does the conversion.
    print((time.process_time() - start) / _REPEATS)


if __name__ == "__main__":
    main()
