"""Data for training: a user's folder of labelled pictures (see docs/models.md), and the public data sets."""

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
_REQUIRED_COLUMNS = ("format", "file", "kind", "labels", "module")
COLUMNS = (
    *_REQUIRED_COLUMNS,
    "site",
    "inspection",
    "picture",
    "cell",
    "action",
    "author",
    "reviewed_at",
    "model_version",
)

_LABELS = {"el": tuple(DEFECTS), "ir": tuple(FAULTS)}


@dataclass(frozen=True)
class LabelledPicture:
    path: Path
    kind: str
    faults: tuple[str, ...]
    module: str

    @property
    def split_bucket(self) -> int:
        """A hash of the module from 0 to 99, so that it stays on its side of the split as the set grows."""
        return zlib.crc32(self.module.encode()) % 100


def active_model_in(folder: Path, kind: str) -> Path:
    """Return where a labelled set keeps the model that was in use when the set was exported."""
    return folder / f"{kind}-active.onnx"


def read_labelled_set(folder: Path) -> list[LabelledPicture]:
    table = folder / TABLE
    try:
        with table.open(encoding="utf-8-sig", newline="") as file:
            return list(_parse_rows(folder, csv.DictReader(file, restval="")))
    except OSError as error:
        raise InputError(
            f"{table}: {error.strerror}. Give a folder that `pvscope model export` wrote."
        ) from None
    except (UnicodeError, csv.Error):
        raise InputError(f"{table} is no CSV file in UTF-8. Save it as one.") from None
    except InputError as fault:
        raise InputError(f"{table}, {fault}") from None


def _parse_rows(folder: Path, reader: "csv.DictReader[str]") -> Iterator[LabelledPicture]:
    if missing := [name for name in _REQUIRED_COLUMNS if name not in (reader.fieldnames or ())]:
        raise InputError(f"line 1: it lacks the columns {', '.join(missing)}. Add them, with commas between.")
    seen: set[Path] = set()
    for row in reader:
        version, file, kind, labels, module = (row[name].strip() for name in _REQUIRED_COLUMNS)
        faults = () if labels == HEALTHY else tuple(labels.split())
        if version != FORMAT:
            fault = f"the format is {version[:20]!r}, and this pvscope reads {FORMAT}. Export the set again."
        elif kind not in _LABELS:
            fault = f"{kind[:20]!r} is no kind. Write el or ir."
        elif not labels or not set(faults) <= set(_LABELS[kind]) or (kind == "ir" and len(faults) > 1):
            some = "some" if kind == "el" else "one"
            fault = f"{labels[:60]!r} are no labels. Write {HEALTHY}, or {some} of {' '.join(_LABELS[kind])}."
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
    """Return the folder of the public data sets for training and benchmarks, which pvscope does not ship."""
    folder = Path(os.environ.get("PVSCOPE_TEST_DATA", "../shared/data")).resolve()
    if not folder.is_dir():
        raise InputError(
            f"There is no data in {folder}. Set PVSCOPE_TEST_DATA to the folder with el/ and ir/."
        )
    return folder
