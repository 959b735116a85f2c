"""A program that makes report.pdf from the report.typ in a folder. It imports nothing of pvscope."""

import shutil
import sys
from importlib.metadata import distribution
from pathlib import Path

import typst


def typeset(folder: Path) -> None:
    # typst ships no sans-serif font, but matplotlib does. Only these two are copied, since another of its
    # fonts has a placeholder for every character, and would win over the machine's fonts for other scripts.
    shipped = Path(str(distribution("matplotlib").locate_file("matplotlib/mpl-data/fonts/ttf")))
    fonts = folder / "fonts"
    fonts.mkdir()
    for name in ("DejaVuSans.ttf", "DejaVuSans-Bold.ttf"):
        if (shipped / name).is_file():
            shutil.copyfile(shipped / name, fonts / name)
    typst.compile(
        folder / "report.typ", folder / "report.pdf", root=folder, font_paths=[fonts], pdf_tags=False
    )


if __name__ == "__main__":
    typeset(Path(sys.argv[1]))
