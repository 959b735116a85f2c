"""The reporter's own settings. docs/operating.md explains each."""

import re
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator

from pvscope.settings import EnvironmentSettings

MAX_DAYS_KEPT = 36_500


class ReporterSettings(EnvironmentSettings):
    database_url: SecretStr | None = None
    """PostgreSQL, for the distributed runtime. The embedded one keeps SQLite in its data folder."""
    migrate_at_start: bool = True
    keep_images_days: int | None = Field(default=None, ge=1, le=MAX_DAYS_KEPT)
    keep_telemetry_days: int | None = Field(default=None, ge=1, le=MAX_DAYS_KEPT)

    webhook_url: SecretStr | None = None
    """A secret, since many receivers have their token in it."""
    webhook_secret: SecretStr | None = None
    webhook_least_severity: int = Field(default=3, ge=1, le=3)
    webhook_wait_seconds: float = Field(default=30, ge=0, le=86_400)

    @field_validator("webhook_url")
    @classmethod
    def _check_webhook_url(cls, url: SecretStr | None) -> SecretStr | None:
        if url and not _is_http_url(url.get_secret_value().strip()):
            raise ValueError("it must have the form https://host/path, with no space and no user's name")
        return url


def _is_http_url(text: str) -> bool:
    try:
        parts = urlsplit(text)
        has_host = bool(parts.hostname) and parts.port != 0 and parts.username is None
    except ValueError:
        return False
    return has_host and parts.scheme in ("http", "https") and bool(re.fullmatch("[!-~]+", text))
