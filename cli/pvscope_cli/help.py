"""The layout of `--help`. Typer's own shows Python types, and wraps examples, which spoils pasting."""

from collections import defaultdict
from collections.abc import Iterator
from enum import StrEnum
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

_EXAMPLE_PREFIX = "Example: "


class Section(StrEnum):
    """The headings under which `pvscope --help` lists the commands, in this order."""

    INSPECTING = "Inspecting a plant"
    FILES = "Working on single files"
    OPERATING = "Operating a server"


def use_custom_help(app: typer.Typer) -> None:
    """Apply this layout to `app` and to all commands that have been added to it so far.

    In a command's docstring, each line `Example: ...` at the end becomes an example.
    """
    app.info.cls = _Group
    for command in app.registered_commands:
        command.cls = _Command
    for group in app.registered_groups:
        if group.typer_instance:
            use_custom_help(group.typer_instance)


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
    return command.help.partition(_EXAMPLE_PREFIX)[0].strip()


def _examples(command: Any) -> list[str]:
    """Return a command's examples. A group that has none of its own shows those of its commands."""
    own = [example.strip() for example in command.help.split(_EXAMPLE_PREFIX)[1:]]
    return own or [example for each in _subcommands(command).values() for example in _examples(each)]


def _subcommands(command: Any) -> dict[str, Any]:
    return getattr(command, "commands", {})


def _command_rows(group: Any) -> Iterator[tuple[str, str, str]]:
    """Yield the section, name and summary of each command in a group."""
    for section in (*Section, None):
        for name, command in _subcommands(group).items():
            if command.rich_help_panel == section:
                yield section or "Commands", name, _description(command).partition("\n\n")[0]


def _parameter_rows(command: Any, context: Any) -> Iterator[tuple[str, str, str]]:
    """Yield the section, label and help text of each argument and option."""
    for parameter in sorted(command.get_params(context), key=_sort_key):
        if _is_argument(parameter):
            yield "Arguments", parameter.metavar, parameter.help
        else:
            short = "".join(f"{name}, " for name in parameter.opts if not name.startswith("--"))
            yield (
                parameter.rich_help_panel or "Options",
                short + _label(parameter),
                parameter.help + _default_text(parameter),
            )


def _sort_key(parameter: Any) -> tuple[bool, bool]:
    """Put arguments first, then general options, then options with a section of their own."""
    return not _is_argument(parameter), bool(parameter.rich_help_panel)


def _is_argument(parameter: Any) -> bool:
    return parameter.param_type_name == "argument"


def _label(parameter: Any) -> str:
    if _is_argument(parameter):
        return parameter.metavar
    names = " / ".join([max(parameter.opts, key=len), *parameter.secondary_opts])
    return names if parameter.is_flag else f"{names} {parameter.metavar or parameter.name.upper()}"


def _default_text(option: Any) -> str:
    shown = option.show_default if isinstance(option.show_default, str) else option.default
    return f" Default: {shown}." if option.show_default and shown else ""
