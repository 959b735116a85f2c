"""`pvscope model export`: writes reviewed cells and thermal modules as a labelled data set.

The pictures are cut from the originals by the same code that cuts the models' inputs.
"""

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

# Sends a request to the reporter, and returns its response.
Call = Callable[[Any], Any]
Sample = tuple[api.LabelledModule, api.ReviewedLabel, NDArray[Any]]


@dataclass
class ExportSummary:
    pictures: Counter[tuple[str, bool]] = field(default_factory=Counter)
    """How many were written, by kind and by whether they show a fault."""
    modules: set[str] = field(default_factory=set)
    without_labels: int = 0
    unreadable: list[tuple[str, str]] = field(default_factory=list)
    """The name of each original that could not be read, with the reason."""


@contextmanager
def connect_to_reporter(server: str, data: Path | None, settings: Settings) -> Iterator[Call]:
    """Yield a function that calls the reporter: over gRPC, or directly on the folder `data` if it is given.

    The folder is only read, so its server may be running.
    """
    if data is None:
        with Client(server) as client:
            yield lambda request: call_with_retry(partial(client.call, request), has_answered=False)
        return
    from pvscope_reporter.api.operations import LearningApi
    from pvscope_reporter.app.context import AppContext
    from pvscope_reporter.service import open_database
    from pvscope_reporter.storage.database import SQLITE_FILE

    if not (data / SQLITE_FILE).is_file():
        raise InputError(f"{data} holds no results. Give the folder that `pvscope up --data` was given.")
    with closing(open_database(data)) as database:
        context = ServiceContext(settings, FolderStore(data / OBJECTS_FOLDER), lambda envelope: None, data)
        servicer = LearningApi(AppContext(database, context))
        yield lambda request: getattr(servicer, method_for_request(request).name)(request)


def export_set(
    call: Call, request: api.ListLabelsRequest, folder: Path, max_megapixels: float
) -> ExportSummary:
    """Write the pictures, any rolled-out model and labels.csv into `folder`.

    labels.csv is written last, so that an interrupted export is never mistaken for a complete one.
    """
    summary, lines = ExportSummary(), [csv_line(datasets.COLUMNS)]
    for _, of_capture in groupby(_labelled_modules(call, request, summary), lambda module: module.capture.id):
        modules = list(of_capture)
        capture = modules[0].capture
        try:
            cut = _cut_cells if capture.kind == "el" else _cut_crops
            samples = list(cut(_download_original(call, capture.id), modules, max_megapixels))
        except NotFoundError:
            summary.unreadable.append((capture.name, "The original is no longer stored."))
        except InputError as error:
            summary.unreadable.append((capture.name, str(error)))
        else:
            lines += [_write_sample(folder, *sample, summary) for sample in samples]
    if summary.modules:
        for in_use in call(api.ListModelsRequest()).in_use:
            if in_use.choice.version != SHIPPED and request.kind in ("", in_use.kind):
                model = call(api.GetModelFileRequest(version=in_use.choice.version)).model
                datasets.active_model_in(folder, in_use.kind).write_bytes(model)
        (folder / datasets.TABLE).write_text("".join(lines), encoding="utf-8", newline="")
    return summary


def _labelled_modules(
    call: Call, request: api.ListLabelsRequest, summary: ExportSummary
) -> Iterator[api.LabelledModule]:
    # Pages are small, because each thermal module comes with the outlines of its whole frame.
    request.page.size = 50
    while True:
        page = call(request)
        summary.without_labels += page.without_labels
        yield from page.modules
        if not page.next_page_token:
            return
        request.page.token = page.next_page_token


def _download_original(call: Call, capture_id: str) -> bytes:
    content = bytearray()
    while True:
        response = call(api.GetOriginalPartRequest(capture_id=capture_id, offset=len(content)))
        content += response.part
        if len(content) >= response.size or not response.part:
            return bytes(content)


def _cut_cells(original: bytes, modules: list[api.LabelledModule], max_megapixels: float) -> Iterator[Sample]:
    grey = decode_grey(original, max_megapixels)
    for module in modules:
        crossings = np.reshape([(each.x, each.y) for each in module.el.grid], (module.el.rows + 1, -1, 2))
        places = [(each.cell.row, each.cell.col) for each in module.labels]
        cells = cut_training_cells(grey, crossings, places)
        yield from ((module, label, cell) for label, cell in zip(module.labels, cells, strict=True))


def _cut_crops(original: bytes, modules: list[api.LabelledModule], max_megapixels: float) -> Iterator[Sample]:
    in_frame = modules[0].ir.modules
    outlines = [
        Outline(np.array([(corner.x, corner.y) for corner in each.corners]), each.whole, 1)
        for each in in_frame
    ]
    crops = training_crops(
        read_thermogram(original, max_megapixels), outlines, [bool(each.label) for each in in_frame]
    )
    for module in modules:
        if module.module_index in crops:
            yield module, module.labels[0], crops[module.module_index]


def _write_sample(
    folder: Path,
    module: api.LabelledModule,
    label: api.ReviewedLabel,
    picture: NDArray[Any],
    summary: ExportSummary,
) -> str:
    """Write one picture, count it in the summary, and return its line of labels.csv."""
    capture, kind = module.capture, "el" if module.HasField("el") else "ir"
    cell = cell_name(label.cell.row, label.cell.col) if label.HasField("cell") else ""
    # Files are numbered, so that nothing that a server sends becomes part of a path.
    file = f"{kind}/{summary.pictures.total() + 1:06}.png"
    if not (folder / kind).is_dir():
        make_output_folder(folder)
        (folder / kind).mkdir()
    (folder / file).write_bytes(cv2.imencode(".png", picture)[1].tobytes())
    summary.pictures[kind, bool(label.faults)] += 1
    summary.modules.add(module.identity)
    required = (datasets.FORMAT, file, kind, " ".join(label.faults) or datasets.HEALTHY, module.identity)
    origin = capture.site, capture.inspection, capture.name, cell
    return csv_line([*required, *origin, label.action, label.author, label.created_at, label.model_version])
