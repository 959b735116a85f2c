"""The network policies, read as Kubernetes reads them, against the addresses in the settings."""

from urllib.parse import urlsplit

import pytest

from pvscope_cli.wiring import SERVICES
from tests.support.manifests import overlay, selects

# Pods of other namespaces, by their namespace's labels.
OUTSIDE = {"client": {"pvscope/client": "true"}, "monitoring": {"pvscope/monitoring": "true"}, "stranger": {}}


def lets_through(built, pod, direction, other, port):
    def is_other(peer):
        (kind,) = peer
        if kind == "podSelector":
            return other in built.selected(peer[kind])
        return other in OUTSIDE and selects(peer[kind], OUTSIDE[other])

    def allows(rule):
        peers = rule.get("from") or rule.get("to")
        ports = [each["port"] for each in rule.get("ports", ())]
        return (not peers or any(map(is_other, peers))) and (not ports or port in ports)

    specs = [each["spec"] for each in built.of("NetworkPolicy").values()]
    own = [
        each
        for each in specs
        if direction in each["policyTypes"] and pod in built.selected(each["podSelector"])
    ]
    return not own or any(allows(rule) for each in own for rule in each.get(direction.lower(), ()))


def reaches(built, source, target, port):
    return lets_through(built, source, "Egress", target, port) and lets_through(
        built, target, "Ingress", source, port
    )


@pytest.fixture(params=["dev", "production"])
def built(request):
    return overlay(request.param)


def test_each_pod_reaches_what_its_settings_name(built):
    for pod in (*SERVICES, "migrate"):
        settings = built.environment(pod)
        addresses = [
            *settings["PVSCOPE_KAFKA_SERVERS"].split(","),
            urlsplit(settings["PVSCOPE_S3_URL"]).netloc,
        ]
        addresses += [value for name, value in settings.items() if name.endswith("_ADDRESS")]
        if "PVSCOPE_DATABASE_URL" in settings:
            addresses.append("postgres:5432" if built.name == "dev" else "postgres.example:5432")
        for host, port in (address.split(":") for address in [*addresses, "dns.example:53"]):
            if "." not in host:
                service = built.of("Service")[host]["spec"]
                assert int(port) in [each["port"] for each in service["ports"]]
                (host,) = built.selected({"matchLabels": service["selector"]})
            assert reaches(built, pod, host, int(port)), f"{pod} cannot reach {host}:{port}"


def test_only_the_reporter_calls_other_services(built):
    calls = {(one, other) for one in SERVICES for other in SERVICES if reaches(built, one, other, 50051)}
    assert calls == {("reporter", "ingest"), ("reporter", "ir-hotspot"), ("reporter", "power-estimator")}
    assert [name for name in SERVICES if reaches(built, name, "postgres", 5432)] == ["reporter"]


@pytest.mark.parametrize("name", SERVICES)
def test_other_namespaces_get_in_by_their_label(built, name):
    def open_ports(source):
        return {port for port in (50051, 8080, 50052) if reaches(built, source, name, port)}

    assert open_ports("client") == {port["port"] for port in built.of("Service")[name]["spec"]["ports"]}
    assert (open_ports("monitoring"), open_ports("stranger")) == ({8080}, set())


def test_the_monitoring_of_dev_reaches_its_sources():
    assert all(reaches(overlay("dev"), "prometheus", name, 8080) for name in SERVICES)
    assert reaches(overlay("dev"), "grafana", "prometheus", 9090)
