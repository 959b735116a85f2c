"""What all review forms share: the reviewer's name, adding the review, and the redirect after it."""

import hashlib
import secrets
from dataclasses import dataclass
from typing import Annotated
from urllib.parse import quote, unquote

from fastapi import Depends, Request
from fastapi.responses import RedirectResponse
from starlette.datastructures import ImmutableMultiDict

from pvscope.access.rights import REVIEW, current_caller
from pvscope.contracts.names import MAX_LABEL
from pvscope.v1.console_pb2 import AddReviewRequest, AddReviewResponse
from pvscope_reporter.api.console import ConsoleApi
from pvscope_reporter.api.over_http import parse_request
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.domain.reviews import ACTIONS

_AUTHOR_COOKIE = "pvscope_author"
_COOKIE_SECONDS = 365 * 86_400
_MAX_FIELDS, _MAX_FIELD_BYTES = 50, 100_000

FormFields = ImmutableMultiDict[str, str]


async def _read_form(request: Request) -> FormFields:
    form = await request.form(max_files=0, max_fields=_MAX_FIELDS, max_part_size=_MAX_FIELD_BYTES)
    return FormFields([(name, text) for name, text in form.multi_items() if isinstance(text, str)])


PostedForm = Annotated[FormFields, Depends(_read_form)]


@dataclass(frozen=True)
class Reviewer:
    """What a page needs to know of its user in order to offer review forms."""

    can_review: bool
    name: str
    is_logged_in: bool
    nonce: str
    """New on every page, so that a form that is submitted twice can be recognised."""
    saved: str
    """The action of the review that was just saved, if any. `saved_id` is the id of its finding."""
    saved_id: str


def current_reviewer(request: Request) -> Reviewer:
    caller, query = current_caller(), request.query_params
    return Reviewer(
        can_review=caller.has(REVIEW),
        name=caller.name or unquote(request.cookies.get(_AUTHOR_COOKIE, ""))[:MAX_LABEL],
        is_logged_in=bool(caller.name),
        nonce=secrets.token_hex(8),
        saved=query["saved"] if query.get("saved") in ACTIONS else "",
        saved_id=query.get("of", ""),
    )


def add_review(
    app: AppContext, request: Request, form: FormFields, fields: list[tuple[str, str]]
) -> AddReviewResponse:
    """Add a review from `fields` of AddReviewRequest and the form. A form sent twice adds one review."""
    comment = form.get("comment", "").replace("\r\n", "\n")
    fields = [*fields, ("author", form.get("author") or current_reviewer(request).name), ("comment", comment)]
    fields.append(("model_version", form.get("model_version", "")))
    review = parse_request(AddReviewRequest.DESCRIPTOR, fields)
    if nonce := form.get("nonce"):
        review.request_id = hashlib.sha256(repr((nonce, fields)).encode()).hexdigest()
    return ConsoleApi(app).AddReview(review)


def saved_query(added: AddReviewResponse) -> dict[str, str]:
    """Return the query parameters with which the next page confirms the review."""
    return {"saved": added.review.action, "of": added.finding.id}


def redirect_after_review(address: str, added: AddReviewResponse) -> RedirectResponse:
    """Redirect the browser, and remember the author's name in a cookie unless they are logged in."""
    response = RedirectResponse(address, 303)
    if not current_caller().name:
        name = quote(added.review.author, safe="")
        response.set_cookie(_AUTHOR_COOKIE, name, max_age=_COOKIE_SECONDS, httponly=True, samesite="lax")
    return response
