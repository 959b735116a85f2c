"""Sends stored pictures to their services again, each with the options that it came with."""

from pvscope.contracts.events import Envelope
from pvscope.contracts.names import checked_choice
from pvscope.storage.outcomes import ANALYSED, fetch_hints
from pvscope.v1.events_pb2 import ElCaptured, IrCaptured
from pvscope.v1.operations_pb2 import ReanalyseRequest, ReanalyseResponse
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.app.workbench.frames import options_in_force
from pvscope_reporter.storage.captures import BY_NAME, read_capture, shown_in
from pvscope_reporter.storage.paging import Listing
from pvscope_reporter.storage.tables import captures

_KINDS = ("el", "ir")


def reanalyse(app: AppContext, request: ReanalyseRequest) -> ReanalyseResponse:
    kinds = [checked_choice("kind of picture with a model", request.kind, _KINDS)] if request.kind else _KINDS
    query = captures.select().where(captures.c.kind.in_(kinds), captures.c.status == ANALYSED)
    with app.database.snapshot() as connection:
        listing = Listing(connection, query.where(*shown_in(request.scope)), BY_NAME, read_capture)
        page, token = listing.page(request.page.size, request.page.token)
        events = [
            ElCaptured(capture=capture, hints=fetch_hints(app.store, capture))
            if capture.kind == "el"
            else IrCaptured(capture=capture, options=options_in_force(connection, capture.id))
            for capture in page
            if capture.object_key
        ]
    for event in events:
        app.publish(Envelope.of(event))
    return ReanalyseResponse(sent=len(events), passed_over=len(page) - len(events), next_page_token=token)
