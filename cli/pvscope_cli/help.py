"""How the help reads. Typer's own shows Python's types, and breaks an example where it would be pasted."""

from collections import defaultdict
from collections.abc import Iterator
from enum import StrEnum
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

_EXAMPLE = "Example: "


class Section(StrEnum):
    """Of the commands in `pvscope --help`, in this order."""

    INSPECTING = "Inspecting a plant"
    FILES = "Working on single files"
    OPERATING = "Operating a server"


class _Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        required = [_label(each) for each in self.params if each.required and not _is_argument(each)]
        return [*map(_label, filter(_is_argument, self.params)), *required, "[OPTIONS]"]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_help(self, ctx, formatter)


class _Group(TyperGroup):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["COMMAND ..."]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_help(self, ctx, formatter)


def use_own_help(app: typer.Typer) -> None:
    """For all commands that `app` has by now. A docstring gives an example in a line `Example: ...`."""
    app.info.cls = _Group
    for command in app.registered_commands:
        command.cls = _Command
    for group in app.registered_groups:
        if group.typer_instance:
            use_own_help(group.typer_instance)


def _write_help(command: Any, context: Any, formatter: Any) -> None:
    command.format_usage(context, formatter)
    formatter.write_paragraph()
    formatter.write_text(_description(command))
    if examples := _examples(command):
        with formatter.section("Examples" if examples[1:] else "Example"):
            formatter.write("".join(f"  {example}\n" for example in examples))
    sections = defaultdict(list)
    for title, name, text in (*_command_rows(command), *_parameter_rows(command, context)):
        sections[title].append((name, text))
    for title, rows in sections.items():
        with formatter.section(title):
            formatter.write_dl(rows, col_max=26)
    if command.epilog:
        formatter.write_paragraph()
        formatter.write_text(command.epilog)


def _description(command: Any) -> str:
    return command.help.partition(_EXAMPLE)[0].strip()


def _examples(command: Any) -> list[str]:
    """A group that has none of its own shows those of its commands."""
    own = [example.strip() for example in command.help.split(_EXAMPLE)[1:]]
    return own or [example for each in _commands(command).values() for example in _examples(each)]


def _commands(command: Any) -> dict[str, Any]:
    return getattr(command, "commands", {})


def _command_rows(group: Any) -> Iterator[tuple[str, str, str]]:
    for section in (*Section, None):
        for name, command in _commands(group).items():
            if command.rich_help_panel == section:
                yield section or "Commands", name, _description(command).partition("\n\n")[0]


def _parameter_rows(command: Any, context: Any) -> Iterator[tuple[str, str, str]]:
    for each in sorted(command.get_params(context), key=_place):
        if _is_argument(each):
            yield "Arguments", each.metavar, each.help
        else:
            short = "".join(f"{name}, " for name in each.opts if not name.startswith("--"))
            yield each.rich_help_panel or "Options", short + _label(each), each.help + _default(each)


def _place(parameter: Any) -> tuple[bool, bool]:
    return not _is_argument(parameter), bool(parameter.rich_help_panel)


def _is_argument(parameter: Any) -> bool:
    return parameter.param_type_name == "argument"


def _label(parameter: Any) -> str:
    if _is_argument(parameter):
        return parameter.metavar
    names = " / ".join([max(parameter.opts, key=len), *parameter.secondary_opts])
    return names if parameter.is_flag else f"{names} {parameter.metavar or parameter.name.upper()}"


def _default(option: Any) -> str:
    shown = option.show_default if isinstance(option.show_default, str) else option.default
    return f" Default: {shown}." if option.show_default and shown else ""
