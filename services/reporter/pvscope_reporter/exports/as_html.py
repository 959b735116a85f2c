"""report.html: one file with its pictures inside, which asks for nothing over the network."""

import base64
from collections.abc import Iterator
from datetime import datetime
from functools import cache, partial

import jinja2

from pvscope.errors import InputError, NotFoundError
from pvscope.storage.object_store import ObjectStore
from pvscope.storage.outcomes import REJECTED
from pvscope_reporter.app.results import Results
from pvscope_reporter.exports import charts, wording
from pvscope_reporter.exports.content import general_assumptions, method_paragraphs, split_by_priority
from pvscope_reporter.exports.wording import template_environment
from pvscope_reporter.storage.stereo import pair_of

MOST_PICTURED = 300  # Keeps the report of any plant small enough to open.


def report_html(results: Results, mpo_root: str = "") -> Iterator[str]:
    """Yield the page in pieces. `mpo_root` is put before the link to each stereo pair's MPO file."""
    summary = results.summary()
    pictured, unpictured = split_by_priority(results.assessment.faults, MOST_PICTURED)
    return _template().generate(
        summary=summary,
        method=method_paragraphs(summary, with_scores=True),
        assumptions=general_assumptions(summary),
        pictured=pictured,
        unpictured=unpictured,
        results=results,
        ranked=list(enumerate(results.assessment.faults, start=1)),
        rejected=results.files(REJECTED),
        picture=partial(_data_address, results.store),
        mpo_root=mpo_root,
        today=datetime.now().astimezone().date().isoformat(),
    )


@cache
def _template() -> jinja2.Template:
    environment = template_environment(__package__)
    environment.filters.update(pair=pair_of)
    environment.globals.update(charts=charts, loss_of=wording.own_loss)
    return environment.get_template("report.html")


def _data_address(store: ObjectStore, key: str) -> str | None:
    try:
        return "data:image/jpeg;base64," + base64.b64encode(store.get(key)).decode()
    except (NotFoundError, InputError):
        return None  # One lost picture should not cost the whole report.
