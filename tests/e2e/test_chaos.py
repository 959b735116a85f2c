"""The short form of `make chaos`, and the proof that it can fail."""

import pytest

from tools.chaos.deployment import Servers
from tools.chaos.disturbances import SHORT_PLAN, kill
from tools.chaos.run import COMMITS_EARLY, Chaos
from tools.chaos.workload import SHORT

pytestmark = pytest.mark.timeout(900)


@pytest.fixture(scope="module")
def chaos(kafka, s3, postgres, tmp_path_factory):
    return Chaos(Servers(kafka, s3, postgres), tmp_path_factory.mktemp("chaos"), SHORT)


@pytest.fixture(scope="module")
def calm(chaos):
    results = chaos.undisturbed()
    assert {finding["kind"] for finding in results.report["findings"]} == {"el", "ir"}
    assert results.report["stereo_pairs"]
    assert all(site["performance"] for site in results.report["telemetry"])
    return results


def test_nothing_is_lost_or_doubled_whatever_dies(chaos, calm):
    assert chaos.faults_under(SHORT_PLAN, calm) == []


def test_a_consumer_that_commits_before_it_publishes_is_caught(chaos, calm):
    faults = chaos.faults_under([kill("el-classifier", "el")], calm, COMMITS_EARLY)
    (lost,) = [fault for fault in faults if "is in the report" in fault]
    assert lost.startswith("el ")
    assert lost.endswith("0 times")
    assert any("the undisturbed run differs" in fault for fault in faults)
