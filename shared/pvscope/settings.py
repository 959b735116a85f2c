"""Settings, read from `PVSCOPE_*` variables and checked before anything starts."""

import difflib
import os
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, HttpUrl, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from pvscope.errors import SettingsError

PREFIX = "PVSCOPE_"
_ADDRESS = r"[^\s,/]+:\d{1,5}"

Port = Annotated[int, Field(ge=0, le=65535)]
Address = Annotated[str | None, Field(pattern=rf"^{_ADDRESS}$")]
SettingsT = TypeVar("SettingsT", bound="EnvironmentSettings")
ValueT = TypeVar("ValueT")


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class EnvironmentSettings(BaseSettings):
    """The base of every group of settings; a service derives its own from it."""

    model_config = SettingsConfigDict(
        env_prefix=PREFIX, env_ignore_empty=True, frozen=True, allow_inf_nan=False
    )


class Settings(EnvironmentSettings):
    """The settings that all services share. docs/operating.md explains each."""

    host: str = "127.0.0.1"
    grpc_port: Port = 50051
    http_port: Port = 8080
    health_port: int | None = Field(default=None, ge=1, le=65535)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    # Each worker holds a decoded photo, so the default stops where memory would pass 1 GB.
    workers: int = Field(default_factory=lambda: min(_usable_cores(), 3), ge=1, le=256)

    tls_cert: Path | None = None
    tls_key: Path | None = None
    tokens_file: Path | None = None
    allow_unauthenticated: bool = False
    login_hours: float = Field(default=12, gt=0, le=24 * 366)
    tls_ca: str | None = None
    token: SecretStr | None = None

    max_calls: int = Field(default=256, ge=2, le=10_000)
    max_calls_per_second: float = Field(default=500, gt=0)
    max_in_flight_mb: float = Field(default=500, gt=0)
    max_megapixels: float = Field(default=250, gt=0)
    max_upload_mb: float = Field(default=2000, gt=0)
    max_table_mb: float = Field(default=1000, gt=0)

    kafka_servers: str | None = Field(default=None, pattern=rf"^{_ADDRESS}(,{_ADDRESS})*$")
    kafka_prefix: str = Field(default="", pattern=r"^[A-Za-z0-9._-]{0,100}$")
    kafka_partitions: int = Field(default=12, ge=1)
    kafka_replicas: int | None = Field(default=None, ge=1)
    kafka_session_seconds: float = Field(default=15, ge=1, le=300)
    kafka_tls: bool = False
    kafka_ca: str | None = None
    kafka_sasl: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    kafka_user: str | None = None
    kafka_password: SecretStr | None = None

    ingest_address: Address = None
    ir_hotspot_address: Address = None
    power_estimator_address: Address = None

    s3_url: HttpUrl | None = None
    s3_bucket: str = Field(default="pvscope", pattern=r"^[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]$")
    s3_region: str | None = None
    s3_access_key: str | None = None
    s3_secret_key: SecretStr | None = None

    @field_validator("log_level", mode="before")
    @classmethod
    def _lower_case(cls, level: str) -> str:
        return level.lower()


def load(group: type[SettingsT], **overrides: Any) -> SettingsT:
    """Read and validate a group of settings. An override of None leaves the variable's value in force."""
    try:
        return group(**{name: value for name, value in overrides.items() if value is not None})
    except ValidationError as error:
        # The values stay out of the message: some are secrets.
        problems = [f"{_variable(str(problem['loc'][0]))}: {problem['msg']}" for problem in error.errors()]
        raise SettingsError(f"{'; '.join(problems)}. Correct the setting, or unset it.") from None


def required(value: ValueT | None, name: str, example: str) -> ValueT:
    """Return a setting that only the distributed runtime needs, or raise SettingsError if it is unset."""
    if value is None:
        raise SettingsError(
            f"{_variable(name)} is not set. Set it to {example}, or use `pvscope up`, which needs no servers."
        )
    return value


def misspelt_variables() -> dict[str, str]:
    """Map each environment variable that is nearly a setting's name to that name.

    Other unknown names are ignored: they may belong to another service, or Kubernetes may have added them.
    """
    known = [_variable(name) for group in EnvironmentSettings.__subclasses__() for name in group.model_fields]
    return {
        name: close[0]
        for name in os.environ
        if name.upper().startswith(PREFIX)
        and name.upper() not in known
        and (close := difflib.get_close_matches(name.upper(), known, n=1, cutoff=0.9))
    }


def _variable(name: str) -> str:
    return PREFIX + name.upper()
