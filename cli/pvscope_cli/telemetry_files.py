"""Local files of the `thermal` and `power telemetry` commands: tables, temperature models and outputs."""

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
from pvscope_cli.per_file import explain_os_error
from pvscope_cli.terminal import echo_reading
from pvscope_thermal.model import MAX_FILE_BYTES, SiteModel


@dataclass(frozen=True)
class Tables:
    """Tables of telemetry that belong together. A table that names no site applies to every site."""

    files: Sequence[Telemetry]

    @property
    def sites(self) -> list[str]:
        return sorted({site for table in self.files for site in table.sites if site})

    def rows(self, site: str) -> pd.DataFrame:
        """Return a site's rows from all tables, joined by time. Where they disagree, the later table wins."""
        other_sites = set(self.sites) - {site} if site else set()
        files = (table for table in self.files if table.lone_site not in other_sites)
        per_file = (table.sites.get(site, table.sites.get("")) for table in files)
        return join_sources(mask_infinities(rows) for rows in per_file if rows is not None)

    def checked_site(self, wanted: str) -> str:
        """Return the value of --site. If the tables name any sites, it must be one of them."""
        if self.sites and wanted not in self.sites:
            raise InputError(f"The table has the sites {', '.join(self.sites[:20])}. Choose one with --site.")
        return wanted


def read_tables(paths: Sequence[Path], options: ReadOptions, settings: Settings) -> Tables:
    """Read the tables, and print how each was read."""
    files = []
    for path in paths:
        with naming_files(path):
            _check_readable(path)
            files.append(table := read_telemetry(path, options, settings.max_table_mb))
        echo_reading(printable(path), reading_message(table, filter(None, table.sites)))
    if len({table.zoned for table in files}) > 1:
        with naming_files(*paths):
            raise InputError(
                "Only some of these tell their time zone, so they cannot be joined. Add --timezone."
            )
    return Tables(files)


def read_model(path: Path) -> SiteModel:
    with naming_files(path):
        _check_readable(path)
        with path.open("rb") as file:
            return SiteModel.from_json(file.read(MAX_FILE_BYTES + 1))


def require_columns(rows: pd.DataFrame, *columns: str) -> None:
    meanings = {
        "poa_global": "irradiance",
        "temp_air": "air temperature",
        "temp_module": "module temperature",
    }
    if missing := [name for name in columns if name not in rows]:
        raise InputError(
            f"There is no column for {' or '.join(meanings[name] for name in missing)}. "
            f"Name one with `--column {missing[0]}=HEADER`, or add the file that has it with `--join FILE`."
        )


@contextmanager
def naming_files(*paths: Path) -> Iterator[None]:
    """Prefix the message of an `InputError` with the names of the files that it is about."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{', '.join(map(printable, paths))}: {error}") from None


def check_output(out: Path, inputs: Sequence[Path]) -> None:
    """Refuse an output path that would overwrite one of the inputs."""
    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise SettingsError(f"{printable(out)} is one of the inputs. Give -o another name.")


@contextmanager
def atomic_output(out: Path) -> Iterator[Path]:
    """Yield a draft's path, and rename it to `out` on success, so that a failure leaves an old file intact.

    If `out` is no regular file, such as /dev/stdout, it is written directly.
    """
    draft = out.with_name(f".{out.name}.draft") if not out.exists() or out.is_file() else out
    try:
        with explain_os_error(f"Cannot write {printable(out)}", "Give -o another name.", SettingsError):
            out.parent.mkdir(parents=True, exist_ok=True)
            yield draft
            if draft != out:
                draft.replace(out)
    finally:
        if draft != out and draft.exists():
            draft.unlink()


def _check_readable(path: Path) -> None:
    if reason := why_unreadable(path):
        raise InputError(reason)
