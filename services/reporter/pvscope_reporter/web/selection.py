"""A list of findings as an address states it, and a finding's neighbours in that list."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self
from urllib.parse import parse_qsl, urlencode

from pvscope.v1.console_pb2 import SearchFindingsRequest, SearchFindingsResponse
from pvscope_reporter.api.over_http import parse_request
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.app.messages import sighting_id
from pvscope_reporter.storage.queries import search_findings
from pvscope_reporter.web.pages import address

PAGE_SIZE = 25
FILTERS = ("text", "kind", "label", "severity", "status", "zone", "inverter", "string")

_STATE = ("site", "inspection", *FILTERS, "sort", "reverse")
# How far a finding may have moved since its link was made, as reviews took others out of the list.
_DRIFT = 10


@dataclass(frozen=True)
class Neighbours:
    """Addresses, each empty where there is none."""

    of_list: str
    previous: str
    next: str
    place: int | None
    """From 0. None for a finding that is not in the list, or no longer."""
    total: int


class Selection:
    def __init__(self, query: Mapping[str, str]) -> None:
        self.state = {name: query.get(name, "") for name in _STATE}

    @classmethod
    def from_text(cls, text: str) -> Self:
        return cls(dict(parse_qsl(text)))

    @property
    def is_filtered(self) -> bool:
        return any(self.state[name] for name in FILTERS)

    def request(self, skip: int, size: int = PAGE_SIZE) -> SearchFindingsRequest:
        texts = [*self.state.items(), ("skip", str(skip)), ("page_size", str(size))]
        return parse_request(SearchFindingsRequest.DESCRIPTOR, texts)

    def url(self, **changes: object) -> str:
        return address("/findings", **self.state | changes)

    def finding_url(self, finding_id: str, place: int) -> str:
        state = urlencode({name: text for name, text in self.state.items() if text})
        return address(f"/findings/{finding_id}", list=state, at=place)

    def neighbours(self, app: AppContext, finding_id: str, near: int) -> Neighbours:
        start = max(near - _DRIFT, 0)
        with app.database.snapshot() as connection:
            found = search_findings(connection, self.request(start, 2 * _DRIFT + 1))
        ids = {place: each.id for place, each in enumerate(found.findings, start)}
        listed = enumerate(found.findings, start)
        place = next((place for place, each in listed if finding_id in (each.id, sighting_id(each))), None)
        # One that has left the list has given its place to the next.
        before, after = (near - 1, near) if place is None else (place - 1, place + 1)
        previous, following = (self.finding_url(ids[at], at) if at in ids else "" for at in (before, after))
        of_list = self.url(skip=page_start(before + 1, found) or None)
        return Neighbours(of_list, previous, following, place, found.total)


def page_start(place: int, found: SearchFindingsResponse) -> int:
    """Of the page that has this place, or else of the last."""
    return max(min(place, found.total - 1), 0) // PAGE_SIZE * PAGE_SIZE
