"""Lets several commands share a run of options, which typer itself cannot."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

Command = Callable[..., Any]


def with_group(parameter: str, gather: Command) -> Callable[[Command], Command]:
    """The command takes the options of `gather` in place of `parameter`, and gets its result as that."""

    def decorate(command: Command) -> Command:
        grouped = inspect.signature(gather).parameters

        @wraps(command)
        def run(**given: Any) -> Any:
            gathered = gather(**{name: given.pop(name) for name in grouped})
            return command(**given, **{parameter: gathered})

        parameters = [
            each.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for own in inspect.signature(command).parameters.values()
            for each in (grouped.values() if own.name == parameter else [own])
        ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate
