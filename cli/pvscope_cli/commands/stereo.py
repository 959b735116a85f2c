"""`pvscope stereo`: encodes a stereo pair as a small standard MPO file, and decodes it."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from pvscope.errors import InputError
from pvscope.storage.paths import printable
from pvscope.wording import decibels
from pvscope_cli import options
from pvscope_cli.per_file import Result, explain_os_error, process_files
from pvscope_stereo.methods import StereoMethod

app = typer.Typer(help="Store stereo pairs in less space, and restore them.", no_args_is_help=True)

_PICTURE_ENDINGS = (".png", ".tif", ".tiff", ".jpg", ".jpeg")
_output = partial(typer.Option, metavar="FILE", readable=False)


@app.command()
def encode(
    left: Annotated[str, typer.Argument(metavar="LEFT", help="The left view, or a camera's MPO file.")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="OUT.mpo", help="The file to write.")],
    right: Annotated[str | None, typer.Argument(metavar="[RIGHT]", help="The right view.")] = None,
    right_quality: Annotated[
        int | None, typer.Option(metavar="1-100", help="The right view's JPEG quality.", show_default="65")
    ] = None,
    max_loss: Annotated[
        float | None, typer.Option(metavar="DB", help="Take the lowest quality that loses no more than this.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Make an MPO file with the left view at quality 85 and the right one at less.

    Example: pvscope stereo encode left.png right.png -o pair.mpo
    """
    from pvscope.contracts.messages import message_to_dict
    from pvscope.uploads.options import stereo_options
    from pvscope_stereo.codec import Codec, figures_message

    with options.as_usage_error():
        quality = stereo_options(right_quality, max_loss)
    _check_outputs([(out, (".mpo", ".jpg", ".jpeg"))], [left, right or left])
    settings = options.load_settings()

    def encode_pair(file: str, content: bytes) -> Result:
        right_content = None if right is None else _read_right(Path(right), settings.max_upload_mb)
        encoded = Codec(settings).encode(content, right_content, quality)
        return {"out": _write_output(out, encoded.mpo), **message_to_dict(figures_message(encoded))}

    process_files([left], encode_pair, None if as_json else _encoded_lines, settings)


@app.command()
def decode(
    file: Annotated[str, typer.Argument(metavar="FILE.mpo", help="From pvscope, or from a stereo camera.")],
    left: Annotated[Path | None, _output(help="The left view, as .png, .tif or .jpg.")] = None,
    right: Annotated[Path | None, _output(help="The right view, restored.")] = None,
    side_by_side: Annotated[Path | None, _output(help="Both views in one picture.")] = None,
    anaglyph: Annotated[Path | None, _output(help="For red and cyan glasses.")] = None,
    disparity: Annotated[
        Path | None, _output(help="How near each pixel is: a picture, or the numbers as .npy or .tif.")
    ] = None,
    method: Annotated[
        StereoMethod,
        typer.Option(
            metavar="|".join(StereoMethod),
            case_sensitive=False,
            help="How to restore the right view: our way, in one of Grisanti's two, or not at all.",
        ),
    ] = StereoMethod.OURS,
    as_json: options.Json = False,
) -> None:
    """Write the views of an MPO file, the right one restored with the help of the left.

    Example: pvscope stereo decode pair.mpo --left left.png --right right.png
    """
    from pvscope_stereo.codec import Codec
    from pvscope_stereo.views import EXPORTS

    named = {
        "left": left,
        "right": right,
        "side_by_side": side_by_side,
        "anaglyph": anaglyph,
        "disparity": disparity,
    }
    outputs = {name: path for name, path in named.items() if path}
    if not outputs:
        raise typer.BadParameter("Nothing is asked for. Give --left and --right, or another of the outputs.")
    endings = dict.fromkeys(named, _PICTURE_ENDINGS) | {"disparity": (*_PICTURE_ENDINGS, ".npy")}
    _check_outputs([(path, endings[name]) for name, path in outputs.items()], [file])
    settings = options.load_settings()

    def decode_pair(file: str, content: bytes) -> Result:
        views = Codec(settings).decode(content, StereoMethod.PLAIN if list(outputs) == ["left"] else method)
        written = {
            name: _write_output(path, EXPORTS[name](views, path.suffix.lower()))
            for name, path in outputs.items()
        }
        height, width = views.left.shape[:2]
        return {"width": width, "height": height, "method": method.value, "written": written}

    process_files([file], decode_pair, None if as_json else _decoded_lines, settings)


def _check_outputs(outputs: Sequence[tuple[Path, Sequence[str]]], inputs: Sequence[str]) -> None:
    """Check each (path, allowed endings), and that no path is also an input or another output."""
    taken = {os.path.realpath(file) for file in inputs}
    for path, endings in outputs:
        if path.suffix.lower() not in endings:
            raise typer.BadParameter(f"{printable(path)} has the wrong ending. Use {', '.join(endings)}.")
        if os.path.realpath(path) in taken:
            raise typer.BadParameter(
                f"{printable(path)} is named twice, and would be overwritten. Rename it."
            )
        taken.add(os.path.realpath(path))


def _read_right(path: Path, max_upload_mb: float) -> bytes:
    from pvscope.uploads.parts import check_size, why_unreadable

    if reason := why_unreadable(path):
        raise InputError(f"The right view, {printable(path)}, cannot be used. {reason}")
    check_size(path.stat().st_size, max_upload_mb)
    return path.read_bytes()


def _write_output(path: Path, content: bytes) -> str:
    with explain_os_error(f"Cannot write {printable(path)}", "Name another place."):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return printable(path)


def _encoded_lines(result: Result) -> list[str]:
    saved = 1 - result["encoded_bytes"] / result["reference_bytes"]
    return [
        f"{result['out']}: {result['encoded_bytes']:,} bytes from {result['original_bytes']:,}, "
        f"with the right view at quality {result['right_quality']}",
        f"  Against a right view at quality 85, the file is {100 * abs(saved):.1f} % "
        f"{'smaller' if saved >= 0 else 'larger'}.",
        f"  That view {decibels(result['loss_db'])} once restored, and {decibels(result['plain_loss_db'])} "
        "in other viewers.",
        *(f"  {warning}" for warning in result["warnings"]),
    ]


def _decoded_lines(result: Result) -> list[str]:
    written = ", ".join(result["written"].values())
    return [f"{result['file']}: {result['width']} × {result['height']} pixels, written to {written}"]
