"""What a run leaves in the reporter, and what is wrong with it."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import Any
from urllib.request import urlopen

from pvscope.client import Client
from pvscope.contracts.messages import message_to_dict
from pvscope.storage.outcomes import ANALYSED, PENDING, REJECTED
from pvscope.v1.console_pb2 import SearchFindingsRequest
from pvscope.v1.ingest_pb2 import GetOutcomeRequest
from tools.chaos.deployment import Deployment
from tools.chaos.sender import Sender
from tools.chaos.waiting import patiently, until
from tools.chaos.workload import SITES, File, Item, rows_in

# The console's list leaves these out, to be quick.
_NOT_LISTED = ("curve", "regions")


@dataclass(frozen=True)
class Results:
    report: dict[str, Any]
    rows: dict[str, str]
    """Each site's telemetry, as CSV."""
    listed: list[dict[str, Any]]
    """The console's findings."""
    dead_letters: list[tuple[str, str]]
    """Each one's topic and service."""
    unanswered: int
    """Receipts for which `submit --wait` would still be waiting."""


def collect(deployment: Deployment, sender: Sender) -> Results:
    reporter = deployment.services["reporter"]

    def fetch(address: str) -> str:
        with urlopen(f"{reporter.url}/api/v1/{address}", timeout=300) as response:
            return str(response.read().decode())

    with Client(reporter.address) as client:
        until("the console is up to date", lambda: not client.call(SearchFindingsRequest()).pending, 0.5)
        listed = list(_search(client))
        letters = sorted((letter.source_topic, letter.service) for letter in client.dead_letters())
    asks = (partial(sender.client.call, GetOutcomeRequest(receipt=each)) for each in sender.receipts)
    unanswered = sum(patiently(ask).outcome.status == PENDING for ask in asks)
    rows = {site: fetch(f"telemetry.csv?site={site}") for site in SITES}
    return Results(json.loads(fetch("report")), rows, listed, letters, unanswered)


def faults_of(results: Results, items: Sequence[Item], letters: Sequence[tuple[str, str]]) -> Iterator[str]:
    """Against what was acknowledged, and the dead letters that garbage must give."""
    files = [item for item in items if isinstance(item, File)]
    expected = {name: REJECTED if file.is_damaged else ANALYSED for file in files for name in file.names}
    shown = _without_garbage(results.report)["files"]
    times = Counter(file["name"] for file in shown)
    for name in sorted(expected.keys() | times.keys()):
        if times[name] != (name in expected):
            yield f"{name} is in the report {times[name]} times"
    for file in shown:
        if file["status"] != expected.get(file["name"], file["status"]):
            yield f"{file['name']} is {file['status']}: {file['reason']}"
    sent, stored = sum(map(rows_in, items)), sum(len(csv.splitlines()[1:]) for csv in results.rows.values())
    if stored != sent:
        yield f"{stored:,} of {sent:,} telemetry rows are stored"
    if results.unanswered:
        yield f"{results.unanswered} receipts have no outcome"
    if results.dead_letters != sorted(letters):
        yield f"the dead letters are {results.dead_letters}, not {sorted(letters)}"
    in_report, in_console = (
        {each["id"]: _as_listed(each) for each in findings}
        for findings in (results.report["findings"], results.listed)
    )
    if len(in_console) != len(results.listed):
        yield "the console lists a finding twice"
    yield from _differences(in_console, in_report, "the console differs from the report at findings")


def differences_of(disturbed: Results, calm: Results) -> Iterator[str]:
    lead = "the undisturbed run differs at"
    yield from _differences(_without_garbage(disturbed.report), calm.report, f"{lead} report")
    for site in SITES:
        ours, theirs = (each.rows[site].splitlines() for each in (disturbed, calm))
        yield from _differences(ours, theirs, f"{lead} the rows of {site}")


def _search(client: Client) -> Iterator[dict[str, Any]]:
    request = SearchFindingsRequest()
    while True:
        page = client.call(request)
        yield from map(message_to_dict, page.findings)
        if not page.next_page_token:
            return
        request.page.token = page.next_page_token


def _as_listed(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _as_listed(each) for name, each in value.items() if name not in _NOT_LISTED}
    return [_as_listed(each) for each in value] if isinstance(value, list) else value


def _without_garbage(report: dict[str, Any]) -> dict[str, Any]:
    """A message that names no capture shows as a rejected file of the site "default", which has no others."""
    files = [file for file in report["files"] if not file["name"].startswith("(a message on ")]
    summary = report["summary"] | {
        "files_rejected": report["summary"]["files_rejected"] - (len(report["files"]) - len(files)),
        "sites": [site for site in report["summary"]["sites"] if site != "default"],
    }
    return report | {"files": files, "summary": summary}


def _differences(ours: Any, theirs: Any, where: str) -> Iterator[str]:
    """Of a list only the first, since one missing entry shifts all that follow."""
    if ours == theirs:
        return
    if isinstance(ours, dict) and isinstance(theirs, dict):
        for name in sorted(ours.keys() | theirs.keys()):
            yield from _differences(ours.get(name), theirs.get(name), f"{where}.{name}")
    elif isinstance(ours, list) and isinstance(theirs, list):
        at, pair = next((at, pair) for at, pair in enumerate(zip_longest(ours, theirs)) if pair[0] != pair[1])
        yield from _differences(pair[0], pair[1], f"{where}[{at}]")
    else:
        yield f"{where}: {str(ours)[:120]} against {str(theirs)[:120]}"
