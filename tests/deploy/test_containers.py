"""The image, the compose file, and the settings that every container is given."""

import tomllib
from importlib import import_module
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from pvscope import __version__
from pvscope.settings import PREFIX, EnvironmentSettings, Settings
from pvscope_cli.wiring import SERVICES
from tests.support.manifests import ROOT, compose, dockerfile, output_of, overlay

OWN = (*SERVICES, "migrate")


def checked(environment):
    """Every variable is a setting, and takes its value. Returns those that all services share."""
    for module in SERVICES.values():
        import_module(module)
    given = {name.removeprefix(PREFIX).lower(): value for name, value in environment.items()}
    groups = EnvironmentSettings.__subclasses__()
    assert all(name.startswith(PREFIX) for name in environment)
    assert given.keys() <= {name for group in groups for name in group.model_fields}
    plain = {name: value for name, value in given.items() if isinstance(value, str)}
    made = {
        group: group(**{name: plain[name] for name in plain.keys() & group.model_fields}) for group in groups
    }
    return made[Settings]


@pytest.mark.parametrize("name", ["dev", "production"])
def test_kubernetes_gives_real_settings_and_the_ports_that_they_open(name):
    built = overlay(name)
    checked(built.environment("migrate"))
    for service in SERVICES:
        settings, container = checked(built.environment(service)), built.container(service)
        ports = {each["name"]: each["containerPort"] for each in container["ports"]}
        assert ports == {
            "grpc": settings.grpc_port,
            "http": settings.http_port,
            "health": settings.health_port,
        }
        assert settings.host == "0.0.0.0"
        assert settings.allow_unauthenticated == (name == "dev") == (settings.tokens_file is None)


def test_compose_runs_each_service_once_the_migration_is_done():
    services = compose()["services"]
    assert {name for name, each in services.items() if each["image"] == f"pvscope:{__version__}"} == set(OWN)
    assert (services["migrate"]["command"], services["migrate"]["build"]["context"]) == (
        ["migrate"],
        str(ROOT),
    )
    for name in SERVICES:
        assert services[name]["command"] == ["serve", name]
        assert services[name]["depends_on"]["migrate"]["condition"] == "service_completed_successfully"


@pytest.mark.parametrize("name", OWN)
def test_compose_gives_real_settings_and_the_addresses_of_dev(name):
    service, in_dev = compose()["services"][name], overlay("dev").environment(name)
    environment = service["environment"]
    settings = checked(environment)
    assert {port["target"] for port in service.get("ports", ())} <= {settings.grpc_port, settings.http_port}
    for variable, value in in_dev.items():
        if variable.endswith(("_ADDRESS", "_SERVERS", "S3_URL")):
            assert environment[variable] == value.replace("-replicas", "")
            assert (
                urlsplit(f"//{environment[variable].removeprefix('http://')}").hostname
                in compose()["services"]
            )
        elif isinstance(value, tuple):
            assert environment[variable]


def test_compose_and_dev_run_the_same_servers():
    for name in compose()["services"].keys() - set(OWN):
        assert compose()["services"][name]["image"] == overlay("dev").container(name)["image"]
    assert compose()["services"]["kafka"]["environment"] == overlay("dev").environment("kafka")


def test_compose_publishes_on_loopback_and_mounts_what_exists():
    services = compose()["services"].values()
    ports = [port for each in services for port in each.get("ports", ())]
    assert {port["host_ip"] for port in ports} == {"127.0.0.1"}
    assert len({port["published"] for port in ports}) == len(ports)
    mounts = [volume for each in services for volume in each["volumes"] if volume["type"] == "bind"]
    assert mounts and all(Path(mount["source"]).exists() for mount in mounts)


def test_the_dockerfile_passes_hadolint():
    assert output_of("hadolint", ROOT / "Dockerfile") == ""


def test_the_image_is_built_from_all_that_the_wheel_needs():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = {
        Path(each).parts[0] for each in project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    }
    needed |= {
        "pyproject.toml",
        "constraints.txt",
        project["project"]["readme"],
        *project["project"]["license-files"],
    }
    copied = {source for words in dockerfile("COPY") if "--from=build" not in words for source in words[:-1]}
    admitted = {line[1:] for line in (ROOT / ".dockerignore").read_text().split() if line.startswith("!")}
    assert needed == copied == admitted


def test_the_image_and_the_pods_agree_on_the_user_and_where_to_write():
    ((user,),), (variables,) = dockerfile("USER"), dockerfile("ENV")
    written = {value for name, value in (each.split("=") for each in variables) if name != "PATH"}
    for name in OWN:
        pod = overlay("production").pods[name]["spec"]
        assert user == "{runAsUser}:{runAsGroup}".format(**pod["securityContext"])
        (scratch,) = (volume["name"] for volume in pod["volumes"] if "emptyDir" in volume)
        (mount,) = (each for each in pod["containers"][0]["volumeMounts"] if each["name"] == scratch)
        assert all(Path(each).is_relative_to(mount["mountPath"]) for each in written)
