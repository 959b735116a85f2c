"""Where training and benchmarks find the public data sets, which are not part of the project."""

import os
from pathlib import Path

from pvscope.errors import InputError


def data_folder() -> Path:
    folder = Path(os.environ.get("PVSCOPE_TEST_DATA", "../shared/data")).resolve()
    if not folder.is_dir():
        raise InputError(
            f"There is no data in {folder}. Set PVSCOPE_TEST_DATA to the folder with el/ and ir/."
        )
    return folder
