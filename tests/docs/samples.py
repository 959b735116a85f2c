"""The files that the manual's examples name. All are simulated, and as small as the commands allow."""

import io

import numpy as np
import pandas as pd
from PIL import Image

from tests.support.el_scenes import drawn_module, framed
from tests.support.photos import encoded
from tests.support.thermal_files import flir_jpeg, levels_of, picture
from tests.support.thermal_weather import simulated_site
from tools.chaos.pictures import stereo_views, thermal_frame


def write_samples(folder):
    for name, content in (_el() | _thermal() | _stereo() | _tables()).items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)


def _el():
    def photo(dark_cells):
        scene = framed(drawn_module(3, 4, seed=dark_cells, dark=[(1, col) for col in range(dark_cells)]))
        return (255 * scene.grey.clip(0, 1)).astype(np.uint8)

    faulty = photo(1)
    measured = {f"measured/{dark}.png": encoded(photo(dark)) for dark in range(3)}
    return measured | {
        "photo.jpg": encoded(faulty, "JPEG"),
        "photos/07.jpg": encoded(faulty, "JPEG"),
        "cell.png": encoded(faulty[60:142, 60:142]),
        "flash.csv": "file,pmp_w\n0.png,293\n1.png,271\n2.png,244\n",
        "plant.yaml": "rated_power: 295 W\nyield: 1450\ntariff: 0.20 EUR/kWh\n",
    }


def _thermal():
    celsius = np.load(io.BytesIO(thermal_frame(seed=1)))
    frame = flir_jpeg(celsius)
    return {
        "frame.jpg": frame,
        "flight/0001.jpg": frame,
        "crop.png": picture(levels_of(celsius[25:65, 25:49]), "PNG"),
    }


def _stereo():
    left, right = stereo_views(seed=0)
    first, second = (Image.open(io.BytesIO(view)) for view in (left, right))
    camera = io.BytesIO()
    first.save(camera, "MPO", save_all=True, append_images=[second], quality=95)
    return {"left.png": left, "right.png": right, "camera.mpo": camera.getvalue()}


def _tables():
    weather = simulated_site(days=3, minutes=60)
    power = (0.25 * weather["poa_global"]).rename("power_ac")
    volts = np.linspace(0, 37, 60)
    curve = pd.DataFrame({"voltage": volts, "current": 8 * (1 - np.exp((volts - 37) / 2))})
    return {
        "logger.csv": weather.join(power).to_csv(),
        "today.csv": weather.drop(columns="temp_module").tail(24).to_csv(),
        "weather.csv": weather.to_csv(),
        "inverters.csv": power.to_csv(),
        "curve.csv": curve.to_csv(index=False),
    }
