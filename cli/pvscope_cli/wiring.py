"""The list of services. A new one needs a line here, and no other code outside its package."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pvscope.runtime.service import Build

# Modules are given by name, so that a process imports only the services that it runs.
SERVICES = {
    "ingest": "pvscope_ingest.service",
    "el-classifier": "pvscope_el.service",
    "ir-hotspot": "pvscope_ir.service",
    "thermal-estimator": "pvscope_thermal.service",
    "power-estimator": "pvscope_power.service",
    "stereo-codec": "pvscope_stereo.service",
    "reporter": "pvscope_reporter.service",
}


def builder(name: str) -> "Build":
    """Import a service, and return its `build` function."""
    build: Build = import_module(SERVICES[name]).build
    return build
