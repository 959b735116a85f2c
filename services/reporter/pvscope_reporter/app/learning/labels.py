"""The labels that a module's reviews really give to its cells or its crop. docs/models.md has the table."""

from collections.abc import Sequence

import sqlalchemy as sa

from pvscope.errors import NotFoundError
from pvscope.v1.el_pb2 import CellPlace, ElModule
from pvscope.v1.ir_pb2 import IrFrame
from pvscope.v1.learning_pb2 import LabelledModule, ReviewedLabel
from pvscope.v1.reporter_pb2 import Finding
from pvscope_reporter.app.corrections import cell_outline, centre_of, index_at, outline_of
from pvscope_reporter.domain.reviews import ADD, CONFIRM, REJECT, RELABEL, Point, Review, verdict_of
from pvscope_reporter.storage.captures import Analysis, read_analysis
from pvscope_reporter.storage.tables import el_sightings

Place = tuple[int, int]


def labelled(
    connection: sa.Connection, finding: Finding, tied_to: str, judging: Sequence[Review]
) -> LabelledModule | None:
    """None where the reviews label nothing that can be cut out."""
    try:
        if finding.kind == "el":
            module = _photographed(connection, finding, judging)
        else:
            module = _thermal(connection, judging)
    except NotFoundError:  # The file has just been sent again under another name.
        return None
    if module is None or not module.labels:
        return None
    module.identity = f"{finding.site}/{tied_to}" if tied_to else finding.id
    return module


def _thermal(connection: sa.Connection, judging: Sequence[Review]) -> LabelledModule | None:
    verdict = verdict_of(judging)
    deciding = (CONFIRM, RELABEL, ADD) if verdict.faulty else (CONFIRM, REJECT)
    # Of a finding's views, only the one that the person looked at is known to show what they said.
    review = next((each for each in reversed(judging) if each.action in deciding), None)
    if review is None:
        return None
    analysis = read_analysis(connection, review.capture_id)
    index = index_at(review.point, map(outline_of, analysis.modules))
    if analysis.frame is None or index is None or not analysis.frame.modules[index].label:
        return None
    frame = IrFrame()
    for each in analysis.frame.modules:
        frame.modules.add(corners=each.corners, whole=each.whole, label=each.label or None)
    label = _label(review, [verdict.label] if verdict.faulty else [])
    return LabelledModule(capture=analysis.capture, module_index=index, ir=frame, labels=[label])


def _photographed(
    connection: sa.Connection, finding: Finding, judging: Sequence[Review]
) -> LabelledModule | None:
    analysis = read_analysis(connection, finding.capture_id)
    if finding.module_index >= len(analysis.el_modules):
        return None
    module = analysis.el_modules[finding.module_index]
    labels: dict[Place, ReviewedLabel] = {}
    of_whole: set[Place] = set()
    for count, review in enumerate(judging, 1):
        if review.of_cell:
            for place in _cells_at(module, review.point):
                labels[place] = _label(review, review.labels, place)
                of_whole.discard(place)
        elif verdict_of(judging[:count]).faulty is False:
            of_whole = {(cell.row, cell.col) for cell in module.cells}
            labels = {place: _label(review, [], place) for place in of_whole}
        elif review.model_label or review.action != CONFIRM:
            # There is a fault somewhere, so the word that all cells are healthy is withdrawn.
            labels, of_whole = {place: labels[place] for place in labels.keys() - of_whole}, set()
            was_renamed = any(not each.of_cell and each.labels for each in judging[:count])
            if (
                review.action == CONFIRM
                and not was_renamed
                and not any(each.faults for each in labels.values())
            ):
                labels |= _only_suspect(_as_shown(connection, analysis, review), module, review, set(labels))
    return LabelledModule(
        capture=analysis.capture,
        module_index=finding.module_index,
        el=ElModule(rows=module.rows, cols=module.cols, grid=module.grid),
        labels=[labels[place] for place in sorted(labels)],
    )


def _only_suspect(
    shown: ElModule | None, module: ElModule, review: Review, cleared: set[Place]
) -> dict[Place, ReviewedLabel]:
    """One real fault confirms a module, so that vouches for a cell only where no other is marked."""
    if shown is None or shown.patterns:
        return {}
    suspects = {
        place: _label(review, cell.verdict.labels, place)
        for cell in shown.cells
        if cell.verdict.labels
        for place in _cells_at(module, centre_of(cell_outline(shown, cell.row, cell.col)))
        if place not in cleared
    }
    return suspects if len(suspects) == 1 else {}


def _as_shown(connection: sa.Connection, analysis: Analysis, review: Review) -> ElModule | None:
    """By the model whose verdict was reviewed, which may have been replaced since."""
    query = sa.select(el_sightings.c.message).filter_by(
        capture_id=analysis.capture.id, model_version=review.model_version
    )
    modules = list(map(ElModule.FromString, connection.scalars(query)))
    index = index_at(review.point, map(outline_of, modules))
    return None if index is None else modules[index]


def _cells_at(module: ElModule, point: Point) -> list[Place]:
    """One, or none."""
    index = index_at(point, (cell_outline(module, cell.row, cell.col) for cell in module.cells))
    return [] if index is None else [(module.cells[index].row, module.cells[index].col)]


def _label(review: Review, faults: Sequence[str], place: Place | None = None) -> ReviewedLabel:
    return ReviewedLabel(
        cell=place and CellPlace(row=place[0], col=place[1]),
        faults=faults,
        **{name: getattr(review, name) for name in ("action", "author", "created_at", "model_version")},
    )
