"""KEDA's objects. The names here are from its documentation and its resource definitions."""

import pytest

from pvscope.settings import Settings
from pvscope_cli.wiring import SERVICES
from tests.support.manifests import overlay

SPEC = {"scaleTargetRef", "minReplicaCount", "maxReplicaCount", "pollingInterval", "advanced", "triggers"}
TRIGGER = {"type", "name", "metadata", "metricType", "authenticationRef"}
METADATA = {
    "cpu": {"value"},
    "kafka": {
        *("bootstrapServersFromEnv", "consumerGroup", "topic", "lagThreshold", "offsetResetPolicy"),
        *("limitToPartitionsWithLag", "version", "sasl", "tls"),
    },
}
MECHANISMS = {"PLAIN": "plaintext", "SCRAM-SHA-256": "scram_sha256", "SCRAM-SHA-512": "scram_sha512"}


@pytest.fixture
def production():
    return overlay("production")


def test_there_is_one_for_each_service_and_no_other_kind(production):
    keda = [each for each in production.objects if each["apiVersion"].startswith("keda.sh/")]
    expected = {("TriggerAuthentication", "kafka"), *(("ScaledObject", name) for name in SERVICES)}
    assert {(each["kind"], each["metadata"]["name"]) for each in keda} == expected
    assert [each["type"] for each in production.of("ScaledObject")["ingest"]["spec"]["triggers"]] == [
        "kafka",
        "cpu",
    ]


@pytest.mark.parametrize("name", SERVICES)
def test_it_has_only_fields_that_keda_knows(production, name):
    spec = production.of("ScaledObject")[name]["spec"]
    assert spec.keys() <= SPEC and spec["scaleTargetRef"] == {"name": name}
    assert 1 <= spec["minReplicaCount"] < spec["maxReplicaCount"] <= Settings().kafka_partitions
    for trigger in spec["triggers"]:
        assert trigger.keys() <= TRIGGER and trigger["metadata"].keys() <= METADATA[trigger["type"]]
        assert all(isinstance(value, str) for value in trigger["metadata"].values())


@pytest.mark.parametrize("name", SERVICES)
def test_it_reaches_kafka_as_its_service_does(production, name):
    settings, trigger = (
        production.environment(name),
        production.of("ScaledObject")[name]["spec"]["triggers"][0],
    )
    metadata = trigger["metadata"]
    assert settings[metadata["bootstrapServersFromEnv"]] == settings["PVSCOPE_KAFKA_SERVERS"]
    assert (metadata["tls"], settings["PVSCOPE_KAFKA_TLS"]) == ("enable", "true")
    assert metadata["sasl"] == MECHANISMS[settings["PVSCOPE_KAFKA_SASL"]]
    references = production.of("TriggerAuthentication")[trigger["authenticationRef"]["name"]]["spec"]
    assert {each["parameter"]: (each["name"], each["key"]) for each in references["secretTargetRef"]} == {
        "username": settings["PVSCOPE_KAFKA_USER"],
        "password": settings["PVSCOPE_KAFKA_PASSWORD"],
        "ca": ("pvscope-kafka", "ca.crt"),
    }
