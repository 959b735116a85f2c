from pydantic import Field

from pvscope.settings import EnvironmentSettings

MOST_DAYS = 36_500


class OperationsSettings(EnvironmentSettings):
    migrate_at_start: bool = True
    keep_images_days: int | None = Field(default=None, ge=1, le=MOST_DAYS)
    keep_telemetry_days: int | None = Field(default=None, ge=1, le=MOST_DAYS)
