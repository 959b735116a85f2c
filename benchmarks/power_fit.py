"""Fits the shipped calibration, without the held-out part: python -m benchmarks.power_fit"""

from collections.abc import Sequence

from benchmarks.power_data import Photo, labelled_photos
from pvscope_power.calibration import SHIPPED, Calibration, DamageResponse, IntervalWidths
from pvscope_power.evidence import Evidence
from pvscope_power.fitting import Example, fit_calibration

# The circuit alone: a dark area is cut off, and nothing else counts.
UNFITTED = Calibration(
    modules=0,
    response=DamageResponse(
        sound_power=1,
        dark_level=0.3,
        isolated_share=1,
        dark_resistance=0,
        crack_resistance=0,
        breakage_resistance=0,
    ),
    spread=IntervalWidths(below=0.2, above=0.2, least_below=0.06),
    resistance=None,
)


def examples_of(photos: Sequence[Photo]) -> list[Example]:
    return [
        Example(
            Evidence(photo.picture, photo.module_type),
            photo.group,
            photo.relative_power,
            photo.series_resistance_ohm,
        )
        for photo in photos
    ]


def main() -> None:
    examples = examples_of([photo for photo in labelled_photos() if not photo.held_out])
    calibration = fit_calibration(examples, UNFITTED).calibration
    SHIPPED.write_text(calibration.to_json())
    print(calibration.to_json())


if __name__ == "__main__":
    main()
