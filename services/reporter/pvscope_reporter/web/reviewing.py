"""What the forms that take a review share: the author's name, and where the browser goes afterwards."""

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

_COOKIE = "pvscope_author"
_COOKIE_SECONDS = 365 * 86_400
_MOST_FIELDS, _MAX_FIELD_BYTES = 50, 100_000

Fields = ImmutableMultiDict[str, str]


async def _fields(request: Request) -> Fields:
    form = await request.form(max_files=0, max_fields=_MOST_FIELDS, max_part_size=_MAX_FIELD_BYTES)
    return Fields([(name, text) for name, text in form.multi_items() if isinstance(text, str)])


Posted = Annotated[Fields, Depends(_fields)]


@dataclass(frozen=True)
class Reviewer:
    """What a page needs to offer reviews."""

    may: bool
    name: str
    is_logged_in: bool
    nonce: str
    saved: str
    """The action that led here, and the finding that it was for."""
    saved_id: str


def reviewer_of(request: Request) -> Reviewer:
    who, query = current_caller(), request.query_params
    return Reviewer(
        may=who.has(REVIEW),
        name=who.name or unquote(request.cookies.get(_COOKIE, ""))[:MAX_LABEL],
        is_logged_in=bool(who.name),
        nonce=secrets.token_hex(8),
        saved=query["saved"] if query.get("saved") in ACTIONS else "",
        saved_id=query.get("of", ""),
    )


def add_review(
    app: AppContext, request: Request, form: Fields, said: list[tuple[str, str]]
) -> AddReviewResponse:
    """`said` has the fields of AddReviewRequest. A form that is sent twice adds one review."""
    comment = form.get("comment", "").replace("\r\n", "\n")
    said = [*said, ("author", form.get("author") or reviewer_of(request).name), ("comment", comment)]
    said.append(("model_version", form.get("model_version", "")))
    review = parse_request(AddReviewRequest.DESCRIPTOR, said)
    if nonce := form.get("nonce"):
        review.request_id = hashlib.sha256(repr((nonce, said)).encode()).hexdigest()
    return ConsoleApi(app).AddReview(review)


def saved(added: AddReviewResponse) -> dict[str, str]:
    """The parameters with which a page says what was just done."""
    return {"saved": added.review.action, "of": added.finding.id}


def go_to(address: str, added: AddReviewResponse) -> RedirectResponse:
    response = RedirectResponse(address, 303)
    if not current_caller().name:
        name = quote(added.review.author, safe="")
        response.set_cookie(_COOKIE, name, max_age=_COOKIE_SECONDS, httponly=True, samesite="lax")
    return response
