from pydantic import SecretStr

from pvscope.settings import EnvironmentSettings


class ReporterSettings(EnvironmentSettings):
    database_url: SecretStr | None = None
    """PostgreSQL, for the distributed runtime. The embedded one keeps SQLite in its data folder."""
