"""Connections, transactions and migrations, on SQLite or PostgreSQL."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from alembic.util import CommandError
from sqlalchemy.dialects import postgresql, sqlite

from pvscope.errors import OutageError, SettingsError

SQLITE_FILE = "results.sqlite"

Connection = sa.Connection
"""The layers above only pass it on, and so need not import SQLAlchemy."""

_MIGRATIONS = Path(__file__).parent / "migrations"
# Any number will do, as long as every replica takes the same.
_MIGRATION_LOCK = 0x70767363
_WRITTEN_LATER = "A later pvscope wrote this database ({}). Upgrade pvscope."


class Database:
    """The reporter's database. A failure that waiting may mend is raised as an OutageError."""

    def __init__(self, engine: sa.Engine, remedy: str) -> None:
        self._engine = engine
        self._remedy = remedy

    @classmethod
    def sqlite(cls, file: Path) -> Self:
        url = sa.URL.create("sqlite", database=str(file))
        engine = sa.create_engine(url, connect_args={"timeout": 30, "isolation_level": None})
        sa.event.listen(engine, "connect", _make_durable)
        # Python's driver begins no transaction for reading or for a change of schema.
        sa.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
        return cls(engine, f"Check {file} and the free space on its disk.")

    @classmethod
    def postgresql(cls, url: str) -> Self:
        try:
            parsed = sa.make_url(url)
        except (sa.exc.ArgumentError, ValueError):
            parsed = None
        if parsed is None or parsed.get_backend_name() not in ("postgresql", "postgres"):
            raise SettingsError(
                "PVSCOPE_DATABASE_URL must have the form postgresql://user:password@host/name."
            )
        parsed = parsed.set(drivername="postgresql+psycopg", query={"connect_timeout": "5", **parsed.query})
        engine = sa.create_engine(parsed, pool_pre_ping=True)
        return cls(engine, "Check that it runs, and PVSCOPE_DATABASE_URL.")

    def migrate(self, revision: str = "head") -> None:
        with self.transaction() as connection:
            if connection.dialect.name == "postgresql":
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            config = Config(attributes={"connection": connection})
            config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
            try:
                command.upgrade(config, revision)
            except CommandError as error:
                raise SettingsError(_WRITTEN_LATER.format(error)) from None

    def check_revision(self) -> None:
        """Check that the schema is current. An older one is an outage, so that a service waits."""
        with self.snapshot() as connection:
            revision = MigrationContext.configure(connection).get_current_revision()
        known = [each.revision for each in ScriptDirectory(str(_MIGRATIONS)).walk_revisions()]
        if revision and revision not in known:
            raise SettingsError(_WRITTEN_LATER.format(f"revision {revision}"))
        if revision != known[0]:
            raise OutageError("The database is empty, or of an earlier pvscope. Run `pvscope migrate`.")

    @contextmanager
    def transaction(self) -> Iterator[sa.Connection]:
        with self._as_outage(), self._engine.begin() as connection:
            yield connection

    @contextmanager
    def snapshot(self) -> Iterator[sa.Connection]:
        """Open a connection for reading, whose queries all see one moment while results keep arriving."""
        with self._as_outage(), self._engine.connect() as connection:
            if connection.dialect.name == "postgresql":
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _as_outage(self) -> Iterator[None]:
        try:
            yield
        except (sa.exc.DataError, sa.exc.IntegrityError):
            raise  # These two are the fault of what was written, so waiting cannot help.
        except (sa.exc.DBAPIError, sa.exc.TimeoutError) as error:
            cause = str(getattr(error, "orig", error)).partition("\n")[0]
            if getattr(error.__cause__, "sqlite_errorname", "") in ("SQLITE_NOTADB", "SQLITE_CORRUPT"):
                raise SettingsError(
                    f"The database is damaged ({cause}). Restore it from a backup."
                ) from error
            raise OutageError(f"The database cannot be used ({cause}). {self._remedy}") from error


def upsert(connection: sa.Connection, table: sa.Table) -> postgresql.Insert | sqlite.Insert:
    """Return an insert that has the `on_conflict_*` methods, which both databases spell alike."""
    return postgresql.insert(table) if connection.dialect.name == "postgresql" else sqlite.insert(table)


def storable(text: str) -> str:
    """Replace null characters, which PostgreSQL cannot store."""
    return text.replace("\0", "\ufffd")


def _make_durable(connection: Any, _: object) -> None:
    connection.execute("PRAGMA journal_mode=WAL")
    connection.execute("PRAGMA synchronous=FULL")
