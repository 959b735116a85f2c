"""The dashboards, the alert rules and their runbook, without a server."""

import re

import pytest
import yaml

from pvscope.settings import Settings
from pvscope_cli.wiring import SERVICES
from tests.support.manifests import PROMETHEUS, ROOT, alerts, dashboards, output_of, overlay, scraping
from tools.dashboards import FOLDER, files


def test_the_dashboards_are_what_the_tool_builds():
    committed = {file.name: file.read_text(encoding="utf-8") for file in FOLDER.iterdir()}
    assert committed == files(), "run: python -m tools.dashboards"


def test_no_panel_covers_another_or_leaves_a_hole():
    for dashboard in dashboards().values():
        boxes = [panel["gridPos"] for panel in dashboard["panels"]]
        cells = [
            (box["x"] + x, box["y"] + y) for box in boxes for x in range(box["w"]) for y in range(box["h"])
        ]
        assert sorted(cells) == [(x, y) for x in range(24) for y in range(len(cells) // 24)]


def test_dev_provisions_every_dashboard():
    dev = overlay("dev")
    volumes = {each["name"]: each.get("configMap") for each in dev.pods["grafana"]["spec"]["volumes"]}
    mounted = {
        mount["mountPath"]: dev.of("ConfigMap")[volumes[mount["name"]]["name"]]["data"]
        for mount in dev.container("grafana")["volumeMounts"]
        if volumes[mount["name"]]
    }
    (providers,) = mounted["/etc/grafana/provisioning/dashboards"].values()
    assert mounted[yaml.safe_load(providers)["providers"][0]["options"]["path"]] == files()


def test_a_panels_limit_is_that_of_its_alert():
    limited = 0
    for panel in dashboards()["models.json"]["panels"]:
        for step in (
            panel.get("fieldConfig", {}).get("defaults", {}).get("thresholds", {}).get("steps", ())[1:]
        ):
            condition = re.escape(panel["targets"][0]["expr"]) + rf" [<>] {step['value']}$"
            assert any(re.search(condition, rule["expr"], re.MULTILINE) for rule in alerts().values())
            limited += 1
    assert limited


@pytest.mark.parametrize("name", ["dev", "production"])
def test_prometheus_looks_for_pods_in_the_overlays_namespace(name):
    """Debian's build has no Kubernetes discovery. The rest of production.yml runs in test_running.py."""
    (job,), (tried,) = scraping(name)["scrape_configs"], scraping("production")["scrape_configs"]
    namespaces = {"names": [*overlay(name).of("Namespace")]}
    assert job["kubernetes_sd_configs"] == [{"role": "pod", "namespaces": namespaces}]
    assert (job["job_name"], job["relabel_configs"]) == (tried["job_name"], tried["relabel_configs"])


def test_prometheus_looks_for_each_service_of_compose():
    output_of("promtool", "check", "config", PROMETHEUS / "compose.yml")
    (job,) = scraping("compose")["scrape_configs"]
    assert job["dns_sd_configs"] == [{"type": "A", "port": Settings().http_port, "names": [*SERVICES]}]


def test_each_alert_is_raised_in_a_promtool_test():
    output_of("promtool", "test", "rules", PROMETHEUS / "alerts.test.yml")
    assert (
        set(re.findall(r'\{alertname="(\w+)"', (PROMETHEUS / "alerts.test.yml").read_text()))
        == alerts().keys()
    )
    assert re.findall(r'service="(.+?)"', alerts()["PvscopeServiceDown"]["expr"]) == [*SERVICES]


def test_each_alert_links_to_its_own_entry_in_the_runbook():
    assert re.findall(r"^### (.+)$", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE) == [*alerts()]
    for name, rule in alerts().items():
        assert rule["annotations"]["runbook"] == f"docs/runbook.md#{name.lower()}"
