"""What reviews teach about the image models: their accuracy, and labels to train on. See docs/models.md."""

import hashlib
import math
from collections.abc import Sequence

from pvscope.errors import InputError, NotFoundError
from pvscope.image_models.model_checks import MODEL_NAMES
from pvscope.v1 import reporter_pb2 as pb
from pvscope.v1.el_pb2 import CellPlace, ElModule
from pvscope.v1.ir_pb2 import IrFrame
from pvscope.v1.learning_pb2 import (
    LabelledModule,
    ListLabelsRequest,
    ListLabelsResponse,
    ModelAccuracy,
    ReviewedLabel,
    ReviewedShare,
    SampledModule,
)
from pvscope_reporter.app.corrections import (
    cell_outline,
    centre_of,
    index_at,
    outline_of,
    reviews_by_sighting,
)
from pvscope_reporter.domain import reviews
from pvscope_reporter.domain.model import SightingKey
from pvscope_reporter.domain.reviews import Point, Review, judgements, settles, verdict_of
from pvscope_reporter.storage.captures import read_analysis, shown_among
from pvscope_reporter.storage.database import Connection
from pvscope_reporter.storage.learning import el_modules_by_model, reviewed_modules, sample_pictures
from pvscope_reporter.storage.reviews import review_from

SAMPLE_SIZE = 60
"""If none of so many healthy verdicts hides a fault, the miss rate is under about 6 %."""

_Z_95 = 1.96  # The normal quantile of a two-sided 95 % interval.

_Cell = tuple[int, int]
"""A cell's row and column."""


def model_accuracies(connection: Connection, scope: pb.Scope) -> list[ModelAccuracy]:
    """Return each model version's precision and miss rate, by kind, the last reviewed first.

    A version is scored only on reviews of its own verdicts, since those that another version flagged are a
    biased sample.
    """
    versions: dict[tuple[str, str], ModelAccuracy] = {}
    for message, _ in reviewed_modules(connection, scope):
        judging = judgements(map(review_from, message.reviews))
        if not (judging and (settles(judging) or message.status == reviews.REJECTED)):
            continue
        has_fault = message.status in (reviews.CONFIRMED, reviews.REPAIRED)
        for version in {review.model_version for review in judging}:
            own = [review for review in judging if review.model_version == version]
            flagged = bool(own[-1].model_label)
            # People add faults that they notice and skip healthy modules, so only the sample tells of misses.
            if flagged or any(review.sampled for review in own):
                blank = ModelAccuracy(kind=message.kind, version=version)
                accuracy = versions.setdefault((message.kind, version), blank)
                share = accuracy.precision if flagged else accuracy.miss_rate
                share.count, share.total = share.count + has_fault, share.total + 1
                accuracy.last_reviewed_at = max(accuracy.last_reviewed_at, own[-1].created_at)
    for accuracy in versions.values():
        _set_share_and_interval(accuracy.precision)
        _set_share_and_interval(accuracy.miss_rate)
    latest_first = sorted(versions.values(), key=lambda each: each.last_reviewed_at, reverse=True)
    return sorted(latest_first, key=lambda each: each.kind)


def healthy_sample(connection: Connection, scope: pb.Scope, kind: str) -> list[SampledModule]:
    """Draw a stable random sample of modules that the model called healthy. Reviews do not affect it."""
    if kind not in MODEL_NAMES:
        raise InputError("The sample is of one kind. Give el or ir.")
    pictures = sample_pictures(connection, scope, kind, SAMPLE_SIZE)
    reviewed = reviews_by_sighting(connection, shown_among([each.capture_id for each in pictures]))
    sample = []
    for capture_id, name, version, indexes in pictures:
        keys = (SightingKey(capture_id, index) for index in indexes)
        key = min(keys, key=lambda each: hashlib.sha256(each.id.encode()).digest())
        judging = judgements(reviewed.get(key, ()))
        judged = settles(judging) and any(each.sampled and each.model_version == version for each in judging)
        sample.append(SampledModule(id=key.id, name=name, module_index=key.module_index, judged=judged))
    return sample


def list_labels(connection: Connection, request: ListLabelsRequest) -> ListLabelsResponse:
    """Return one page of judged modules, with the labels that their reviews give to cells or to a crop."""
    if request.kind not in ("", *MODEL_NAMES):
        raise InputError(f"Only {' and '.join(MODEL_NAMES)} have labels. Give one as the kind, or none.")
    listing = reviewed_modules(connection, request.scope, request.kind)
    page, token = listing.page(request.page.size, request.page.token)
    response = ListLabelsResponse(next_page_token=token)
    for message, module_name in page:
        if not (judging := judgements(map(review_from, message.reviews))):
            continue
        try:
            is_el = message.kind == "el"
            module = (
                _el_labels(connection, message, judging) if is_el else _thermal_label(connection, judging)
            )
        except NotFoundError:  # The file has just been sent again under another name.
            module = None
        if module and module.labels:
            module.identity = f"{message.site}/{module_name}" if module_name else message.id
            response.modules.append(module)
        else:
            response.without_labels += 1
    return response


def _set_share_and_interval(share: ReviewedShare) -> None:
    """Use Wilson's 95 % score interval, which also holds for a few reviews, and where all of them agree."""
    share.SetInParent()
    if share.total:
        share.share, weight = share.count / share.total, _Z_95**2
        centre = (share.count + weight / 2) / (share.total + weight)
        margin = _Z_95 * math.sqrt(share.count * (1 - share.share) + weight / 4) / (share.total + weight)
        share.interval[:] = max(round(centre - margin, 4), 0.0), min(round(centre + margin, 4), 1.0)


def _thermal_label(connection: Connection, judging: Sequence[Review]) -> LabelledModule | None:
    """Label the view that the reviewer looked at, since no other is known to show what they said."""
    verdict = verdict_of(judging)
    deciding = (reviews.RELABEL, reviews.ADD) if verdict.faulty else (reviews.REJECT,)
    review = next((each for each in reversed(judging) if each.action in (reviews.CONFIRM, *deciding)), None)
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


def _el_labels(
    connection: Connection, message: pb.Finding, judging: Sequence[Review]
) -> LabelledModule | None:
    """Label a module's cells by replaying its reviews in order."""
    analysis = read_analysis(connection, message.capture_id)
    if message.module_index >= len(analysis.el_modules):
        return None
    module = analysis.el_modules[message.module_index]
    labels: dict[_Cell, ReviewedLabel] = {}
    cleared: set[_Cell] = set()  # The cells that are labelled only because the whole module is healthy.
    for count, review in enumerate(judging, 1):
        if review.of_cell:
            if cell := _cell_at(module, review.point):
                labels[cell] = _label(review, review.labels, cell)
                cleared.discard(cell)
        elif verdict_of(judging[:count]).faulty is False:
            cleared = {(each.row, each.col) for each in module.cells}
            labels = {cell: _label(review, [], cell) for cell in cleared}
        elif review.model_label or review.action != reviews.CONFIRM:
            # There is a fault somewhere, so it no longer holds that all cells are healthy.
            labels, cleared = {cell: labels[cell] for cell in labels.keys() - cleared}, set()
            is_relabelled = any(not each.of_cell and each.labels for each in judging[:count])
            is_located = any(each.faults for each in labels.values())
            if review.action == reviews.CONFIRM and not is_relabelled and not is_located:
                shown = el_modules_by_model(connection, analysis.capture.id, review.model_version)
                labels |= _confirmed_cell(shown, module, review, set(labels))
    return LabelledModule(
        capture=analysis.capture,
        module_index=message.module_index,
        el=ElModule(rows=module.rows, cols=module.cols, grid=module.grid),
        labels=[labels[cell] for cell in sorted(labels)],
    )


def _confirmed_cell(
    shown_modules: Sequence[ElModule], module: ElModule, review: Review, healthy: set[_Cell]
) -> dict[_Cell, ReviewedLabel]:
    """Label the one suspect cell that the reviewer was shown, if there was no other and no pattern.

    One real fault is enough to confirm a module, so with several flagged cells, it labels none.
    """
    index = index_at(review.point, map(outline_of, shown_modules))
    if index is None or (shown := shown_modules[index]).patterns:
        return {}
    suspects = {}
    for each in shown.cells:
        cell = each.verdict.labels and _cell_at(module, centre_of(cell_outline(shown, each.row, each.col)))
        if cell and cell not in healthy:
            suspects[cell] = _label(review, each.verdict.labels, cell)
    return suspects if len(suspects) == 1 else {}


def _cell_at(module: ElModule, point: Point) -> _Cell | None:
    index = index_at(point, (cell_outline(module, cell.row, cell.col) for cell in module.cells))
    return None if index is None else (module.cells[index].row, module.cells[index].col)


def _label(review: Review, faults: Sequence[str], cell: _Cell | None = None) -> ReviewedLabel:
    origin = {name: getattr(review, name) for name in ("action", "author", "created_at", "model_version")}
    return ReviewedLabel(cell=cell and CellPlace(row=cell[0], col=cell[1]), faults=faults, **origin)
