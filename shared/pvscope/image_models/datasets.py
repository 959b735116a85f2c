"""A folder of labelled cell pictures and thermal crops, with its labels.csv. See docs/models.md.

Where training and benchmarks find the public data sets, which are not part of the project.
"""

import csv
import os
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pvscope.contracts.labels import DEFECTS, FAULTS
from pvscope.errors import InputError

FORMAT = "1"
TABLE = "labels.csv"
HEALTHY = "healthy"
NEEDED_COLUMNS = ("format", "file", "kind", "labels", "module")
COLUMNS = (
    *NEEDED_COLUMNS,
    "site",
    "inspection",
    "picture",
    "cell",
    "action",
    "author",
    "reviewed_at",
    "model_version",
)

_KNOWN = {"el": tuple(DEFECTS), "ir": tuple(FAULTS)}


@dataclass(frozen=True)
class LabelledPicture:
    path: Path
    kind: str
    faults: tuple[str, ...]
    module: str

    @property
    def lot(self) -> int:
        """From 0 to 99. It rests on the module alone, so a module stays on its side as the set grows."""
        return zlib.crc32(self.module.encode()) % 100


def active_model_in(folder: Path, kind: str) -> Path:
    """Where a set keeps the model that was rolled out when it was exported."""
    return folder / f"{kind}-active.onnx"


def read_labelled_set(folder: Path) -> list[LabelledPicture]:
    table = folder / TABLE
    try:
        with table.open(encoding="utf-8-sig", newline="") as file:
            return list(_rows(folder, csv.DictReader(file, restval="")))
    except OSError as error:
        raise InputError(
            f"{table}: {error.strerror}. Give a folder that `pvscope model export` wrote."
        ) from None
    except (UnicodeError, csv.Error):
        raise InputError(f"{table} is no CSV file in UTF-8. Save it as one.") from None
    except InputError as fault:
        raise InputError(f"{table}, {fault}") from None


def _rows(folder: Path, reader: "csv.DictReader[str]") -> Iterator[LabelledPicture]:
    if missing := [name for name in NEEDED_COLUMNS if name not in (reader.fieldnames or ())]:
        raise InputError(f"line 1: it lacks the columns {', '.join(missing)}. Add them, with commas between.")
    seen: set[Path] = set()
    for row in reader:
        version, file, kind, labels, module = (row[name].strip() for name in NEEDED_COLUMNS)
        faults = () if labels == HEALTHY else tuple(labels.split())
        if version != FORMAT:
            fault = f"the format is {version[:20]!r}, and this pvscope reads {FORMAT}. Export the set again."
        elif kind not in _KNOWN:
            fault = f"{kind[:20]!r} is no kind. Write el or ir."
        elif not labels or not set(faults) <= set(_KNOWN[kind]) or (kind == "ir" and len(faults) > 1):
            some = "some" if kind == "el" else "one"
            fault = f"{labels[:60]!r} are no labels. Write {HEALTHY}, or {some} of {' '.join(_KNOWN[kind])}."
        elif not module:
            fault = "it names no module. Give each module a name, by which the set is split."
        elif "\0" in file or not (folder / file).is_file():
            fault = f"there is no file {file[:200]!r}. Restore it, or remove the line."
        elif folder / file in seen:
            fault = f"{file[:200]!r} is listed twice. Remove one line."
        else:
            seen.add(folder / file)
            yield LabelledPicture(folder / file, kind, faults, module)
            continue
        raise InputError(f"line {reader.line_num}: {fault}")


def data_folder() -> Path:
    folder = Path(os.environ.get("PVSCOPE_TEST_DATA", "../shared/data")).resolve()
    if not folder.is_dir():
        raise InputError(
            f"There is no data in {folder}. Set PVSCOPE_TEST_DATA to the folder with el/ and ir/."
        )
    return folder
