"""report.html: one file with its pictures inside, which asks for nothing over the network."""

import base64
from collections.abc import Iterator
from datetime import datetime
from functools import cache, partial

import jinja2

from pvscope import __version__
from pvscope.el_labels import DEFECTS, PATTERNS, REGIONS
from pvscope.errors import InputError, NotFoundError
from pvscope.ir_labels import FAULTS, SEVERITIES
from pvscope.outcomes import REJECTED
from pvscope.store import ObjectStore
from pvscope.wording import ALARM_TITLES, cell_name, counted
from pvscope_reporter.report import wording
from pvscope_reporter.report.method import method_paragraphs
from pvscope_reporter.report.pictured import with_and_without_pictures
from pvscope_reporter.results import Results
from pvscope_reporter.stereo import pair_of
from pvscope_reporter.telemetry import charts

MOST_PICTURED = 300


def report_html(results: Results, mpo_root: str = "") -> Iterator[str]:
    """`mpo_root` goes before the path of each stereo pair's file."""
    summary = results.summary()
    pictured, unpictured = with_and_without_pictures(results.ledger.findings, MOST_PICTURED)
    return _template().generate(
        summary=summary,
        method=method_paragraphs(summary, with_scores=True),
        pictured=pictured,
        unpictured=unpictured,
        results=results,
        ranked=list(enumerate(results.ledger.findings, start=1)),
        rejected=results.files(REJECTED),
        picture=partial(_data_address, results.store),
        mpo_root=mpo_root,
        today=datetime.now().astimezone().date().isoformat(),
    )


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        extensions=["jinja2.ext.loopcontrols"],
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(wording.FILTERS, counted=counted, pair=pair_of)
    environment.globals.update(defects=DEFECTS, patterns=PATTERNS, regions=REGIONS, faults=FAULTS)
    environment.globals.update(severities=SEVERITIES, alarm_titles=ALARM_TITLES, charts=charts)
    environment.globals.update(version=__version__, cell_name=cell_name, loss_of=wording.own_loss)
    return environment.get_template("report.html")


def _data_address(store: ObjectStore, key: str) -> str | None:
    try:
        return "data:image/jpeg;base64," + base64.b64encode(store.get(key)).decode()
    except (NotFoundError, InputError):
        return None  # One lost picture should not cost the whole report.
