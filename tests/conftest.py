import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = [
    "tests.support.browser",
    "tests.support.photos",
    "tests.support.reporter",
    "tests.support.running",
    "tests.support.servers",
    "tests.support.telemetry",
]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parent.parent
# Some unit tests fail on any warning or output, so they run before a server's clients can leave one.
# The slowest files follow: a worker of `make test` stands idle while the other ends a long one.
FIRST = ("unit", "e2e/test_chaos.py", "e2e", "deploy/test_running.py", "docs")


def pytest_configure(config):
    # xdist would begin with the files that have the most tests, and end with the slowest, which have few.
    config.option.loadscopereorder = False


def pytest_collection_modifyitems(items):
    def rank(item):
        return [not item.nodeid.startswith(f"tests/{start}") for start in FIRST]

    items.sort(key=rank)


def pytest_collection_finish():
    # All libraries are loaded by now, and each full collection of garbage would walk through them.
    gc.freeze()


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_protocol(item, nextitem):
    result = yield
    if nextitem and nextitem.path != item.path:
        gc.collect()  # What one file left open must not warn amid the tests of the next.
    return result


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("PVSCOPE_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no real data in {folder}: set PVSCOPE_TEST_DATA to the folder that holds el/")
    return folder


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI") and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"a skip fails in CI: {report.longrepr[-1]}"
    return report
