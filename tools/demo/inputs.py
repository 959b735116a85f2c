"""The demo's files, in a folder for each kind."""

from pathlib import Path

from tools.demo import el, plant, stereo, telemetry, thermal

NOTE = (
    "No real plant: the thermal frames, the stereo pair and the telemetry are simulated, and the EL photos "
    "are composed of real cells of ELPV (Buerhop-Lutz et al., CC BY-NC-SA 4.0) that the models were not "
    "trained on."
)
WRITERS = {
    "el": el.write_photos,
    "ir": thermal.write_flight,
    "stereo": stereo.write_pair,
    "telemetry": telemetry.write_table,
}


def write_inputs(folder: Path) -> list[str]:
    """Returns the arguments that inspect them."""
    for kind, write in WRITERS.items():
        (folder / kind).mkdir(parents=True)
        write(folder / kind)
    return [
        str(folder),
        f"--plant={plant.write_file(folder)}",
        f"--site={plant.NAME}",
        f"--irradiance={thermal.IRRADIANCE_W_M2}",
        f"--note={NOTE}",
    ]
