"""Photos to send, made from real cells where the verdicts matter."""

import io

import numpy as np
import pytest
from PIL import Image

from tools import demo


def encoded(pixels, picture_format="PNG"):
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, picture_format)
    return file.getvalue()


def blank_picture():
    return encoded(np.full((200, 300), 7, np.uint8))


@pytest.fixture(scope="session")
def damaged_module():
    """A composed module with 14 defective cells, as a JPEG."""
    photo = Image.fromarray(demo.compose(demo.Recipe("damaged", "mono", 14), seed=1))
    return encoded(np.asarray(photo.reduce(2)), "JPEG")


@pytest.fixture(scope="session")
def ucf_photos(real_data):
    return sorted((real_data / "el" / "ucf_el_iv" / "images").iterdir())
