"""Whether a review can be taken as it is asked for."""

from pvscope.access.rights import current_caller
from pvscope.contracts.labels import DEFECTS, FAULTS, PATTERNS, SEVERITIES
from pvscope.contracts.messages import optional_field
from pvscope.contracts.names import MAX_LABEL, MAX_TEXT, checked_choice, checked_text
from pvscope.errors import InputError
from pvscope.v1.console_pb2 import AddReviewRequest
from pvscope.v1.review_pb2 import Review
from pvscope_reporter.ledger import Entry
from pvscope_reporter.ledger.ties import tie_by_review
from pvscope_reporter.reviews.verdicts import ACTIONS, ADD, COMMENT, REJECTED, RELABEL, REPAIR, SEVERITY, TIE

LABELS = {"el": (*DEFECTS, *PATTERNS), "ir": tuple(FAULTS)}

_MOST_REVIEWS = 1000


def what_is_said(request: AddReviewRequest, entry: Entry) -> Review:
    """The fields that come from the caller. Those that the action does not take are left out."""
    action = checked_choice("action", request.action, ACTIONS)
    author = current_caller().name or checked_text("author", request.author.strip(), MAX_LABEL)
    if not author:
        raise InputError("A review needs its author. Give your name.")
    if entry.verdict and len(entry.verdict.reviews) >= _MOST_REVIEWS:
        raise InputError(f"This module has reached the limit of {_MOST_REVIEWS:,} reviews.")
    comment = checked_text("comment", request.comment.strip(), MAX_TEXT)
    review = Review(action=action, author=author, comment=comment, sampled=request.sampled)
    if action == COMMENT and not comment:
        raise InputError("The comment is empty. Write one.")
    if action in (SEVERITY, REPAIR) and not (entry.seen.is_faulty and entry.status != REJECTED):
        raise InputError("This module has no fault. Add or confirm one first.")
    if action in (RELABEL, ADD):
        review.of_cell = request.HasField("cell")
        review.labels.extend(_labels(request, entry))
    if action == SEVERITY or (action in (RELABEL, ADD) and request.HasField("severity")):
        if optional_field(request, "severity") not in SEVERITIES:
            raise InputError("A severity is 1, 2 or 3. Give one of them.")
        review.severity = request.severity
    if action == TIE:
        review.module = _module(request.module, entry)
    return review


def _labels(request: AddReviewRequest, entry: Entry) -> list[str]:
    of_cell = request.HasField("cell")
    if of_cell and not entry.is_el:
        raise InputError("Only the modules of an EL photo have cells to label. Leave the cell out.")
    known = tuple(DEFECTS) if of_cell else LABELS[entry.capture.kind]
    labels = [label for label in known if label in request.labels]
    if set(labels) != set(request.labels) or not (of_cell or len(labels) == 1):
        raise InputError(f"Give {'any' if of_cell else 'one'} of these labels: {', '.join(known)}.")
    return labels


def _module(name: str, entry: Entry) -> str:
    name = checked_text("module", name.strip(), MAX_LABEL)
    if not name or entry.plant is None or not entry.plant.modules:
        return name
    module = tie_by_review(name, entry.plant).module
    if module is None:
        raise InputError(
            f"The plant file has no module {name!r}. Give its serial, or its id, such as "
            f"{entry.plant.modules[0].id}."
        )
    return module.id
