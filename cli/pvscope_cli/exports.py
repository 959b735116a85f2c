"""Where `--export` puts each file's pictures."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from pvscope.errors import InputError
from pvscope.storage.paths import make_output_folder


class ExportFolders:
    """A folder for each file, named by its stem, and numbered where two cards have used the same."""

    def __init__(self, root: Path, files: Sequence[str]) -> None:
        self._folders: dict[str, Path] = {}
        taken: set[str] = set()
        for file in dict.fromkeys(files):
            name = stem = Path(file).stem.strip(".") or "picture"
            number = 1
            while name.lower() in taken:
                number += 1
                name = f"{stem} ({number})"
            self._folders[file] = root / name
            taken.add(name.lower())

    @contextmanager
    def writing(self, file: str) -> Iterator[Path]:
        folder = self._folders[file]
        try:
            make_output_folder(folder)
            yield folder
        except OSError as error:
            raise InputError(
                f"Cannot write to {folder}: {error.strerror}. Give --export another folder."
            ) from None
