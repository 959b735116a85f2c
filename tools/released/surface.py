"""The public surface as lines: commands, routes, settings and Python names. A break loses a line."""

import inspect
import os
import shutil
import subprocess
import sysconfig
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer.main
from fastapi import FastAPI

from pvscope import errors
from pvscope.client import Client
from pvscope.runtime.service import ServiceContext
from pvscope.settings import PREFIX, EnvironmentSettings, Settings
from pvscope.storage.folder import FolderStore
from pvscope_cli.main import app
from pvscope_cli.wiring import SERVICES, builder
from tools.generate_contracts import PROTO

REQUIRED = " is required"


def surface() -> set[str]:
    lines = {*_commands(typer.main.get_command(app), "pvscope"), *_routes(), *_python_names()}
    groups = EnvironmentSettings.__subclasses__()
    return lines | {f"setting {PREFIX}{name.upper()}" for group in groups for name in group.model_fields}


def breaks(released: set[str], now: set[str]) -> list[str]:
    """What is gone, and what an old command or function now demands."""
    gone = {line for line in released - now if not line.endswith(REQUIRED)}
    demanded = {line for line in now - released if line.endswith(REQUIRED) and line.split(":")[0] in released}
    return sorted(gone | demanded)


def buf(*arguments: str | Path, folder: Path = PROTO) -> subprocess.CompletedProcess[str]:
    search_path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    command = [shutil.which("buf", path=search_path) or "buf", *map(str, arguments)]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def _commands(command: Any, path: str) -> Iterator[str]:
    yield f"command {path}"
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for parameter in command.params:
        is_argument = parameter in arguments
        names = [f"argument {arguments.index(parameter) + 1}"] if is_argument else parameter.opts
        yield from (f"command {path}: {name}" for name in (*names, *parameter.secondary_opts))
        if parameter.required:
            yield f"command {path}: {names[0]}{REQUIRED}"
    for name, below in getattr(command, "commands", {}).items():
        yield from _commands(below, f"{path} {name}")


def _routes() -> Iterator[str]:
    """The console's other pages are for people, and may change."""
    with tempfile.TemporaryDirectory() as scratch:
        context = ServiceContext(Settings(), FolderStore(Path(scratch)), lambda envelope: None, Path(scratch))
        services = [builder(name)(context) for name in SERVICES]
        application = FastAPI()
        for service in services:
            if service.routes:
                application.include_router(service.routes())
            service.close()
    for path, methods in application.openapi()["paths"].items():
        if path.startswith("/api/") or path in ("/", "/report.html"):
            yield from (f"route {method.upper()} {path}" for method in methods)


def _python_names() -> Iterator[str]:
    for name, error in inspect.getmembers(errors, inspect.isclass):
        bases = (base for base in error.__mro__ if issubclass(base, errors.PvscopeError))
        yield from (f"python errors.{name} is a {base.__name__}" for base in bases)
    for name, method in inspect.getmembers(Client, inspect.isfunction):
        if name == "__init__" or not name.startswith("_"):
            yield (owner := f"python Client.{name}")
            for place, parameter in enumerate(
                list(inspect.signature(method).parameters.values())[1:], start=1
            ):
                yield f"{owner}: {parameter.name}"
                if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
                    yield f"{owner}: {parameter.name} is argument {place}"
                if parameter.default is parameter.empty:
                    yield f"{owner}: {parameter.name}{REQUIRED}"
