"""`pvscope ir`: analyses single thermal pictures, and plans the height and angle of a flight."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvscope.contracts.labels import SEVERITIES, is_fault
from pvscope.errors import CannotJudgeError, InputError
from pvscope.wording import counted
from pvscope_cli import options
from pvscope_cli.per_file import ExportFolders, Result, explain_os_error, process_files
from pvscope_cli.terminal import echo, echo_lines

if TYPE_CHECKING:
    from pvscope_ir.flight_plan import Camera, Plan

_DEFAULT_CAMERA = "m3t"
_DEFAULT_RESOLUTION = "640x512"
# If a module's shorter side is given as this or more, its size is taken to be in millimetres.
_MILLIMETRES_FROM = 20

app = typer.Typer(help="Judge thermal pictures one by one, and plan a flight.", no_args_is_help=True)


@app.command()
def classify(files: options.Files, as_json: options.Json = False) -> None:
    """Classify pictures that each show one module.

    Example: pvscope ir classify crop*.jpg --json
    """
    from pvscope.contracts.messages import message_to_dict
    from pvscope_ir.analyser import FrameAnalyser
    from pvscope_ir.messages import crop_message

    settings = options.load_settings()
    analyser = FrameAnalyser(settings)

    def analyse(file: str, picture: bytes) -> Result:
        return message_to_dict(crop_message(analyser.crop(picture)))

    process_files(files, analyse, None if as_json else _crop_lines, settings)


@app.command()
def frame(
    files: options.Files,
    as_json: options.Json = False,
    export: Annotated[Path | None, typer.Option(metavar="DIR", help="Write each frame's overlay.")] = None,
    emissivity: options.Emissivity = None,
    reflected_temperature: options.Reflected = None,
    distance: options.Distance = None,
    irradiance: options.Irradiance = None,
    wind: options.Wind = None,
    spots: options.Spots = None,
) -> None:
    """Find the modules in thermal frames, and judge each.

    Example: pvscope ir frame DJI_0001_T.JPG --irradiance 850 --export pictures
    """
    from pvscope.contracts.messages import message_to_dict
    from pvscope_ir import drawing
    from pvscope_ir.analyser import FrameAnalyser
    from pvscope_ir.messages import frame_message

    chosen = options.parse_ir_options(emissivity, reflected_temperature, distance, irradiance, wind, spots)
    settings = options.load_settings()
    analyser, folders = FrameAnalyser(settings), export and ExportFolders(export, files)

    def analyse(file: str, picture: bytes) -> Result:
        judged = analyser.frame(picture, chosen)
        result = message_to_dict(frame_message(judged))
        if folders:
            with folders.writing(file) as folder:
                drawing.overlay(judged).save(folder / "overlay.png")
            result["exported_to"] = str(folder)
        return result

    process_files(files, analyse, None if as_json else _frame_lines, settings)


@app.command()
def temperatures(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A radiometric file.")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="OUT", help="Ends in .npy, .csv or .tif.")],
    as_json: options.Json = False,
    emissivity: options.Emissivity = None,
    reflected_temperature: options.Reflected = None,
    distance: options.Distance = None,
) -> None:
    """Write a frame's temperatures in °C.

    Example: pvscope ir temperatures FLIR0001.jpg -o celsius.csv
    """
    from pvscope.pictures.thermograms import Overrides, read_thermogram
    from pvscope_ir.export import WRITERS

    if out.suffix.lower() not in WRITERS:
        raise typer.BadParameter(f"{out} has no ending that pvscope writes. Use .npy, .csv or .tif.")
    if out.resolve() == Path(file).resolve():
        raise typer.BadParameter(f"{out} is the file to be read. Give -o another name.")
    options.parse_ir_options(emissivity, reflected_temperature, distance)  # Only to validate them.
    settings = options.load_settings()

    def write(file: str, content: bytes) -> Result:
        thermogram = read_thermogram(
            content, settings.max_megapixels, Overrides(emissivity, reflected_temperature, distance)
        )
        if not thermogram.radiometric:
            raise CannotJudgeError(f"{thermogram.why_no_temperatures} `pvscope ir frame` can still judge it.")
        with explain_os_error(f"Cannot write {out}", "Give -o another file."), out.open("wb") as target:
            WRITERS[out.suffix.lower()](target, thermogram.values)
        height, width = thermogram.values.shape
        span = {
            "least_c": round(float(thermogram.values.min()), 2),
            "greatest_c": round(float(thermogram.values.max()), 2),
        }
        return {"out": str(out), "width": width, "height": height, **span, "warnings": thermogram.warnings}

    process_files([file], write, None if as_json else _temperature_lines, settings)


def _option(panel: str, metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


@app.command()
def plan(
    camera: Annotated[
        str | None,
        _option("Camera", "NAME", "Such as m3t (the default), m4t, h20t, h30t or xt2-19. 'list' shows all."),
    ] = None,
    resolution: Annotated[
        str | None, _option("Camera", "WxH", f"Another camera's sensor; {_DEFAULT_RESOLUTION} if not given.")
    ] = None,
    fov: Annotated[float | None, _option("Camera", "DEG", "Its field of view across the width.")] = None,
    lens: Annotated[float | None, _option("Camera", "MM", "Or its true focal length.")] = None,
    pixel_pitch: Annotated[
        float | None, _option("Camera", "UM", "With --lens: its pixel pitch in µm, mostly 12 or 17.")
    ] = None,
    cell: Annotated[float, _option("Modules", "MM", "A cell's shorter side.")] = 160,
    module: Annotated[str, _option("Modules", "LxW", "A module's length and width in metres.")] = "1.7x1.0",
    tilt: Annotated[float, _option("Modules", "DEG", "The modules' tilt from level.")] = 20,
    height: Annotated[
        float | None, _option("View", "M", "Check this height above the modules instead of choosing one.")
    ] = None,
    pitch: Annotated[
        float | None, _option("View", "DEG", "Check this gimbal pitch; -90 is straight down.")
    ] = None,
    pixels_per_cell: Annotated[float, _option("View", "N", "Pixels wanted along a cell's side.")] = 5,
    min_angle: Annotated[float, _option("View", "DEG", "The least angle from a module's normal.")] = 0,
    max_angle: Annotated[float, _option("View", "DEG", "The greatest angle from a module's normal.")] = 70,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE.png", help="Draw the pixels that would be valid."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Work out the distance, angle and flight height at which a cell is still resolved.

    Example: pvscope ir plan --camera m3t --cell 182 --tilt 25 -o plan.png
    """
    from pvscope_ir.flight_plan import CAMERAS, ModuleGeometry, Requirements, make_plan

    if camera == "list":
        for key, known in CAMERAS.items():
            result = {"key": key, **_camera_result(known)}
            echo(json.dumps(result) if as_json else f"{key:10}{_camera_text(known)}")
        return
    with options.as_usage_error():
        planned = make_plan(
            _parse_camera(camera, resolution, fov, lens, pixel_pitch),
            ModuleGeometry(cell / 1000, *_parse_module_size(module), tilt),
            Requirements(pixels_per_cell, min_angle, max_angle),
            height_m=height,
            pitch_deg=pitch,
        )
    if out is not None:
        _save_plan_picture(planned, out)
    if as_json:
        echo(json.dumps({**_plan_result(planned), "picture": out and str(out)}))
        return
    echo_lines(_plan_lines(planned, height_given=height is not None))
    echo(f"Picture: {out}" if out else "Add -o plan.png for a picture of the valid pixels.")


def _crop_lines(result: Result) -> list[str]:
    return [f"{result['file']}: {result['label']} (anomaly probability {result['anomaly_probability']:.2f})"]


def _frame_lines(result: Result) -> list[str]:
    modules = result["modules"]
    faults = [
        f"Module {number}: {_fault_text(module)}"
        for number, module in enumerate(modules, start=1)
        if is_fault(module["label"])
    ]
    unjudged = sum(module["label"] is None for module in modules)
    remarks = [result["why_no_temperatures"], *result["warnings"]]
    if "exported_to" in result:
        remarks.append(f"Overlay: {result['exported_to']}")
    headline = (
        f"{result['file']}: {counted(len(modules), 'module')}, {len(faults)} faulty, {unjudged} not judged"
    )
    return [headline, *(f"  {line}" for line in faults + remarks if line)]


def _fault_text(module: Result) -> str:
    kelvin = "" if module["delta_t_k"] is None else f" {module['delta_t_k']:+.1f} K"
    return f"{module['label']}{kelvin}. {SEVERITIES[module['severity']].title}. {module['action']}"


def _temperature_lines(result: Result) -> list[str]:
    size, span = f"{result['width']}x{result['height']}", f"{result['least_c']} to {result['greatest_c']} °C"
    return [f"{result['out']}: {size}, {span}", *(f"  {warning}" for warning in result["warnings"])]


def _parse_camera(
    name: str | None, resolution: str | None, fov: float | None, lens: float | None, pixel_pitch: float | None
) -> "Camera":
    from pvscope_ir.flight_plan import Camera, named_camera

    if (resolution, fov, lens, pixel_pitch) == (None,) * 4:
        return named_camera(name or _DEFAULT_CAMERA)
    if name is not None:
        raise InputError("--camera already sets the sensor and the lens. Give either it or their figures.")
    width, height = _parse_two_numbers(resolution or _DEFAULT_RESOLUTION, "--resolution", _DEFAULT_RESOLUTION)
    size = round(width), round(height)
    if fov is not None and lens is None and pixel_pitch is None:
        return Camera.from_field_of_view(size, fov)
    if fov is None and lens is not None and pixel_pitch is not None:
        return Camera.from_lens(size, pixel_pitch, lens)
    raise InputError("The lens is not clear. Give either --fov, or both --lens and --pixel-pitch.")


def _parse_module_size(text: str) -> tuple[float, float]:
    """Return the module's length and width in metres, the longer first."""
    width, length = sorted(_parse_two_numbers(text, "--module", "1.7x1.0"))
    unit = 1000 if width >= _MILLIMETRES_FROM else 1
    return length / unit, width / unit


def _parse_two_numbers(text: str, option: str, example: str) -> tuple[float, float]:
    number = r"\s*(\d{1,6}(?:[.,]\d+)?)\s*"
    match = re.fullmatch(f"{number}[xX×*]{number}", text)
    if not match:
        raise InputError(f"{text!r} is not two numbers. Write {option} like {example}.")
    return float(match[1].replace(",", ".")), float(match[2].replace(",", "."))


def _save_plan_picture(planned: "Plan", out: Path) -> None:
    from pvscope_ir.flight_plan_drawing import draw_plan

    if out.suffix.lower() not in (".png", ".jpg", ".jpeg"):
        raise typer.BadParameter(f"{out} has no picture's ending. End --out with .png or .jpg.")
    with explain_os_error(f"Cannot write {out}", "Give --out another place.", typer.BadParameter):
        out.parent.mkdir(parents=True, exist_ok=True)
        draw_plan(planned).save(out)


def _camera_result(camera: "Camera") -> Result:
    return {
        "camera": camera.name,
        "resolution": camera.size,
        "field_of_view_deg": round(camera.field_of_view_deg, 1),
    }


def _camera_text(camera: "Camera") -> str:
    return f"{camera.name}: {camera.size[0]}x{camera.size[1]} pixels, {camera.field_of_view_deg:.0f}° across"


def _plan_result(planned: "Plan") -> Result:
    figures = {
        name: value if value is None else round(value, 4)
        for name, value in vars(planned).items()
        if isinstance(value, int | float | None)
    }
    return {
        **_camera_result(planned.camera),
        "modules": vars(planned.modules),
        "demands": vars(planned.demands),
        **figures,
        "shares": {kind.name.lower(): round(share, 4) for kind, share in planned.shares.items()},
    }


def _plan_lines(planned: "Plan", *, height_given: bool) -> list[str]:
    modules, wanted, flattest = planned.modules, planned.demands.pixels_per_cell, planned.flattest_angle_deg
    shares = [
        f"{100 * share:.0f} % {kind.name.lower().replace('_', ' ')}"
        for kind, share in planned.shares.items()
        if share or not kind  # Kind 0, the valid pixels, is shown even if there are none.
    ]
    return [
        _camera_text(planned.camera),
        f"Modules of {modules.length_m:g}x{modules.width_m:g} m, tilted {modules.tilt_deg:g}°; "
        f"{wanted:g} pixels wanted across a cell of {modules.cell_m * 1000:g} mm",
        "",
        f"{'From' if height_given else 'Fly up to'} {planned.height_m:.1f} m above the modules, "
        f"facing their front, with the gimbal at {planned.pitch_deg:g}°:",
        f"  Frame     {', '.join(shares)}; {planned.frame_width_m:.1f} m wide",
        f"  Centre    {planned.pixels_per_cell:.1f} pixels a cell, {planned.distance_m:.1f} m away, "
        f"seen {planned.view_angle_deg:.0f}° from the module's normal",
        "A cell at the frame's centre is resolved:",
        f"  Height    up to {planned.max_height_m:.1f} m at this pitch",
        f"  Distance  up to {planned.max_distance_m:.1f} m, seen squarely; "
        f"a whole module fits the frame from {planned.min_distance_m:.1f} m",
        f"  Angle     {'at no angle' if flattest is None else f'up to {flattest:.0f}° from the normal'} "
        f"at {planned.distance_m:.1f} m",
    ]
