"""PostgreSQL, from the machine's own binaries."""

import shutil
import signal
import subprocess
from pathlib import Path
from typing import LiteralString
from urllib.parse import quote

import psycopg
from psycopg import sql

from tools.stack.ports import LOOPBACK, free_port
from tools.stack.server import Server, ServerUnavailableError
from tools.stack.unprivileged import UnprivilegedUser

_USER = "pvscope"
_DEFAULT_DATABASE = "postgres"
_INITDB_OPTIONS = (f"--username={_USER}", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync")


class Postgres(Server):
    """A database server that asks for no password. Under root, which it refuses, it runs as nobody.

    Without `sync` it never waits for the disk. What it has committed then outlasts a kill, but no power cut.
    """

    stop_signal = signal.SIGINT  # SIGTERM would wait for every client to leave.

    def __init__(self, folder: Path, *, sync: bool = True) -> None:
        super().__init__(folder)
        self.port = free_port()
        self.url = self._url_of(_DEFAULT_DATABASE)
        self._data = self.folder / "postgres-data"
        self._user = UnprivilegedUser()
        self._sync = sync

    def environment(self) -> dict[str, str]:
        return {"PVSCOPE_DATABASE_URL": self.url}

    def create_database(self, name: str, template: str = "template1") -> str:
        """Create a database, by default an empty one, and return its URL."""
        self._execute("CREATE DATABASE {} TEMPLATE {}", name, template)
        return self._url_of(name)

    def drop_database(self, name: str) -> None:
        self._execute("DROP DATABASE {} WITH (FORCE)", name)

    def stop(self) -> None:
        super().stop()
        self._user.give_back(self._data)

    def _launch(self) -> subprocess.Popen[bytes]:
        binaries = self._find_binaries()
        data = self._user.hand_over(self._data)
        as_user = self._user.process_options()
        if not (data / "PG_VERSION").exists():
            self._run_setup([binaries / "initdb", "-D", data, *_INITDB_OPTIONS], **as_user)
        listen = ["-h", LOOPBACK, "-p", str(self.port), "--unix_socket_directories="]
        # Memory kept in files of the data folder leaves nothing behind after a kill.
        memory = ["--shared_buffers=32MB", "--dynamic_shared_memory_type=mmap"]
        sync = f"--fsync={'on' if self._sync else 'off'}"
        return self._spawn([binaries / "postgres", "-D", data, *listen, *memory, sync], **as_user)

    def _is_ready(self) -> bool:
        try:
            psycopg.connect(self.url, connect_timeout=5).close()
        except psycopg.OperationalError:
            return False
        return True

    def _execute(self, statement: LiteralString, *names: str) -> None:
        with psycopg.connect(self.url, autocommit=True) as connection:
            connection.execute(sql.SQL(statement).format(*map(sql.Identifier, names)))

    def _url_of(self, database: str) -> str:
        return f"postgresql://{_USER}@{LOOPBACK}:{self.port}/{quote(database, safe='')}"

    def _find_binaries(self) -> Path:
        for binaries in _installed_binaries():
            if self._user.can_reach(binaries / "postgres"):
                return binaries
        raise ServerUnavailableError(
            "PostgreSQL is not installed where an unprivileged user can run it: apt-get install postgresql"
        )


def _installed_binaries() -> list[Path]:
    """The folder on PATH, then Debian's from the newest down."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    on_path = shutil.which("initdb")
    return [Path(on_path).resolve().parent, *debian] if on_path else debian
