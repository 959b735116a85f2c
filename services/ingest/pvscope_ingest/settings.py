"""The ingest service's own settings, which docs/operating.md describes."""

import re

from pydantic import Field, SecretStr, field_validator

from pvscope.settings import EnvironmentSettings


class IngestSettings(EnvironmentSettings):
    video_frames_per_second: float = Field(default=2, gt=0, le=1000)
    """How many frames of each second of a video become captures."""

    portal_url: SecretStr | None = None
    portal_header: SecretStr | None = None
    portal_site: str = Field(default="", max_length=200)
    portal_seconds: float = Field(default=300, ge=0.1)
    portal_options: str = ""

    @field_validator("portal_url")
    @classmethod
    def _is_web_address(cls, url: SecretStr | None) -> SecretStr | None:
        return _matching(url, r"https?://[^\s/]+.*", "it must begin with https:// or http://")

    @field_validator("portal_header")
    @classmethod
    def _is_header(cls, header: SecretStr | None) -> SecretStr | None:
        return _matching(header, r"[\w-]+ *:[ -~]+", "it must have the form `Authorization: Bearer KEY`")


def _matching(secret: SecretStr | None, pattern: str, message: str) -> SecretStr | None:
    if secret is not None and not re.fullmatch(pattern, secret.get_secret_value(), re.ASCII):
        raise ValueError(message)
    return secret
