"""`pvscope el`: answers about single electroluminescence pictures."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvscope.contracts.labels import PATTERNS, REGIONS, SEVERITIES
from pvscope.wording import cell_name, counted
from pvscope_cli import options

if TYPE_CHECKING:
    from pvscope.v1.el_pb2 import ElModule
    from pvscope_cli.per_file import Result

app = typer.Typer(help="Judge electroluminescence pictures one by one.", no_args_is_help=True)


@app.command()
def cells(files: options.Files, as_json: options.Json = False) -> None:
    """Label pictures that each show one cell, and find where its faults are.

    Example: pvscope el cells cell*.png --json
    """
    from pvscope.contracts.messages import message_to_dict
    from pvscope_cli.per_file import process_files
    from pvscope_cli.startup import local_settings
    from pvscope_el.analyser import PhotoAnalyser
    from pvscope_el.messages import verdict_message

    settings = local_settings()
    examiner = PhotoAnalyser(settings)

    def judge(file: str, picture: bytes) -> "Result":
        return message_to_dict(verdict_message(examiner.cell(picture)))

    process_files(files, judge, None if as_json else _cell_lines, settings)


@app.command()
def module(
    files: options.Files,
    as_json: options.Json = False,
    layout: options.Layout = None,
    corners: options.Corners = None,
    export: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Write each module rectified, enhanced, as a heat map, marked, as masks, and cell by cell.",
        ),
    ] = None,
) -> None:
    """Find each module and its cell grid in photos, label the cells, and rate the module.

    Example: pvscope el module photo.jpg --export pictures
    """
    from pvscope_cli.per_file import ExportFolders, process_files
    from pvscope_cli.startup import local_settings
    from pvscope_el.analyser import PhotoAnalyser
    from pvscope_el.messages import module_message
    from pvscope_el.views import export_module

    hints, settings = options.parse_hints(layout, corners), local_settings()
    examiner, folders = PhotoAnalyser(settings), export and ExportFolders(export, files)

    def judge(file: str, picture: bytes) -> "Result":
        grey, answers = examiner.decode(picture), []
        for number, judged in enumerate(examiner.modules(grey, hints), start=1):
            answers.append(_module_answer(module_message(judged)))
            if folders:
                with folders.writing(file) as folder:
                    export_module(grey, judged, folder / f"module-{number}")
                answers[-1]["exported_to"] = str(folder / f"module-{number}")
        return {"modules": answers}

    process_files(files, judge, None if as_json else _module_lines, settings)


def _module_answer(message: "ElModule") -> "Result":
    from pvscope.contracts.messages import message_to_dict

    answer = message_to_dict(message)
    del answer["overlay_key"], answer["locator_key"], answer["light_map"], answer["light_map_key"]
    for cell in answer["cells"]:
        cell.update(cell.pop("verdict"))
    return answer


def _cell_lines(answer: "Result") -> list[str]:
    return [f"{answer['file']}: {_verdict_text(answer)}"]


def _module_lines(answer: "Result") -> list[str]:
    lines = []
    for number, found in enumerate(answer["modules"], start=1):
        defective = [cell for cell in found["cells"] if cell["labels"]]
        labels = Counter(label for cell in defective for label in cell["labels"])
        tally = ", ".join(f"{count} {label}" for label, count in labels.most_common())
        nothing = "no defective cell" if found["patterns"] else "no defect found"
        lines.append(
            f"{answer['file']}, module {number}: {found['rows']}x{found['cols']}, "
            + (f"{counted(len(defective), 'defective cell')} ({tally})" if defective else nothing)
        )
        if severity := found["severity"]:
            lines.append(f"  Severity {severity}, {SEVERITIES[severity].title.lower()}. {found['rule']}")
            lines.append(f"  {found['action']}")
        lines += [f"  {_pattern_text(pattern)}" for pattern in found["patterns"]]
        lines += [f"  {cell_name(cell['row'], cell['col'])}: {_verdict_text(cell)}" for cell in defective]
        lines += [f"  {warning}" for warning in found["warnings"]]
        if "exported_to" in found:
            lines.append(f"  Pictures: {found['exported_to']}")
    return lines


def _pattern_text(pattern: dict[str, Any]) -> str:
    names = [cell_name(cell["row"], cell["col"]) for cell in pattern["cells"]]
    places = f"{names[0]} to {names[-1]}" if pattern["name"] == "dark_substring" else ", ".join(names)
    return f"{PATTERNS[pattern['name']][0]}: {places}. Likely cause: {pattern['cause']}"


def _verdict_text(cell: dict[str, Any]) -> str:
    counts = Counter(region["label"] for region in cell["regions"])
    found = [f"{max(round(100 * cell['inactive_share']), 1)} % inactive"] if counts.pop("inactive", 0) else []
    found += [counted(count, REGIONS[label].title.lower()) for label, count in counts.items()]
    found += ["broken fingers"] if cell["broken_fingers"] else []
    labels = f"{', '.join(cell['labels']) or 'healthy'} (defect probability {cell['defect_probability']:.2f})"
    return f"{labels}; {', '.join(found)}" if found else labels
