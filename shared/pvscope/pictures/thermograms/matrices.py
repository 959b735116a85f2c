"""Read matrices of temperatures from text files, as cameras and spreadsheets export them, and from .npy.

Text exports vary in separator, decimal mark, header and labels, so the layout is inferred. A table of
readings, such as telemetry, must not be mistaken for a frame.
"""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pvscope.errors import InputError
from pvscope.pictures.formats import check_size, truncated, unsupported
from pvscope.pictures.thermograms.model import MAX_FRAMES, Thermogram, too_many_frames
from pvscope.pictures.thermograms.units import Unit, from_numbers, stated_unit
from pvscope.tables.text import decode_text

Matrix = NDArray[np.float64]

NPY_SIGNATURE = b"\x93NUMPY"
_NPY_HEADER = re.compile(
    rb"\{'descr': '([<>|](?:f[248]|[ui][1248]))', 'fortran_order': (True|False), "
    rb"'shape': \((\d{1,9}), (\d{1,9})(?:, 1)?\),? ?\} *\n"
)
_NPY_HEADER_BYTES = 512

_SEPARATORS = ("\t", ";", "|", ",", " ")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[-+]?(?:nan|inf)", re.I | re.ASCII)
_UNIT_IN_CELL = re.compile(r"(?<=\d) ?(?:°[CF]|K)\b")
_GAP = re.compile(r"(?<=\t)(?:|#?N/?A|null|None|-{1,3})(?=\t|$)", re.I)  # A cell without a value.
_FRAME_LABEL = re.compile(r"frame ?\d+\t", re.I)
_TIME = re.compile(r"\d:\d\d|\d[-/.]\d\d?[-/.]\d")
_STATED_SIZE = re.compile(r"Image(Width|Height)\W{1,3}(\d{1,9})")
_REMEDY = "Export the frame again, with one number a pixel."

_HEAD_BYTES = 65536
_MAX_HEADER_CHARS = 16_384
_SAMPLED_LINES, _SAMPLED_CHARACTERS = 9, 600
_MIN_SIDE = 8  # The smallest width and height of a frame, in pixels.
_MIN_DETECTED_WIDTH = 16  # A narrower matrix can be read, but is not detected among other files.
_MAX_ASPECT_RATIO = 8  # Rows per column.
_MAX_NAME_STEMS = 3  # Columns of pixels are named alike: "X1", "X2", perhaps after a corner cell.
# The most that a picture's roughness varies between directions or columns, as a ratio.
_MAX_ANISOTROPY = 5
_ROUGH_SHARE = 0.05  # Steps between columns count as rough only above this share of the range of values.


@dataclass(frozen=True)
class Matrices:
    frames: list[Matrix]
    unit: Unit | None


@dataclass(frozen=True)
class _Line:
    number: int  # Counted from 1.
    text: str  # Tab-separated, with decimal points, and without trailing empty cells.
    cell_count: int  # Including the trailing empty cells.
    is_numeric: bool


def parse_text(data: bytes, max_megapixels: float) -> Matrices:
    """Parse all the frames of a text export, and the unit that it states."""
    if len(data) > 4 * _HEAD_BYTES and not any(
        line.is_numeric for line in _read_lines(data[: 4 * _HEAD_BYTES])[0]
    ):
        raise _no_matrix_error()
    lines, cell_unit = _read_lines(data)
    blocks = _blocks(lines)
    header = "\n".join(line.text for line in lines if not line.is_numeric)[:_MAX_HEADER_CHARS]
    frames = []
    for block in blocks:
        check_size(block[len(block) // 2].text.count("\t") + 1, len(block), max_megapixels)
        frames += _split_at_blank_lines(_parse_block(block, lines), block)
    if len({frame.shape for frame in frames}) > 1:
        raise InputError(f"The matrix is interrupted after line {blocks[0][-1].number}. {_REMEDY}")
    height, width = frames[0].shape
    if min(height, width) < _MIN_SIDE or height > _MAX_ASPECT_RATIO * width:
        raise _no_matrix_error()
    stated = {side: int(pixels) for side, pixels in _STATED_SIZE.findall(header)}
    if len(stated) == 2 and (stated["Width"], stated["Height"]) != (width, height):
        raise InputError(
            f"The header announces {stated['Width']} × {stated['Height']} values, "
            f"but the file holds {width} × {height}. {_REMEDY}"
        )
    return Matrices(frames, stated_unit(cell_unit or header))


def starts_text_matrix(head: bytes) -> bool:
    """Return whether a file's start looks like a matrix. It may hold only a row or two of a wide one."""
    lines, _ = _read_lines(head[:_HEAD_BYTES])
    is_whole = len(head) < _HEAD_BYTES
    try:
        block = _blocks(lines if is_whole else lines[:-1])[0]
        height, width = _parse_block(block, lines).shape
    except InputError:
        return False
    is_high_enough = height >= _MIN_SIDE or not is_whole
    return width >= _MIN_DETECTED_WIDTH and is_high_enough and height <= _MAX_ASPECT_RATIO * width


def starts_npy_matrix(head: bytes) -> bool:
    return head.startswith(NPY_SIGNATURE) and _NPY_HEADER.search(head[:_NPY_HEADER_BYTES]) is not None


def read_npy(data: bytes, max_megapixels: float) -> Thermogram:
    """Read a .npy file of one matrix. Only its header and plain numbers are read, so nothing is unpickled."""
    header = _NPY_HEADER.search(data[:_NPY_HEADER_BYTES])
    if header is None:
        raise unsupported("a NumPy file that holds no plain matrix", "Save one 2-D array of numbers.")
    dtype, height, width = np.dtype(header[1].decode()), int(header[3]), int(header[4])
    check_size(width, height, max_megapixels)
    if header.end() + width * height * dtype.itemsize > len(data):
        raise truncated("NumPy")
    numbers = np.frombuffer(data, dtype, width * height, header.end())
    return from_numbers(numbers.reshape(height, width, order="F" if header[2] == b"True" else "C"), None)


def _read_lines(data: bytes) -> tuple[list[_Line], str]:
    """Return the normalised lines, and the unit that follows each number if there is one."""
    text = decode_text(data)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("−", "-").replace("\u200b", "")
    raw_lines = (
        text.replace("\r\n", "\n").replace("\r", "\n").split("\n") if "\r" in text else text.split("\n")
    )
    sample = _sample_lines(raw_lines)
    unit = _UNIT_IN_CELL.search(sample[len(sample) // 2]) if sample else None
    if unit:
        raw_lines, sample = ([_UNIT_IN_CELL.sub("", line) for line in each] for each in (raw_lines, sample))
    separator = max(_SEPARATORS, key=lambda each: _separator_score(sample, each))
    lines = [
        _classify_line(number, _normalise_line(raw, separator)) for number, raw in enumerate(raw_lines, 1)
    ]
    return lines, f"unit: {unit[0]}" if unit else ""


def _sample_lines(lines: list[str]) -> list[str]:
    """Return the beginnings of some of the longer lines, which are rows of the matrix if there is one."""
    longest = max(map(len, lines))
    long = [line for line in lines if len(line) > min(longest / 2, _SAMPLED_CHARACTERS)]
    return [line.strip()[:_SAMPLED_CHARACTERS] for line in long[:: len(long) // _SAMPLED_LINES + 1]]


def _separator_score(sample: list[str], separator: str) -> int:
    """Count the characters that parse as numbers. Counting cells would favour splitting decimal commas."""
    cells = (cell for line in sample for cell in _normalise_line(line, separator).split("\t"))
    return 0 if not any(separator in line for line in sample) else sum(len(c) for c in cells if _is_number(c))


def _normalise_line(line: str, separator: str) -> str:
    if separator == " ":
        line = "\t".join(re.sub(r"(?i)^\s*frame \d+", "", line).replace('"', "").split())
    elif separator == "," and '"' in line:
        try:
            line = "\t".join(next(csv.reader([line], skipinitialspace=True)))
        except csv.Error:
            return line
    else:
        line = line.replace(separator, "\t").replace('"', "")
    if " " in line:
        line = "\t".join(cell.strip() for cell in line.split("\t"))
    return line.replace(",", ".")


def _classify_line(number: int, text: str) -> _Line:
    cells = text.strip("\t").split("\t", 2 * _MIN_SIDE)[: 2 * _MIN_SIDE]
    others = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
    numbers, words = len(cells) - len(others), sum(_gaps_as_nan(cell) != "nan" for cell in others)
    cell_count = text.count("\t") + 1
    is_numeric = numbers > 0 and cell_count >= _MIN_SIDE and numbers >= 2 * words
    return _Line(number, text.rstrip("\t"), cell_count, is_numeric)


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _gaps_as_nan(text: str) -> str:
    return _GAP.sub("nan", "\t" + text)[1:]


def _blocks(lines: list[_Line]) -> list[list[_Line]]:
    """Group numeric lines into blocks, separated by text or by a frame's label, but not by blank lines."""
    blocks: list[list[_Line]] = [[]]
    for line in lines:
        if blocks[-1] and line.text and (not line.is_numeric or _starts_frame(line, blocks[-1][0])):
            blocks.append([])
        if line.is_numeric:
            blocks[-1].append(line)
    if not any(blocks):
        raise _no_matrix_error()
    widest = max(blocks, key=len)[-1].cell_count
    # A header may list numbers too, such as a calibration's.
    blocks = [each for each in blocks if each and (len(each) >= _MIN_SIDE or each[-1].cell_count >= widest)]
    if len(blocks) > MAX_FRAMES:
        raise too_many_frames("Split it into shorter files.")
    return blocks


def _starts_frame(line: _Line, first: _Line) -> bool:
    label = _FRAME_LABEL.match(line.text)
    return label is not None and not first.text.startswith(label[0])


def _parse_block(block: list[_Line], lines: list[_Line]) -> Matrix:
    """Parse a block without its labels and margins. Raise InputError if it is a table of readings."""
    rows = block[1:] if len(block) > 1 and _is_column_index(block[0]) else block
    labels = [row.text.partition("\t")[0] for row in rows]
    if any(_TIME.search(" ".join(row.text.split("\t", 2)[:2])) for row in rows[:3]):
        raise _table_error()
    labelled = sum(not _is_number(label) for label in labels) > 0.9 * len(rows)
    if labelled and len(rows) > 2 and labels[-1] and not labels[-2]:  # The last row holds sums or means.
        rows = rows[:-1]
    texts = _pad_rows(rows)
    if labelled:
        texts = [text.partition("\t")[2] for text in texts]
    else:
        texts[0] = _FRAME_LABEL.sub("", texts[0], count=1)
    last_cells = (text.rpartition("\t")[2] for text in texts)
    if all(cell and not _is_number(cell) for cell in last_cells):  # A column of remarks.
        texts = [text.rpartition("\t")[0] for text in texts]
    matrix = _without_margin(_parse_numbers(texts, rows))
    matrix = _without_margin(matrix[:, ::-1])[:, ::-1]
    if _has_split_decimals(matrix):
        raise InputError(
            "Commas seem to part both the cells and the decimals, so the file is not a readable matrix. "
            "Export it with semicolons or with decimal points."
        )
    above = lines[block[0].number - 2] if block[0].number > 1 else None
    if _is_rough_across(matrix) or (above and _names_quantities(above, matrix.shape[1])):
        raise _table_error()
    return matrix[:, ::-1] if above and _is_mirrored(above, matrix.shape[1]) else matrix


def _is_column_index(line: _Line) -> bool:
    cells = line.text.split("\t")[1:]
    numbers = [float(cell) for cell in cells if _is_number(cell)]
    counts_up = len(numbers) >= max(len(cells) - 1, 2) and all(b - a == 1 for a, b in pairwise(numbers))
    return counts_up and numbers[0] in (0, 1, 2)


def _is_mirrored(header: _Line, width: int) -> bool:
    """Return whether the columns are numbered from the right: "X639", "X638", and so on."""
    numbers = [int(digits) for digits in re.findall(r"\d{1,9}", header.text)]
    return len(numbers) == width and all(a - b == 1 for a, b in pairwise(numbers))


def _pad_rows(rows: list[_Line]) -> list[str]:
    """Give every row the same number of cells. An empty cell becomes a gap, but a missing one is an error."""
    counts = [row.text.count("\t") + 1 for row in rows]
    width = Counter(counts).most_common(1)[0][0]
    if max(counts) <= min(row.cell_count for row in rows):
        width = max(counts)
    for index, (row, count) in enumerate(zip(rows, counts, strict=True)):
        own_label = index == 0 and count == width + 1 and _FRAME_LABEL.match(row.text)
        if not own_label and not count <= width <= row.cell_count:
            raise InputError(f"Line {row.number} has {count} cells where the others have {width}. {_REMEDY}")
    return [row.text + "\t" * (width - count) for row, count in zip(rows, counts, strict=True)]


def _parse_numbers(texts: list[str], rows: list[_Line]) -> Matrix:
    if all(texts):
        try:
            return np.loadtxt(texts, delimiter="\t", comments=None, ndmin=2)
        except ValueError:
            pass  # There are gaps or a bad cell. The slow path below tells which.
    cells = [_gaps_as_nan(text).split("\t") for text in texts]
    for row, row_cells in zip(rows, cells, strict=True):
        if len(row_cells) != len(cells[-1]):
            raise InputError(f"Line {row.number} is not as long as the last one. {_REMEDY}")
        if (wrong := next((cell for cell in row_cells if not _is_number(cell)), None)) is not None:
            raise InputError(f"Line {row.number} holds {wrong[:30]!r}, which is not a number. {_REMEDY}")
    return np.array(cells, np.float64)


def _without_margin(matrix: Matrix) -> Matrix:
    """Drop the empty columns on the left, and a column that numbers the rows."""
    matrix = matrix[:, int(np.isfinite(matrix).any(axis=0).argmax()) :]
    if min(matrix.shape) < 2:
        return matrix
    with np.errstate(all="ignore"):
        first, second = np.diff(matrix[:, 0]), np.diff(matrix[:, 1])
        if not (first[0] and np.allclose(first, first[0])) or np.allclose(first, second):
            return matrix
    if abs(first[0]) == 1 and matrix[:, 0].min() in (0, 1):
        return matrix[:, 1:]
    if len(matrix) >= _MIN_SIDE:  # The column rises in equal steps, like a time axis and unlike a picture.
        raise _table_error()
    return matrix


def _is_rough_across(matrix: Matrix) -> bool:
    """Return whether values differ far more across than down, as in a table but not in a picture."""
    if min(matrix.shape) < 2:
        return False
    part = matrix[:128, :128]
    with np.errstate(all="ignore"):
        part = np.clip(np.nan_to_num(part), -1e12, 1e12)
        across, down = np.abs(np.diff(part, axis=1)).mean(), np.abs(np.diff(part, axis=0)).mean()
    return bool(across > _MAX_ANISOTROPY * down and across > _ROUGH_SHARE * np.ptp(part))


def _has_split_decimals(matrix: Matrix) -> bool:
    """Return whether smooth columns alternate with noisy ones, as when decimal commas have been split."""
    part = matrix[:128, :128]
    if min(part.shape) < _MIN_SIDE or not ((part == np.rint(part)) & (np.abs(part) < 1e6)).all():
        return False
    change = np.abs(np.diff(part, axis=0))
    return bool(change[:, 1::2].mean() > _MAX_ANISOTROPY * change[:, ::2].mean())


def _names_quantities(line: _Line, width: int) -> bool:
    """Return whether a header names different quantities, as a table's does, instead of pixel columns."""
    names = line.text.split("\t")
    stems = {re.sub(r"[\d.]+", "", name) for name in names}
    lettered = all(re.fullmatch("[A-Z]{1,3}", name) for name in names[1:])  # As in a spreadsheet.
    return len(names) >= width and len(stems) > _MAX_NAME_STEMS and not lettered


def _split_at_blank_lines(matrix: Matrix, block: list[_Line]) -> list[Matrix]:
    """Split into frames at evenly spaced blank lines, if the values jump there instead of continuing."""
    numbers = np.array([line.number for line in block[-len(matrix) :]])
    cuts = np.flatnonzero(np.diff(numbers) > 1) + 1
    parts = np.split(matrix, cuts)
    if len(parts) == 1 or len({len(part) for part in parts}) > 1 or len(parts[0]) < _MIN_SIDE:
        return [matrix]
    with np.errstate(all="ignore"):
        steps = np.nan_to_num(np.abs(np.diff(matrix, axis=0))).mean(axis=1)
    seams = steps[cuts - 1]
    return parts if seams.mean() > 2 * np.median(steps) else [matrix]


def _no_matrix_error() -> InputError:
    return InputError(
        "The file is not a thermal picture, matrix or video. Give a radiometric JPEG, a TIFF, an .irb file, "
        f"a picture, a video, or a text matrix of at least {_MIN_SIDE} × {_MIN_SIDE} temperatures."
    )


def _table_error() -> InputError:
    return InputError(
        "The file is a table of readings, not a matrix of pixels. "
        "Give a frame's temperatures, with one number a pixel."
    )
