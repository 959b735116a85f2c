"""`pvscope model`: trains an image model on the user's own reviews, and rolls models out and back."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvscope.errors import InputError, LimitError
from pvscope.storage.paths import printable
from pvscope.wording import counted
from pvscope_cli import options
from pvscope_cli.terminal import EXIT_REJECTED, echo, echo_error, echo_lines

if TYPE_CHECKING:
    from pvscope.client import Client
    from pvscope.v1.learning_pb2 import ModelInUse

_ROLLOUT_TIMEOUT_SECONDS = 30
_ORIGINS = {"shipped": "shipped", "setting": "named by a setting", "rollout": "rolled out"}

app = typer.Typer(
    help="Train the image models on your reviews, and roll them out and back.", no_args_is_help=True
)


class ModelKind(StrEnum):
    EL = "el"
    IR = "ir"


Kind = Annotated[
    ModelKind | None,
    typer.Option(metavar="el|ir", case_sensitive=False, help="The EL cell model, or the thermal crop model."),
]


@app.command()
def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    server: options.Reporter = options.DEFAULT_SERVER,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder of `pvscope up`, in place of a server.")
    ] = None,
    kind: Kind = None,
    site: Annotated[str, typer.Option(metavar="NAME", help="Only this plant.")] = "",
    inspection: Annotated[str, typer.Option(metavar="NAME", help="Only this visit.")] = "",
) -> None:
    """Save the reviewed cells and thermal modules as pictures, with a labels.csv.

    Example: pvscope model export reviews
    """
    from pvscope.v1.learning_pb2 import ListLabelsRequest
    from pvscope.v1.reporter_pb2 import Scope
    from pvscope_cli.commands.model_export import connect_to_reporter, export_set

    settings = options.load_settings()
    request = ListLabelsRequest(scope=Scope(site=site, inspection=inspection), kind=kind or "")
    with _report_file_errors(), connect_to_reporter(server, data, settings) as call:
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder} is not empty. Name a new folder.")
        exported = export_set(call, request, folder, settings.max_megapixels)
    for name, reason in exported.unreadable:
        echo_error(f"Left out: {name}: {reason}")
    for each, noun in (("el", "EL cell"), ("ir", "thermal crop")):
        faulty, healthy = exported.pictures[each, True], exported.pictures[each, False]
        if faulty or healthy:
            echo(f"{counted(faulty + healthy, noun)}: {faulty:,} faulty, {healthy:,} healthy.")
    if exported.without_labels:
        echo(
            f"No label from {counted(exported.without_labels, 'reviewed module')}. Confirming an EL "
            "module does not tell which of its marked cells are faulty: label them one by one."
        )
    if not exported.modules:
        raise InputError(
            "There is nothing to export. Confirm, reject or relabel some modules in the console."
        )
    echo(
        f"{counted(len(exported.modules), 'module')} in {folder}. Next: pvscope model train {folder} -o FILE"
    )


@app.command()
def train(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="What `pvscope model export` wrote.")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The ONNX file to write.")],
    kind: Kind = None,
    base: Annotated[
        str,
        typer.Option(
            metavar="FILE|shipped", help="The model to start from and to beat, if not the active one."
        ),
    ] = "",
    own_data_only: Annotated[
        bool,
        typer.Option("--own-data-only", help="Train a whole new model, free of the shipped one's terms."),
    ] = False,
    steps: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="With --own-data-only: how long to train.")
    ] = None,
) -> None:
    """Fine-tune a model, and compare it with the active one on held-out modules. Needs the train extra.

    Example: pvscope model train reviews -o mine.onnx
    """
    from pvscope_cli.commands.model_train import train_model

    if steps and not own_data_only:
        raise typer.BadParameter("Fine-tuning takes no steps. Leave --steps out, or add --own-data-only.")
    options.load_settings()
    with _report_file_errors():
        train_model(folder, out, kind or "", base, afresh=own_data_only, steps=steps)


@app.command()
def use(
    model: Annotated[str, typer.Argument(metavar="FILE|VERSION|shipped", help="The model to judge with.")],
    server: options.Reporter = options.DEFAULT_SERVER,
    kind: Kind = None,
) -> None:
    """Roll a model out or back, at every site and with no restart. Needs the admin role.

    Example: pvscope model use mine.onnx
    """
    from pvscope.client import Client
    from pvscope.image_models.registry import SHIPPED, kind_of_version
    from pvscope.v1.learning_pb2 import AdminUseModelRequest

    with Client(server) as client:
        version = model if model == SHIPPED or kind_of_version(model) else _upload_model(client, Path(model))
        chosen = client.call(AdminUseModelRequest(version=version, kind=kind or "")).in_use
        if not chosen:
            echo("No model is rolled out, so nothing has changed.")
            return
        in_use = _wait_for_rollout(client, chosen[0])
    echo_lines(_status_lines(in_use))
    if in_use.serving.problem and in_use.serving.choice == version:
        raise typer.Exit(EXIT_REJECTED)
    echo("Earlier results stay as they are. `pvscope reanalyse` judges their pictures again.")


@app.command("list")
def list_models(server: options.Reporter = options.DEFAULT_SERVER) -> None:
    """Show the models in use, and those that can be rolled out again.

    Example: pvscope model list
    """
    from pvscope.client import Client
    from pvscope.v1.learning_pb2 import ListModelsRequest
    from pvscope.v1.reporter_pb2 import Page

    with Client(server) as client:
        pages = [client.call(ListModelsRequest())]
        while token := pages[-1].next_page_token:
            pages.append(client.call(ListModelsRequest(page=Page(token=token))))
    for in_use in pages[0].in_use:
        echo_lines(_status_lines(in_use))
        for each in (each for page in pages for each in page.models if each.kind == in_use.kind):
            mark = "*" if each.version == in_use.choice.version else " "
            echo(f"  {mark} {each.version}  {each.added_at[:10]}  {each.name}  {each.author}".rstrip())


def _upload_model(client: "Client", path: Path) -> str:
    """Store an ONNX file on the server, with its drift reference if it has one, and return its version."""
    from pvscope.image_models.drift import reference_path
    from pvscope.image_models.model_checks import MAX_MODEL_MB
    from pvscope.v1.learning_pb2 import AdminAddModelRequest

    if not path.is_file():
        raise InputError(f"There is no file {path}. Give an ONNX file, a stored model's version, or shipped.")
    if path.stat().st_size > MAX_MODEL_MB * 10**6:
        raise LimitError(f"{path} is past the limit of {MAX_MODEL_MB} MB for a model. Use a smaller one.")
    with _report_file_errors():
        reference = reference_path(path).read_bytes() if reference_path(path).exists() else b""
        request = AdminAddModelRequest(
            model=path.read_bytes(), reference=reference, name=printable(path.name)
        )
    try:
        stored = client.call(request).model
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not stored.has_reference:
        echo_error(f"There is no {reference_path(path)}, so this model's shift will not be measured.")
    return stored.version


def _wait_for_rollout(client: "Client", chosen: "ModelInUse") -> "ModelInUse":
    """Poll until the service has tried to load the chosen model, or time is up. Return its last status."""
    from pvscope.v1.learning_pb2 import ListModelsRequest

    deadline = time.monotonic() + _ROLLOUT_TIMEOUT_SECONDS
    while True:
        (current,) = (each for each in client.call(ListModelsRequest()).in_use if each.kind == chosen.kind)
        # A problem that was already reported before this rollout says nothing about it.
        is_stale = current.serving.problem and current.serving == chosen.serving
        if (current.serving.choice == chosen.choice.version and not is_stale) or time.monotonic() > deadline:
            return current
        time.sleep(0.25)


def _status_lines(in_use: "ModelInUse") -> Iterator[str]:
    serving, service = in_use.serving, "el-classifier" if in_use.kind == "el" else "ir-hotspot"
    if in_use.HasField("serving"):
        origin = _ORIGINS.get(serving.source, serving.source)
        yield f"{service} judges with {serving.results_version} ({origin})."
    if serving.choice != in_use.choice.version:
        yield f"{service} has not taken up {in_use.choice.version} yet. It will once it runs."
    elif serving.problem:
        yield f"It cannot use {serving.choice}. {serving.problem}"


@contextmanager
def _report_file_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{error.filename}: {error.strerror}. Check the path, its permissions and the disk."
        ) from None
