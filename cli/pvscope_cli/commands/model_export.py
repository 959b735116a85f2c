"""Writes the reviews as a labelled set. The pictures are cut by the code that cuts them for the models."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope.client import Client
from pvscope.contracts.rpc import method_for_request
from pvscope.errors import InputError, NotFoundError
from pvscope.image_models import datasets
from pvscope.image_models.registry import SHIPPED
from pvscope.pictures import decode_grey
from pvscope.pictures.thermograms import read_thermogram
from pvscope.runtime.service import ServiceContext
from pvscope.settings import Settings
from pvscope.storage.folder import FolderStore
from pvscope.storage.paths import OBJECTS_FOLDER, make_output_folder
from pvscope.tables.csv_export import csv_line
from pvscope.v1 import learning_pb2 as api
from pvscope.wording import cell_name
from pvscope_cli.retry import call_with_retry
from pvscope_el.grid import cut_training_cells
from pvscope_ir.faults.diagnosis import training_crops
from pvscope_ir.outline import Outline

Call = Callable[[Any], Any]
Cut = tuple[api.LabelledModule, api.ReviewedLabel, NDArray[Any]]


@dataclass
class Exported:
    pictures: Counter[tuple[str, bool]] = field(default_factory=Counter)
    """By kind, and by whether they show a fault."""
    modules: set[str] = field(default_factory=set)
    without_labels: int = 0
    unreadable: list[tuple[str, str]] = field(default_factory=list)
    """Each original's name, and why."""


@contextmanager
def reporter_calls(server: str, data: Path | None, settings: Settings) -> Iterator[Call]:
    """A data folder is only read, so its server may be running."""
    if data is None:
        with Client(server) as client:
            yield lambda request: call_with_retry(partial(client.call, request), False)
        return
    from pvscope_reporter.apis.learning import LearningApi
    from pvscope_reporter.db.database import SQLITE_FILE
    from pvscope_reporter.desk import Desk
    from pvscope_reporter.service import open_database

    if not (data / SQLITE_FILE).is_file():
        raise InputError(f"{data} holds no results. Give the folder that `pvscope up --data` was given.")
    with closing(open_database(data)) as database:
        context = ServiceContext(settings, FolderStore(data / OBJECTS_FOLDER), lambda envelope: None, data)
        servicer = LearningApi(Desk(database, context))
        yield lambda request: getattr(servicer, method_for_request(request).name)(request)


def export_set(call: Call, request: api.ListLabelsRequest, folder: Path, max_megapixels: float) -> Exported:
    """labels.csv comes last, so an export that broke off is never taken for a whole one."""
    exported, lines = Exported(), [csv_line(datasets.COLUMNS)]
    for _, of_picture in groupby(_labelled(call, request, exported), lambda module: module.capture.id):
        modules = list(of_picture)
        capture = modules[0].capture
        try:
            cut = _cells if capture.kind == "el" else _crops
            pictures = list(cut(_original(call, capture.id), modules, max_megapixels))
        except NotFoundError:
            exported.unreadable.append((capture.name, "The original is no longer stored."))
        except InputError as fault:
            exported.unreadable.append((capture.name, str(fault)))
        else:
            lines += [_written(folder, *each, exported) for each in pictures]
    if exported.modules:
        for in_use in call(api.ListModelsRequest()).in_use:
            if in_use.choice.version != SHIPPED and request.kind in ("", in_use.kind):
                model = call(api.GetModelFileRequest(version=in_use.choice.version)).model
                datasets.active_model_in(folder, in_use.kind).write_bytes(model)
        (folder / datasets.TABLE).write_text("".join(lines), encoding="utf-8", newline="")
    return exported


def _labelled(call: Call, request: api.ListLabelsRequest, exported: Exported) -> Iterator[api.LabelledModule]:
    # A thermal module brings the outlines of its whole frame.
    request.page.size = 50
    while True:
        page = call(request)
        exported.without_labels += page.without_labels
        yield from page.modules
        if not page.next_page_token:
            return
        request.page.token = page.next_page_token


def _original(call: Call, capture_id: str) -> bytes:
    content = bytearray()
    while True:
        answer = call(api.GetOriginalPartRequest(capture_id=capture_id, offset=len(content)))
        content += answer.part
        if len(content) >= answer.size or not answer.part:
            return bytes(content)


def _cells(original: bytes, modules: list[api.LabelledModule], max_megapixels: float) -> Iterator[Cut]:
    grey = decode_grey(original, max_megapixels)
    for module in modules:
        crossings = np.reshape([(each.x, each.y) for each in module.el.grid], (module.el.rows + 1, -1, 2))
        cells = cut_training_cells(
            grey, crossings, [(each.cell.row, each.cell.col) for each in module.labels]
        )
        yield from ((module, label, cell) for label, cell in zip(module.labels, cells, strict=True))


def _crops(original: bytes, modules: list[api.LabelledModule], max_megapixels: float) -> Iterator[Cut]:
    seen = modules[0].ir.modules
    outlines = [Outline(np.array([(at.x, at.y) for at in each.corners]), each.whole, 1) for each in seen]
    crops = training_crops(
        read_thermogram(original, max_megapixels), outlines, [bool(each.label) for each in seen]
    )
    for module in modules:
        if module.module_index in crops:
            yield module, module.labels[0], crops[module.module_index]


def _written(
    folder: Path,
    module: api.LabelledModule,
    label: api.ReviewedLabel,
    picture: NDArray[Any],
    exported: Exported,
) -> str:
    """Returns the picture's line of labels.csv."""
    capture, kind = module.capture, "el" if module.HasField("el") else "ir"
    cell = cell_name(label.cell.row, label.cell.col) if label.HasField("cell") else ""
    # Numbered, so that nothing that a server sends becomes part of a path.
    file = f"{kind}/{exported.pictures.total() + 1:06}.png"
    if not (folder / kind).is_dir():
        make_output_folder(folder)
        (folder / kind).mkdir()
    (folder / file).write_bytes(cv2.imencode(".png", picture)[1].tobytes())
    exported.pictures[kind, bool(label.faults)] += 1
    exported.modules.add(module.identity)
    needed = (
        datasets.FORMAT,
        file,
        kind,
        " ".join(label.faults) or datasets.HEALTHY,
        module.identity,
    )
    origin = capture.site, capture.inspection, capture.name, cell
    return csv_line([*needed, *origin, label.action, label.author, label.created_at, label.model_version])
