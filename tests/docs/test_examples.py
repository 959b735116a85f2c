"""The manual's examples are run as a reader would type them, in a folder of sample files."""

import logging
import re
import shlex
import shutil
from itertools import dropwhile, takewhile
from pathlib import Path

import pytest
import structlog
from pydantic import SecretStr
from typer.main import get_command
from typer.testing import CliRunner

from pvscope_cli.main import app
from pvscope_reporter.app.webhook import Sender
from tests.docs.manual import PAGES, blocks, code_spans, named_files
from tests.docs.samples import write_samples
from tools.stack.services import Pvscope

PVSCOPE = get_command(app)
# These, and those that call a server, are parsed but not run. Training needs torch.
ONLY_PARSED = {"up", "serve", "migrate", "train"}


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    write_samples(folder)
    return folder


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Pvscope(tmp_path_factory.mktemp("up"), ["up", "--data", "data"], {}) as server:
        yield server


@pytest.fixture
def among_samples(samples, server, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(samples, tmp_path / "reader"))
    Path("pvscope-data").symlink_to(server.folder / "data")
    # A command silences the logs of its whole process.
    monkeypatch.setattr(logging.root, "handlers", [])
    logs = structlog.get_config()
    yield
    structlog.configure(**logs)


def command_of(words):
    """The command that the words after `pvscope` name, and the words that are left for it."""
    command = PVSCOPE
    while words and words[0] in getattr(command, "commands", ()):
        command, words = command.commands[words[0]], words[1:]
    return command, words


def has_commands(page):
    return re.search(r"^(\w+=\S+ )*pvscope ", "".join(blocks(page, "sh")), re.MULTILINE)


def is_assignment(word):
    return re.fullmatch(r"[A-Z_]+=.*", word)


def run_or_parse(words, variables):
    words, output = (words[:-2], words[-1]) if ">" in words else (words, None)
    command, rest = command_of(words)
    calls_server = command.name != "doctor" and any("--server" in each.opts for each in command.params)
    if calls_server or command.name in ONLY_PARSED:
        command.make_context(command.name, rest)
        return
    result = CliRunner().invoke(app, words, env=variables, catch_exceptions=False)
    assert result.exit_code == 0, f"pvscope {shlex.join(words)}\n{result.output}"
    if output:
        Path(output).write_text(result.stdout, encoding="utf-8")


@pytest.mark.parametrize("page", [page for page in PAGES if has_commands(page)])
def test_the_commands_of_a_page_run_in_order(page, among_samples):
    for name, content in named_files(page).items():
        Path(name).write_text(content, encoding="utf-8")
    exported = {}
    for line in "".join(blocks(page, "sh")).splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["export"]:
            exported |= dict(each.split("=", 1) for each in words[1:])
        own = dict(each.split("=", 1) for each in takewhile(is_assignment, words))
        program, *arguments = [*dropwhile(is_assignment, words)] or [None]
        if program == "pvscope":
            run_or_parse(arguments, exported | own)


def test_commands_and_options_that_the_text_names_exist():
    spans = [(page, span) for page in PAGES for span in code_spans(page) if span.startswith("pvscope ")]
    assert spans
    for page, span in spans:
        command, rest = command_of(shlex.split(span)[1:])
        options = {name for each in command.params for name in (*each.opts, *each.secondary_opts)}
        # After a group, any word that is left is a command which it lacks.
        named = rest if hasattr(command, "commands") else [word for word in rest if word.startswith("-")]
        assert set(named) <= options | {"--help"}, f"{page}: {span}"


def test_the_python_examples_run(among_samples, server, capsys):
    defined = {}
    for page in PAGES:
        for example in blocks(page, "python"):
            exec(example.replace("127.0.0.1:50051", server.address), defined)
    assert capsys.readouterr().out.startswith("analysed\nSN 4711 ")

    sender = Sender(None, SecretStr("http://127.0.0.1/never-called"), SecretStr("shared"))
    headers = sender._headers("id", b"{}")
    assert defined["is_genuine"](headers, b"{}", b"shared")
    assert not defined["is_genuine"](headers, b"[]", b"shared")
