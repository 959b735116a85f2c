"""`pvscope token`: manages who may use a server. These commands edit a file, and need no server."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pvscope.access.rights import ROLES
from pvscope.errors import SettingsError
from pvscope.wording import counted
from pvscope_cli import options
from pvscope_cli.terminal import echo

File = Annotated[
    Path | None,
    typer.Option("--file", metavar="FILE", show_default="$PVSCOPE_TOKENS_FILE", help="The server's tokens."),
]

app = typer.Typer(help="Make and revoke the tokens that a server lets in.", no_args_is_help=True)


@app.command()
def create(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Who will use it. Reviews carry this name.")],
    role: Annotated[
        list[str],
        typer.Option(
            "--role",
            metavar="ROLE",
            autocompletion=lambda: ROLES,
            help=f"One of {', '.join(ROLES)}. Repeat for more.",
        ),
    ],
    site: Annotated[
        list[str] | None,
        typer.Option("--site", metavar="SITE", help="Limit it to this. Repeat for more."),
    ] = None,
    file: File = None,
) -> None:
    """Make a token and print it. The file keeps only its hash, so it is shown only this once.

    Example: pvscope token create "Drone team" --role upload --site "North field" --file tokens.json
    """
    from pvscope.access.tokens import create_token

    path, roles = _tokens_file(file), [each.strip() for given in role for each in given.split(",")]
    with options.as_usage_error():
        echo(create_token(path, name, roles, site or None))
    echo(f"Keep this token now: {path} has only its hash. Use it as PVSCOPE_TOKEN, or to log in.", sys.stderr)


@app.command("list")
def list_tokens(file: File = None) -> None:
    """List the tokens' names, roles and sites.

    Example: pvscope token list --file tokens.json
    """
    from pvscope.access.tokens import read_tokens

    tokens = read_tokens(_tokens_file(file))
    for token in tokens:
        sites = "all sites" if token.sites is None else ", ".join(map(repr, token.sites))
        echo(f"{token.name}: {', '.join(token.roles)} for {sites}, since {token.created[:10]}")
    echo(f"{counted(len(tokens), 'token')}.", sys.stderr)


@app.command()
def revoke(
    name: Annotated[str, typer.Argument(metavar="NAME", help="As `token list` shows it.")], file: File = None
) -> None:
    """End a token and its logins. Servers that read the file need no restart.

    Example: pvscope token revoke "Drone team" --file tokens.json
    """
    from pvscope.access.tokens import revoke_token

    revoke_token(_tokens_file(file), name)
    echo("The token is revoked.")


def _tokens_file(file: Path | None) -> Path:

    if path := file or options.load_settings().tokens_file:
        return path
    raise SettingsError("No tokens file is named. Give --file, or set PVSCOPE_TOKENS_FILE.")
