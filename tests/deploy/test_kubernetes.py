"""The overlays, as Kubernetes would take them."""

import re

import kubernetes_validate
import pytest

from pvscope import __version__
from pvscope_cli.wiring import SERVICES
from tests.support.manifests import COMPONENT, DEPLOY, ROOT, overlay

OWN = {*SERVICES, "migrate"}
KEDA = "keda.sh/v1alpha1"


@pytest.fixture(params=["dev", "production"])
def built(request):
    return overlay(request.param)


def test_every_object_fits_its_schema_strictly(built):
    """KEDA's kinds have no schema here, and a test of their own."""
    for each in built.objects:
        if each["apiVersion"] != KEDA:
            kubernetes_validate.validate(each, "1.31", strict=True)


def test_the_validator_refuses_a_misspelt_field():
    budget = overlay("production").of("PodDisruptionBudget")["ingest"]
    with pytest.raises(kubernetes_validate.ValidationError, match="maxUnavailible"):
        kubernetes_validate.validate(budget | {"spec": {"maxUnavailible": 1}}, "1.31", strict=True)


def test_each_selector_finds_its_own_pods_and_no_others(built):
    for kind in ("Deployment", "StatefulSet", "PodDisruptionBudget"):
        for name, each in built.of(kind).items():
            assert built.selected(each["spec"]["selector"]) == {name}
    for name, service in built.of("Service").items():
        (pod,) = built.selected({"matchLabels": service["spec"]["selector"]})
        assert pod == name.removesuffix("-replicas")
        ports = {port["name"]: port["containerPort"] for port in built.container(pod)["ports"]}
        assert all(ports[port["targetPort"]] == port["port"] for port in service["spec"]["ports"])
    for name, policy in built.of("NetworkPolicy").items():
        pods = built.selected(policy["spec"]["podSelector"])
        assert pods == {name} if name in built.pods else pods


@pytest.mark.parametrize("name", SERVICES)
def test_each_service_has_all_its_parts(built, name):
    for kind in ("Deployment", "Service", "PodDisruptionBudget", "NetworkPolicy"):
        assert name in built.of(kind)
    assert "replicas" not in built.of("Deployment")[name]["spec"]
    container = built.container(name)
    assert (container["image"], container["args"]) == (f"pvscope:{__version__}", ["serve", name])
    assert all("grpc" in container[probe] for probe in ("startupProbe", "readinessProbe", "livenessProbe"))


def test_every_pod_meets_the_restricted_standard_that_its_namespace_enforces(built):
    for name, pod in built.pods.items():
        whole, own = pod["spec"]["securityContext"], built.container(name)["securityContext"]
        assert whole["runAsNonRoot"] and whole["runAsUser"] > 0
        assert whole["seccompProfile"] == {"type": "RuntimeDefault"}
        assert (own["allowPrivilegeEscalation"], own["capabilities"]) == (False, {"drop": ["ALL"]})
        assert pod["spec"]["enableServiceLinks"] is False
        if name in OWN:
            assert own["readOnlyRootFilesystem"] and not pod["spec"]["automountServiceAccountToken"]


def test_each_mount_has_its_volume(built):
    for name, pod in built.pods.items():
        volumes = pod["spec"].get("volumes", [])
        claims = built.of("StatefulSet").get(name, {}).get("spec", {}).get("volumeClaimTemplates", [])
        names = {each["name"] for each in volumes} | {each["metadata"]["name"] for each in claims}
        assert {mount["name"] for mount in built.container(name)["volumeMounts"]} == names
        assert all(
            each["configMap"]["name"] in built.of("ConfigMap") for each in volumes if "configMap" in each
        )


def secrets_of(built):
    pods = built.pods
    variables = {
        value for pod in pods for value in built.environment(pod).values() if isinstance(value, tuple)
    }
    volumes = [volume for pod in pods.values() for volume in pod["spec"].get("volumes", ())]
    return variables, {volume["secret"]["secretName"] for volume in volumes if "secret" in volume}


def test_secrets_are_only_referenced_and_only_where_needed(built):
    assert not built.of("Secret")
    for pod in built.pods:
        for name, value in built.environment(pod).items():
            if re.search("(PASSWORD|ACCESS_KEY|SECRET_KEY|TOKEN|DATABASE_URL)$", name):
                assert isinstance(value, tuple), name
    assert {pod for pod in OWN if "PVSCOPE_DATABASE_URL" in built.environment(pod)} == {"reporter", "migrate"}


def test_the_script_makes_the_secrets_of_dev():
    script = (DEPLOY / "k8s/overlays/dev/make-secrets.sh").read_text().replace("\\\n", "")
    lines = re.findall(r"^secret (\S+) (.*)$", script, re.MULTILINE)
    made = {(name, key) for name, rest in lines for key in re.findall(r"--from-literal=([\w-]+)=", rest)}
    assert secrets_of(overlay("dev")) == (made, set())


def test_the_manual_lists_the_secrets_of_production():
    rows = re.findall(r"^\| `(pvscope-\w+)` \|(.*)$", (ROOT / "docs/deploying.md").read_text(), re.MULTILINE)
    variables, mounted = secrets_of(overlay("production"))
    assert {name for name, _ in rows} == mounted | {name for name, _ in variables}
    assert all(f"`{key}`" in dict(rows)[name] for name, key in variables)


def test_the_manual_gives_the_requests_and_limits():
    manual = (ROOT / "docs/deploying.md").read_text()
    for name in SERVICES:
        resources = overlay("production").container(name)["resources"]
        cells = (f"{resources[each]['cpu']}, {resources[each]['memory']}" for each in ("requests", "limits"))
        assert re.search(rf"^\| {name} \|.*{re.escape(' | '.join(cells))} \|$", manual, re.MULTILINE)


def test_a_rollout_holds_back_the_services_and_nothing_that_the_migration_needs(built):
    assert f"services={COMPONENT}=service\n" in (DEPLOY / "k8s/rollout.sh").read_text()
    later = [each for each in built.objects if each["metadata"].get("labels", {}).get(COMPONENT) == "service"]
    assert {each["metadata"]["name"].removesuffix("-replicas") for each in later} == set(SERVICES)
    assert all(
        each in later for name in SERVICES for each in built.objects if each["metadata"]["name"] == name
    )
    assert built.container("migrate")["args"] == ["migrate"]
    assert built.environment("reporter")["PVSCOPE_MIGRATE_AT_START"] == "false"
