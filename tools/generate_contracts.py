"""Writes the Python code for the contracts in proto/: `python -m tools.generate_contracts`."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROTO = ROOT / "proto"


def generate(target: Path) -> None:
    """Writes the package pvscope/v1 under `target`."""
    contracts = sorted(PROTO.rglob("*.proto"))
    with_services = [path for path in contracts if "\nservice " in path.read_text(encoding="utf-8")]
    _protoc([f"--python_out={target}", f"--mypy_out=quiet:{target}"], contracts)
    _protoc([f"--grpc_python_out={target}", f"--mypy_grpc_out=quiet,only_sync:{target}"], with_services)
    (target / "pvscope" / "v1" / "__init__.py").write_text('"""Generated from proto/ by `make proto`."""\n')


def _protoc(outputs: list[str], contracts: list[Path]) -> None:
    # protoc finds the typing plugins on PATH, and the environment need not be activated.
    search_path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    command = [sys.executable, "-m", "grpc_tools.protoc", f"-I{PROTO}", *outputs, *map(str, contracts)]
    subprocess.run(command, check=True, env={**os.environ, "PATH": search_path})


if __name__ == "__main__":
    generate(ROOT / "shared")
