"""What a newcomer meets first: the help, the version and completion."""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from importlib.metadata import packages_distributions

import pytest
from typer.main import get_command

from pvscope import __version__
from pvscope_cli.main import app
from tests.support.running import pvscope

PVSCOPE = get_command(app)
# Typer, and what it stands on.
LIGHT = {
    "annotated_doc", "annotated_types", "click", "colorama", "pydantic", "pydantic_core", "shellingham",
    "typer", "typing_extensions", "typing_inspection",
}  # fmt: skip


def paths(command, path=()):
    yield path
    for name, below in getattr(command, "commands", {}).items():
        yield from paths(below, (*path, name))


def parse(words):
    """Raises on wrong usage, and runs nothing."""
    command = PVSCOPE
    while hasattr(command, "commands"):
        command, words = command.commands[words[0]], words[1:]
    command.make_context(command.name, words)


@pytest.mark.parametrize("path", [*paths(PVSCOPE)], ids=lambda path: " ".join(("pvscope", *path)))
def test_the_help_of_each_command_has_an_example_that_parses(path, capsys):
    PVSCOPE.main([*path, "--help"], prog_name="pvscope", standalone_mode=False)
    shown = capsys.readouterr().out

    examples = shown.partition("\nExample")[2].partition("\n\n")[0].splitlines()[1:]
    assert examples
    for example in examples:
        program, *words = shlex.split(example.partition(" > ")[0])
        assert (program, *words[: len(path)]) == ("pvscope", *path)
        parse(words)
    assert "<" not in shown, "a type of Python shows"


def test_the_first_help_lists_every_command():
    listed = {line.split()[0] for line in pvscope("-h").stdout.splitlines() if line.startswith("  ")}
    assert set(PVSCOPE.commands) <= listed


def test_help_loads_no_heavy_library():
    probe = """
import atexit, sys
before = set(sys.modules)
atexit.register(lambda: print(*set(sys.modules) - before, file=sys.stderr))
import pvscope_cli.__main__
"""
    done = subprocess.run([sys.executable, "-c", probe, "--help"], capture_output=True, text=True, check=True)
    loaded = {name.partition(".")[0] for name in done.stderr.split()} & packages_distributions().keys()
    assert "typer" in loaded
    assert {name for name in loaded if not name.startswith("pvscope")} <= LIGHT


def test_the_version():
    assert pvscope("--version").stdout == f"pvscope {__version__}\n"


@pytest.mark.skipif(not shutil.which("bash"), reason="no bash on PATH")
def test_bash_completes_commands_options_and_choices(tmp_path):
    script = """
pvscope --install-completion >/dev/null
source ~/.bashrc
completer=$(complete -p pvscope | sed -E 's/.*-F (\\S+).*/\\1/')
for typed in 'pvscope ir te' 'pvscope inspect photos --ou' 'pvscope inspect --kind st' 'pvscope serve el'; do
    COMP_WORDS=($typed) && COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
    $completer pvscope && echo "${COMPREPLY[@]}"
done
"""
    search_path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    environment = os.environ | {"HOME": str(tmp_path), "PATH": search_path}
    offered = subprocess.check_output(["bash", "-c", script], env=environment, text=True)
    assert offered.split() == ["temperatures", "--out", "stereo", "el-classifier"]
