"""report.html: one file with its pictures inside, which asks for nothing over the network."""

import base64
from collections.abc import Iterator
from datetime import datetime
from functools import cache, partial

import jinja2

from pvscope import __version__
from pvscope.el_labels import DEFECTS
from pvscope.errors import InputError, NotFoundError
from pvscope.ir_labels import FAULTS, SEVERITIES
from pvscope.outcomes import REJECTED
from pvscope.store import ObjectStore
from pvscope.wording import cell_name, counted
from pvscope_reporter.el.findings import finding_of
from pvscope_reporter.results import Results


def report_html(results: Results, store: ObjectStore) -> Iterator[str]:
    return _template().generate(
        summary=results.summary(),
        results=results,
        rejected=results.files(REJECTED),
        picture=partial(_data_address, store),
        today=datetime.now().astimezone().date().isoformat(),
    )


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        finding=finding_of, certainty=_certainty, counted=counted, number="{:,}".format
    )
    environment.globals.update(
        defects=DEFECTS, faults=FAULTS, severities=SEVERITIES, version=__version__, cell_name=cell_name
    )
    return environment.get_template("report.html")


def _data_address(store: ObjectStore, key: str) -> str | None:
    try:
        return "data:image/jpeg;base64," + base64.b64encode(store.get(key)).decode()
    except (NotFoundError, InputError):
        return None  # One lost picture should not cost the whole report.


def _certainty(probability: float) -> str:
    """Never 100 %: no model is that sure."""
    return f"{min(round(100 * probability), 99)}\N{NO-BREAK SPACE}%"
