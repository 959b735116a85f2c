import re
from importlib import import_module

import pytest

from pvscope.errors import SettingsError
from pvscope.settings import EnvironmentSettings, Settings, load, misspelt_variables
from pvscope_cli.wiring import SERVICES
from tools.generate_contracts import ROOT


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("PVSCOPE_GRPC_PORT", "70000"),
        ("PVSCOPE_WORKERS", "0"),
        ("PVSCOPE_MAX_MEGAPIXELS", "nan"),
        ("PVSCOPE_KAFKA_SERVERS", "kafka://broker"),
        ("PVSCOPE_S3_URL", "store:9000"),
        ("PVSCOPE_LOG_LEVEL", "loud"),
    ],
)
def test_a_wrong_value_is_refused_by_its_variable(monkeypatch, variable, value):
    monkeypatch.setenv(variable, value)
    with pytest.raises(SettingsError, match=variable):
        load(Settings)


def test_an_option_overrides_its_variable_only_where_given(monkeypatch):
    monkeypatch.setenv("PVSCOPE_GRPC_PORT", "1")
    monkeypatch.setenv("PVSCOPE_HTTP_PORT", "2")
    settings = load(Settings, grpc_port=0, http_port=None)
    assert (settings.grpc_port, settings.http_port) == (0, 2)


def test_a_misspelt_variable_is_told_from_a_foreign_one(monkeypatch):
    monkeypatch.setenv("PVSCOPE_KAFKA_SERVER", "localhost:9092")
    monkeypatch.setenv("PVSCOPE_INGEST_SERVICE_HOST", "localhost")
    assert misspelt_variables() == {"PVSCOPE_KAFKA_SERVER": "PVSCOPE_KAFKA_SERVERS"}


def test_the_manual_lists_exactly_the_settings_that_exist():
    for module in SERVICES.values():
        import_module(module)
    real = {name.upper() for group in EnvironmentSettings.__subclasses__() for name in group.model_fields}
    manual = (ROOT / "docs" / "operating.md").read_text(encoding="utf-8")
    assert set(re.findall(r"`PVSCOPE_([A-Z0-9_]+)`", manual)) == real
