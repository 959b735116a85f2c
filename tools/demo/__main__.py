"""Writes the inputs into OUT/inputs, and inspects them as a user would. Further arguments go to `inspect`."""

import shutil
import subprocess
import sys
from pathlib import Path

from tools.demo.inputs import write_inputs


def main(out: str = "out/demo", *options: str) -> int:
    shutil.rmtree(inputs := Path(out, "inputs"), ignore_errors=True)
    arguments = [*write_inputs(inputs), "--out", out, *options]
    return subprocess.run([sys.executable, "-m", "pvscope_cli", "inspect", *arguments]).returncode


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
