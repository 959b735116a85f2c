"""Stored pictures as files beside report.typ, no larger than paper can show."""

import io
from pathlib import Path

from PIL import Image

from pvscope.errors import InputError, NotFoundError
from pvscope.storage.object_store import ObjectStore
from pvscope_reporter.exports.pdf.blocks import Block

LARGE_PX, SMALL_PX = 1000, 400


class Pictures:
    def __init__(self, store: ObjectStore, folder: Path) -> None:
        self._store, self._folder = store, folder
        self._written: dict[str, Block | None] = {}

    def get(self, key: str, longest_px: int) -> Block | None:
        """None for one that is lost or damaged, which should not cost the whole report."""
        if key not in self._written:
            self._written[key] = self._write(key, f"{len(self._written)}.jpg", longest_px) if key else None
        return self._written[key]

    def _write(self, key: str, name: str, longest_px: int) -> Block | None:
        try:
            picture = Image.open(io.BytesIO(self._store.get(key)), formats=["JPEG"]).convert("RGB")
        except (NotFoundError, InputError, OSError):
            return None
        picture.thumbnail((longest_px, longest_px))
        picture.save(self._folder / name, quality=75, subsampling=0)
        return {"file": name, "aspect": picture.width / picture.height}
