"""Jinja as the report and the console both set it up."""

import jinja2

from pvscope import __version__
from pvscope.contracts.labels import DEFECTS, FAULTS, PATTERNS, REGIONS, SEVERITIES
from pvscope.wording import ALARM_TITLES, cell_name, counted, decibels
from pvscope_reporter.exports import wording


def templates_of(package: str) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(package),
        autoescape=True,
        extensions=["jinja2.ext.loopcontrols"],
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(wording.FILTERS, counted=counted, decibels=decibels)
    environment.globals.update(defects=DEFECTS, patterns=PATTERNS, regions=REGIONS, faults=FAULTS)
    environment.globals.update(severities=SEVERITIES, alarm_titles=ALARM_TITLES)
    environment.globals.update(version=__version__, cell_name=cell_name)
    return environment
