"""Tables and temperature models on the user's own disk, for the commands that need no server."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pvscope.errors import InputError, SettingsError
from pvscope.settings import Settings
from pvscope.storage.paths import printable
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.reading import Telemetry, read_telemetry
from pvscope.telemetry.serialisation import reading_message
from pvscope.telemetry.sources import join_sources, mask_infinities
from pvscope.uploads.parts import why_unreadable
from pvscope_cli.tables import reading_lines
from pvscope_cli.terminal import echo
from pvscope_thermal.model import MAX_FILE_BYTES, SiteModel


@dataclass(frozen=True)
class Tables:
    """One or more files that belong together. A file that names no site is of every site."""

    files: Sequence[Telemetry]

    @property
    def sites(self) -> list[str]:
        return sorted({site for table in self.files for site in table.sites if site})

    def rows(self, site: str) -> pd.DataFrame:
        """Joined by time. Where they differ, the later file holds."""
        others = set(self.sites) - {site} if site else set()
        files = (table for table in self.files if table.lone_site not in others)
        each = (table.sites.get(site, table.sites.get("")) for table in files)
        return join_sources(mask_infinities(rows) for rows in each if rows is not None)

    def only_site(self, wanted: str) -> str:
        if self.sites and wanted not in self.sites:
            raise InputError(f"The table has the sites {', '.join(self.sites[:20])}. Choose one with --site.")
        return wanted


@contextmanager
def naming_files(*paths: Path) -> Iterator[None]:
    """Puts the files' names before an error."""
    try:
        yield
    except InputError as fault:
        raise type(fault)(f"{', '.join(map(printable, paths))}: {fault}") from None


def read_table(path: Path, options: ReadOptions, settings: Settings) -> Telemetry:
    if reason := why_unreadable(path):
        raise InputError(reason)
    return read_telemetry(path, options, settings.max_table_mb)


def read_tables(paths: Sequence[Path], options: ReadOptions, settings: Settings) -> Tables:
    """Prints how each was read."""
    files = []
    for path in paths:
        with naming_files(path):
            files.append(table := read_table(path, options, settings))
        for line in reading_lines(printable(path), reading_message(table, filter(None, table.sites))):
            echo(line)
    if len({table.zoned for table in files}) > 1:
        with naming_files(*paths):
            raise InputError(
                "Only some of these tell their time zone, so they cannot be joined. Add --timezone."
            )
    return Tables(files)


def require_columns(rows: pd.DataFrame, *columns: str) -> None:
    meanings = {
        "poa_global": "irradiance",
        "temp_air": "air temperature",
        "temp_module": "module temperature",
    }
    if lacking := [name for name in columns if name not in rows]:
        raise InputError(
            f"There is no column for {' or '.join(meanings[name] for name in lacking)}. "
            f"Name one with `--column {lacking[0]}=HEADER`, or add the file that has it with `--join FILE`."
        )


def read_model(path: Path) -> SiteModel:
    with naming_files(path):
        if reason := why_unreadable(path):
            raise InputError(reason)
        with path.open("rb") as file:
            return SiteModel.from_json(file.read(MAX_FILE_BYTES + 1))


def check_output(out: Path, inputs: Sequence[Path]) -> None:
    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise SettingsError(f"{printable(out)} is one of the inputs. Give -o another name.")


@contextmanager
def atomic_output(out: Path) -> Iterator[Path]:
    """Yields a draft, so that a failure leaves an earlier file as it was."""
    draft = out.with_name(f".{out.name}.draft") if not out.exists() or out.is_file() else out
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        if draft != out:
            draft.replace(out)
    except OSError as error:
        raise SettingsError(
            f"Cannot write {printable(out)}: {error.strerror}. Give -o another name."
        ) from None
    finally:
        if draft != out and draft.exists():
            draft.unlink()
