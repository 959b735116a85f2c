"""`pvscope el`: analyses single electroluminescence pictures."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvscope.contracts.labels import PATTERNS, REGIONS, SEVERITIES
from pvscope.wording import cell_name, counted
from pvscope_cli import options
from pvscope_cli.per_file import ExportFolders, Result, process_files

if TYPE_CHECKING:
    from pvscope.v1.el_pb2 import ElModule

app = typer.Typer(help="Judge electroluminescence pictures one by one.", no_args_is_help=True)


@app.command()
def cells(files: options.Files, as_json: options.Json = False) -> None:
    """Label pictures that each show one cell, and find where its faults are.

    Example: pvscope el cells cell*.png --json
    """
    from pvscope.contracts.messages import message_to_dict
    from pvscope_el.analyser import PhotoAnalyser
    from pvscope_el.messages import verdict_message

    settings = options.load_settings()
    analyser = PhotoAnalyser(settings)

    def analyse(file: str, picture: bytes) -> Result:
        return message_to_dict(verdict_message(analyser.cell(picture)))

    process_files(files, analyse, None if as_json else _cell_lines, settings)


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
    from pvscope_el.analyser import PhotoAnalyser
    from pvscope_el.messages import module_message
    from pvscope_el.views import export_module

    hints, settings = options.parse_hints(layout, corners), options.load_settings()
    analyser, folders = PhotoAnalyser(settings), export and ExportFolders(export, files)

    def analyse(file: str, picture: bytes) -> Result:
        grey, results = analyser.decode(picture), []
        for number, judged in enumerate(analyser.modules(grey, hints), start=1):
            results.append(_module_result(module_message(judged)))
            if folders:
                with folders.writing(file) as folder:
                    export_module(grey, judged, folder / f"module-{number}")
                results[-1]["exported_to"] = str(folder / f"module-{number}")
        return {"modules": results}

    process_files(files, analyse, None if as_json else _module_lines, settings)


def _module_result(message: "ElModule") -> Result:
    """Return a module as JSON: without the fields that only services use, and with flat cell verdicts."""
    from pvscope.contracts.messages import message_to_dict

    result = message_to_dict(message)
    del result["overlay_key"], result["locator_key"], result["light_map"], result["light_map_key"]
    for cell in result["cells"]:
        cell.update(cell.pop("verdict"))
    return result


def _cell_lines(result: Result) -> list[str]:
    return [f"{result['file']}: {_verdict_text(result)}"]


def _module_lines(result: Result) -> list[str]:
    lines = []
    for number, module in enumerate(result["modules"], start=1):
        defective = [cell for cell in module["cells"] if cell["labels"]]
        labels = Counter(label for cell in defective for label in cell["labels"])
        counts = ", ".join(f"{count} {label}" for label, count in labels.most_common())
        nothing = "no defective cell" if module["patterns"] else "no defect found"
        lines.append(
            f"{result['file']}, module {number}: {module['rows']}x{module['cols']}, "
            + (f"{counted(len(defective), 'defective cell')} ({counts})" if defective else nothing)
        )
        if severity := module["severity"]:
            lines.append(f"  Severity {severity}, {SEVERITIES[severity].title.lower()}. {module['rule']}")
            lines.append(f"  {module['action']}")
        lines += [f"  {_pattern_text(pattern)}" for pattern in module["patterns"]]
        lines += [f"  {cell_name(cell['row'], cell['col'])}: {_verdict_text(cell)}" for cell in defective]
        lines += [f"  {warning}" for warning in module["warnings"]]
        if "exported_to" in module:
            lines.append(f"  Pictures: {module['exported_to']}")
    return lines


def _pattern_text(pattern: dict[str, Any]) -> str:
    names = [cell_name(cell["row"], cell["col"]) for cell in pattern["cells"]]
    places = f"{names[0]} to {names[-1]}" if pattern["name"] == "dark_substring" else ", ".join(names)
    return f"{PATTERNS[pattern['name']][0]}: {places}. Likely cause: {pattern['cause']}"


def _verdict_text(cell: dict[str, Any]) -> str:
    counts = Counter(region["label"] for region in cell["regions"])
    parts = [f"{max(round(100 * cell['inactive_share']), 1)} % inactive"] if counts.pop("inactive", 0) else []
    parts += [counted(count, REGIONS[label].title.lower()) for label, count in counts.items()]
    parts += ["broken fingers"] if cell["broken_fingers"] else []
    labels = f"{', '.join(cell['labels']) or 'healthy'} (defect probability {cell['defect_probability']:.2f})"
    return f"{labels}; {', '.join(parts)}" if parts else labels
