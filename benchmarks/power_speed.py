"""The CPU time of a module's power, against that of its photo: python -m benchmarks.power_speed"""

import time

import numpy as np

from pvscope.image_models.datasets import data_folder
from pvscope.plant.module_types import ModuleType
from pvscope.settings import Settings
from pvscope.v1.el_pb2 import GridHints
from pvscope_el.analyser import PhotoAnalyser
from pvscope_power.estimator import PowerEstimator
from pvscope_power.pictures import picture_from_message

_PHOTOS = 4


def main() -> None:
    analyser, estimator = PhotoAnalyser(Settings()), PowerEstimator()
    paths = sorted((data_folder() / "el/ucf_el_iv/images").iterdir())
    started = time.process_time()
    modules = [
        next(analyser.module_messages(path.read_bytes(), GridHints()))
        for path in paths[:: len(paths) // _PHOTOS][:_PHOTOS]
    ]
    examined = time.process_time()
    for module in modules:
        estimator.estimate(picture_from_message(module, module.light_map), ModuleType())
    photo_ms, power_ms = 1000 * np.diff([started, examined, time.process_time()]) / _PHOTOS
    print(f"CPU: {photo_ms:.0f} ms a photo, {power_ms:.1f} ms for its power ({power_ms / photo_ms:.1%})")


if __name__ == "__main__":
    main()
