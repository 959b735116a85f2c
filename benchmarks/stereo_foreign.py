"""What restoring gains over a plain decode in files that others wrote, which do not say how far to restore.

`python -m benchmarks.stereo_foreign`, on the held-out pairs cut to 480 × 360, and on the camera files.
"""

import numpy as np
from PIL import Image

from benchmarks.stereo_pairs import TRAINED_ON, as_file, opened, pair_names, read_pair
from pvscope.options.stereo_methods import StereoMethod
from pvscope.pictures.colour import Pixels
from pvscope.pictures.mpo import join_views
from pvscope.real_data import data_folder
from pvscope.settings import Settings
from pvscope_stereo.codec import Codec
from pvscope_stereo.coded import as_grey
from pvscope_stereo.encoder import psnr


def gain_db(
    codec: Codec, left: Pixels, right: Pixels, quality: int = 65, subsampling: str = "4:2:0"
) -> float:
    left_jpeg = as_file(left, "JPEG", quality=max(quality, 85), subsampling=subsampling)
    right_jpeg = as_file(right, "JPEG", quality=quality, subsampling=subsampling)
    return psnr(right, codec.decode(join_views(left_jpeg, right_jpeg)).right) - psnr(
        right, opened(right_jpeg)
    )


def halved(view: Pixels) -> Pixels:
    return np.asarray(Image.fromarray(view).reduce(2))


def main() -> None:
    codec = Codec(Settings())
    pairs = [
        [view[:360, :480] for view in read_pair(name)] for name in pair_names() if name not in TRAINED_ON
    ]
    files = sorted((data_folder() / "stereo" / "mpo").glob("*.[Mm][Pp][Oo]"))
    cameras = [codec.decode(file.read_bytes(), StereoMethod.PLAIN) for file in files]
    cases = {
        "quality 65": [(*pair,) for pair in pairs],
        "quality 20": [(*pair, 20) for pair in pairs],
        "both at 85, 4:2:2": [(*pair, 85, "4:2:2") for pair in pairs],
        "both at 95": [(*pair, 95) for pair in pairs],
        "both at 100, 4:4:4": [(*pair, 100, "4:4:4") for pair in pairs],
        "4:4:4": [(*pair, 65, "4:4:4") for pair in pairs],
        "grey": [(as_grey(left), as_grey(right)) for left, right in pairs],
        "unrelated views": [(left[::-1], right) for left, right in pairs],
        "views swapped": [(right, left) for left, right in pairs],
        "camera, stored again at 65": [(each.left, each.right) for each in cameras],
        "camera, halved, both at 85, 4:2:2": [
            (halved(each.left), halved(each.right), 85, "4:2:2") for each in cameras
        ],
    }
    for name, trials in cases.items():
        gains = [gain_db(codec, *trial) for trial in trials]
        print(f"{name:34} mean {np.mean(gains):5.2f} dB, least {min(gains):5.2f}")


if __name__ == "__main__":
    main()
