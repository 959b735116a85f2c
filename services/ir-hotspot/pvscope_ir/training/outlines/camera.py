"""What the sun, a lens, a sensor and a camera's software do to a scene."""

import cv2
import numpy as np

from pvscope_ir.outline_maps import Plane, levelled
from pvscope_ir.training.outlines.chance import Chance


def glint(chance: Chance, side: int) -> Plane:
    """The sun's mirror image: a bright patch, smooth or in streaks."""
    steps = np.arange(side, dtype=np.float32)
    radius = chance.scale(5, 45)
    x, y = (np.exp(-(((steps - chance.below(side)) / radius / chance.scale(0.6, 1.6)) ** 2)) for _ in "xy")
    streaks = 1 + chance.clouds(side, chance.between(2, 5), chance.scale(1, 10)) * chance.between(0, 0.5)
    patch = np.minimum(np.outer(y, x) * chance.scale(1, 4), 1) * (
        streaks.T if chance.happens(0.5) else streaks
    )
    return np.asarray(patch * chance.scale(0.5, 9), np.float32)


def _blurred(picture: Plane, sigma: float) -> Plane:
    return np.asarray(cv2.GaussianBlur(picture, (0, 0), sigma), np.float32)


def _as_eight_bits(chance: Chance, picture: Plane) -> Plane:
    """Clipped, bent by automatic gain, and compressed."""
    low, high = np.percentile(picture[::4, ::4], (chance.scale(0.1, 8), 100 - chance.scale(0.1, 4)))
    unit = np.clip((picture - float(low)) / float(high - low + 1e-6), 0, 1) ** chance.scale(0.6, 1.7)
    grey = (255 * unit).astype(np.uint8)
    if chance.happens(0.4):
        share = chance.between(0.2, 0.9)
        grey = cv2.addWeighted(cv2.equalizeHist(grey), share, grey, 1 - share, 0)
    if chance.happens(0.1):
        corner = (chance.below(len(grey)), chance.below(len(grey)))
        cv2.putText(grey, f"{chance.between(0, 80):.1f} C", corner, 0, chance.between(0.4, 0.9), 255, 2)
    _, file = cv2.imencode(".jpg", grey, (cv2.IMWRITE_JPEG_QUALITY, 45 + chance.below(55)))
    return np.asarray(cv2.imdecode(file, cv2.IMREAD_GRAYSCALE), np.float32)


def photograph(chance: Chance, scene: Plane, blur_px: float, noise: float) -> Plane:
    """The scene as a camera gives it, levelled."""
    side = len(scene)
    picture = _blurred(scene, blur_px)
    if chance.happens(0.15):
        picture = np.asarray(cv2.blur(picture, (1, 3)[:: chance.one_of(1, -1)]), np.float32)
    picture += chance.clouds(side, chance.one_of(1, 2, 2, 3)) * noise
    picture += chance.normal(1, side) * noise * chance.between(0, 0.6)
    if chance.happens(0.4):
        picture += (picture - _blurred(picture, chance.between(1, 3))) * chance.scale(0.3, 2.5)
    if chance.happens(0.5):
        picture = _as_eight_bits(chance, picture)
    # The rest of a real frame shifts and widens the scale, and some pictures are black-hot.
    shifted = levelled(picture) * chance.scale(0.55, 1.2) + chance.around(0.2)
    return np.asarray(shifted * chance.sign(0.93), np.float32)
