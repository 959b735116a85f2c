"""What restoring gains over a plain decode in files that others wrote, which do not say how far to restore.

`python -m benchmarks.stereo_foreign`, on the held-out pairs cut to 480 × 360, and on the camera files.
Intervals are over pairs.
"""

from benchmarks.intervals import mean_with_interval
from benchmarks.stereo_pairs import as_file, camera_files, held_out_names, opened, read_pair
from pvscope.pictures.mpo import join_views
from pvscope.settings import Settings
from pvscope_stereo.codec import Codec
from pvscope_stereo.colour import Pixels
from pvscope_stereo.encoder import psnr
from pvscope_stereo.methods import StereoMethod


def gain_db(codec: Codec, left: Pixels, right: Pixels, quality: int) -> float:
    left_jpeg = as_file(left, "JPEG", quality=max(quality, 85), subsampling="4:2:0")
    right_jpeg = as_file(right, "JPEG", quality=quality, subsampling="4:2:0")
    restored = codec.decode(join_views(left_jpeg, right_jpeg)).right
    return psnr(right, restored) - psnr(right, opened(right_jpeg))


def main() -> None:
    codec = Codec(Settings())
    pairs = [[view[:360, :480] for view in read_pair(name)] for name in held_out_names()]
    cameras = [codec.decode(file.read_bytes(), StereoMethod.PLAIN) for file in camera_files()]
    cases = {
        "quality 20": [(left, right, 20) for left, right in pairs],
        "quality 65": [(left, right, 65) for left, right in pairs],
        "quality 65, beside an unrelated left view": [(left[::-1], right, 65) for left, right in pairs],
        "quality 95, like the left": [(left, right, 95) for left, right in pairs],
        "a camera's, stored again at 65": [(each.left, each.right, 65) for each in cameras],
    }
    print("dB gained over a plain decode of the right view")
    for name, trials in cases.items():
        gains = [gain_db(codec, *trial) for trial in trials]
        print(f"{name:42} mean {mean_with_interval(gains, '.1f')}, least {min(gains):.1f} of {len(gains)}")


if __name__ == "__main__":
    main()
