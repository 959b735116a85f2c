"""Where modules and cells lie on the services' pictures, so that a page can draw over them."""

import io
from collections.abc import Sequence
from dataclasses import dataclass

from PIL import Image

from pvscope.errors import NotFoundError
from pvscope.v1.capture_pb2 import Point
from pvscope.v1.console_pb2 import GetCaptureResponse, GetPictureRequest
from pvscope_reporter.api.console import ConsoleApi

# An EL overlay has rulers above and to the left, and a thermal one has its scale to the right.
RULER_PX, SCALE_PX = 30, 84
_CLOSE_UP_REACH = 0.85


@dataclass(frozen=True)
class Picture:
    url: str
    width: int
    height: int


@dataclass(frozen=True)
class CellPicture(Picture):
    rows: int
    cols: int

    def box(self, row: int, col: int) -> tuple[float, float, float, float]:
        """x, y, width and height."""
        width, height = (self.width - RULER_PX) / self.cols, (self.height - RULER_PX) / self.rows
        return RULER_PX + col * width, RULER_PX + row * height, width, height


@dataclass(frozen=True)
class FramePicture(Picture):
    zoom_x: float
    zoom_y: float

    def points(self, corners: Sequence[Point]) -> str:
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in self._placed(corners))

    def around(self, corners: Sequence[Point]) -> tuple[float, float, float]:
        """The middle of a module, and how far a view of it with its neighbours reaches from there."""
        xs, ys = zip(*self._placed(corners), strict=True)
        reach = _CLOSE_UP_REACH * max(max(xs) - min(xs), max(ys) - min(ys), 1)
        return round(sum(xs) / len(xs), 1), round(sum(ys) / len(ys), 1), round(reach, 1)

    def _placed(self, corners: Sequence[Point]) -> list[tuple[float, float]]:
        return [((each.x + 0.5) * self.zoom_x, (each.y + 0.5) * self.zoom_y) for each in corners]


def cell_picture(api: ConsoleApi, capture: GetCaptureResponse, index: int) -> CellPicture | None:
    picture, module = _picture(api, capture, f"overlay-{index}"), capture.el_modules[index]
    return CellPicture(**vars(picture), rows=module.rows, cols=module.cols) if picture else None


def frame_picture(api: ConsoleApi, capture: GetCaptureResponse) -> FramePicture | None:
    picture, frame = _picture(api, capture, "overlay"), capture.ir_frame
    if picture is None or not (frame.width and frame.height):
        return None
    zoom = (picture.width - SCALE_PX) / frame.width, picture.height / frame.height
    return FramePicture(picture.url, picture.width, picture.height, *zoom)


def _picture(api: ConsoleApi, capture: GetCaptureResponse, name: str) -> Picture | None:
    """None for one that is no longer stored, which should not cost the page."""
    try:
        jpeg = api.GetPicture(GetPictureRequest(capture_id=capture.capture.id, name=name)).jpeg
    except NotFoundError:
        return None
    with Image.open(io.BytesIO(jpeg)) as picture:
        return Picture(f"/api/v1/files/{capture.capture.id}/pictures/{name}", *picture.size)
