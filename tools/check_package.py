"""Installs pvscope as a user would, and inspects all four kinds outside the checkout.

It takes a wheel of the working tree, or with `git` the last commit by its URL. Set UV to make it quick.
"""

import argparse
import json
import os
import subprocess
import sys
import sysconfig
import tempfile
import tomllib
from pathlib import Path

from tools.demo.inputs import NOTE, WRITERS, write_inputs

ROOT = Path(__file__).parents[1]
_UV = os.environ.get("UV")
_FURTHER_FILES = {"--pdf": "report.pdf", "--xlsx": "findings.xlsx", "--geojson": "findings.geojson"}


def run(*command: str | Path, cwd: Path = ROOT) -> str:
    environment = {name: text for name, text in os.environ.items() if name != "PYTHONPATH"}
    return subprocess.check_output(command, cwd=cwd, env=environment, encoding="utf-8")


def build_wheel(folder: Path) -> str:
    if _UV:
        run(_UV, "build", "--quiet", "--wheel", "--out-dir", folder)
    else:
        run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", folder, ".")
    return str(next(folder.glob("*.whl")))


def install(requirement: str, environment: Path) -> dict[str, Path]:
    """Returns the new environment's folders, by the names that sysconfig gives them."""
    run(sys.executable, "-m", "venv", "--without-pip", environment)
    found = sysconfig.get_paths("venv", vars={"base": environment, "platbase": environment})
    python = ("--python", Path(found["scripts"], "python"))
    installer = (_UV, "pip", "install", *python) if _UV else (sys.executable, "-m", "pip", *python, "install")
    run(*installer, "--quiet", "--constraint", "constraints.txt", requirement)
    return {name: Path(folder) for name, folder in found.items()}


def installation_faults(libraries: Path) -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    wanted = [
        Path(package.name, file)
        for package in map(ROOT.joinpath, project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"])
        for file in {"py.typed", *run("git", "ls-files", cwd=package).splitlines()}
    ]
    faults = [f"{file} is not installed" for file in wanted if not (libraries / file).is_file()]
    return faults + (["torch is installed"] if (libraries / "torch").exists() else [])


def inspection_faults(pvscope: Path, folder: Path) -> list[str]:
    arguments = write_inputs(folder / "inputs")
    print(run(pvscope, "inspect", *arguments, "--out", "out", *_FURTHER_FILES, cwd=folder), end="")
    out = folder / "out"
    report = json.loads((out / "report.json").read_bytes())
    analysed = {file["kind"] for file in report["files"] if file["status"] == "analysed"}
    faulty = {finding["kind"] for finding in report["findings"]}
    demands = {
        "all four kinds": analysed == set(WRITERS),
        "findings in both kinds of picture": faulty >= {"el", "ir"},
        "the note that its inputs are invented": NOTE in (out / "report.html").read_text(encoding="utf-8"),
        **{name: (out / name).stat().st_size > 0 for name in _FURTHER_FILES.values()},
    }
    return [f"the report lacks {what}" for what, is_met in demands.items() if not is_met]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.check_package", description=__doc__)
    parser.add_argument("source", nargs="?", choices=("wheel", "git"), default="wheel")
    source = parser.parse_args().source
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        requirement = build_wheel(folder) if source == "wheel" else f"git+{ROOT.as_uri()}"
        installed = install(requirement, folder / "environment")
        faults = installation_faults(installed["purelib"])
        faults += inspection_faults(installed["scripts"] / "pvscope", folder)
    if faults:
        sys.exit("\n".join(faults))
    print(f"Installed from {source}, pvscope has all of its files and inspects all four kinds without torch.")


if __name__ == "__main__":
    main()
