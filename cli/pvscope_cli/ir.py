"""`pvscope ir`: answers about single thermal pictures."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvscope.contracts.labels import SEVERITIES, is_fault
from pvscope.errors import CannotJudgeError, InputError
from pvscope.wording import counted
from pvscope_cli import options
from pvscope_cli.ir_plan import plan

if TYPE_CHECKING:
    from pvscope_cli.answers import Answer

app = typer.Typer(help="Judge thermal pictures one by one, and plan a flight.", no_args_is_help=True)


@app.command()
def classify(files: options.Files, as_json: options.Json = False) -> None:
    """Classify pictures that each show one module.

    Example: pvscope ir classify crop*.jpg --json
    """
    from pvscope.contracts.messages import message_to_dict
    from pvscope_cli.answers import answer_each
    from pvscope_cli.startup import local_settings
    from pvscope_ir.examiner import Examiner
    from pvscope_ir.messages import crop_message

    settings = local_settings()
    examiner = Examiner(settings)

    def judge(file: str, picture: bytes) -> "Answer":
        return message_to_dict(crop_message(examiner.crop(picture)))

    answer_each(files, judge, None if as_json else _crop_lines, settings)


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
    from pvscope_cli.answers import answer_each
    from pvscope_cli.exports import ExportFolders
    from pvscope_cli.startup import local_settings
    from pvscope_ir import views
    from pvscope_ir.examiner import Examiner
    from pvscope_ir.messages import frame_message

    chosen = options.parse_ir_options(emissivity, reflected_temperature, distance, irradiance, wind, spots)
    settings = local_settings()
    examiner, folders = Examiner(settings), export and ExportFolders(export, files)

    def judge(file: str, picture: bytes) -> "Answer":
        judged = examiner.frame(picture, chosen)
        answer = message_to_dict(frame_message(judged))
        if folders:
            with folders.writing(file) as folder:
                views.overlay(judged).save(folder / "overlay.png")
            answer["exported_to"] = str(folder)
        return answer

    answer_each(files, judge, None if as_json else _frame_lines, settings)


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
    from pvscope_cli.answers import answer_each
    from pvscope_cli.startup import local_settings
    from pvscope_ir.export import WRITERS

    if out.suffix.lower() not in WRITERS:
        raise typer.BadParameter(f"{out} has no ending that pvscope writes. Use .npy, .csv or .tif.")
    if out.resolve() == Path(file).resolve():
        raise typer.BadParameter(f"{out} is the file to be read. Give -o another name.")
    options.parse_ir_options(emissivity, reflected_temperature, distance)
    settings = local_settings()

    def write(file: str, content: bytes) -> "Answer":
        read = read_thermogram(
            content, settings.max_megapixels, Overrides(emissivity, reflected_temperature, distance)
        )
        if not read.radiometric:
            raise CannotJudgeError(f"{read.why_no_temperatures} `pvscope ir frame` can still judge it.")
        try:
            with out.open("wb") as target:
                WRITERS[out.suffix.lower()](target, read.values)
        except OSError as error:
            raise InputError(f"Cannot write {out}: {error.strerror}. Give -o another file.") from None
        height, width = read.values.shape
        span = {
            "least_c": round(float(read.values.min()), 2),
            "greatest_c": round(float(read.values.max()), 2),
        }
        return {"out": str(out), "width": width, "height": height, **span, "warnings": read.warnings}

    answer_each([file], write, None if as_json else _temperature_lines, settings)


app.command()(plan)


def _crop_lines(answer: "Answer") -> list[str]:
    return [f"{answer['file']}: {answer['label']} (anomaly probability {answer['anomaly_probability']:.2f})"]


def _frame_lines(answer: "Answer") -> list[str]:
    modules = answer["modules"]
    faults = [
        f"Module {at + 1}: {_fault_text(each)}" for at, each in enumerate(modules) if is_fault(each["label"])
    ]
    unjudged = sum(module["label"] is None for module in modules)
    remarks = [answer["why_no_temperatures"], *answer["warnings"]]
    if "exported_to" in answer:
        remarks.append(f"Overlay: {answer['exported_to']}")
    headline = (
        f"{answer['file']}: {counted(len(modules), 'module')}, {len(faults)} faulty, {unjudged} not judged"
    )
    return [headline, *(f"  {line}" for line in faults + remarks if line)]


def _fault_text(module: dict[str, Any]) -> str:
    kelvin = "" if module["delta_t_k"] is None else f" {module['delta_t_k']:+.1f} K"
    return f"{module['label']}{kelvin}. {SEVERITIES[module['severity']].title}. {module['action']}"


def _temperature_lines(answer: "Answer") -> list[str]:
    size, span = f"{answer['width']}x{answer['height']}", f"{answer['least_c']} to {answer['greatest_c']} °C"
    return [f"{answer['out']}: {size}, {span}", *(f"  {warning}" for warning in answer["warnings"])]
