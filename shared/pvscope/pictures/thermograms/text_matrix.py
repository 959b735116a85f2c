"""Temperature matrices as camera software and spreadsheets export them."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pvscope.errors import InputError
from pvscope.pictures.stored import check_size
from pvscope.pictures.thermograms.model import MOST_FRAMES, too_many_frames
from pvscope.pictures.thermograms.text_rows import LEAST_SIDE, Line, gaps_as_nan, is_number, read_lines
from pvscope.pictures.thermograms.units import Unit, stated_unit

HEAD_BYTES = 65536

Matrix = NDArray[np.float64]

_REMEDY = "Export the frame again, with one number a pixel."
_FRAME_LABEL = re.compile(r"frame ?\d+\t", re.I)
_TIME = re.compile(r"\d:\d\d|\d[-/.]\d\d?[-/.]\d")
_STATED_SIZE = re.compile(r"Image(Width|Height)\W{1,3}(\d{1,9})")
_MOST_HEADER = 16_384
_LEAST_EVIDENT_WIDTH = 16
_MOST_ROWS_A_COLUMN = 8
_MOST_NAME_STEMS = 3  # Columns of pixels are named alike: "X1", "X2", perhaps after a corner cell.
_MOST_ANISOTROPY, _ROUGH_SHARE = 5, 0.05


@dataclass(frozen=True)
class Matrices:
    frames: list[Matrix]
    unit: Unit | None


def parse(data: bytes, max_megapixels: float) -> Matrices:
    if len(data) > 4 * HEAD_BYTES and not any(
        line.is_numbers for line in read_lines(data[: 4 * HEAD_BYTES])[0]
    ):
        raise _no_matrix()
    lines, cell_unit = read_lines(data)
    blocks = _blocks(lines)
    header = "\n".join(line.text for line in lines if not line.is_numbers)[:_MOST_HEADER]
    frames = []
    for block in blocks:
        check_size(block[len(block) // 2].text.count("\t") + 1, len(block), max_megapixels)
        frames += _split_at_blank_lines(_matrix(block, lines), block)
    if len({frame.shape for frame in frames}) > 1:
        raise InputError(f"The matrix is interrupted after line {blocks[0][-1].number}. {_REMEDY}")
    height, width = frames[0].shape
    if min(height, width) < LEAST_SIDE or height > _MOST_ROWS_A_COLUMN * width:
        raise _no_matrix()
    stated = {side: int(pixels) for side, pixels in _STATED_SIZE.findall(header)}
    if len(stated) == 2 and (stated["Width"], stated["Height"]) != (width, height):
        raise InputError(
            f"The header announces {stated['Width']} × {stated['Height']} values, "
            f"but the file holds {width} × {height}. {_REMEDY}"
        )
    return Matrices(frames, stated_unit(cell_unit or header))


def begins_matrix(head: bytes) -> bool:
    """Judged from the start of a file, which may hold only a row or two of a wide matrix."""
    lines, _ = read_lines(head[:HEAD_BYTES])
    is_whole = len(head) < HEAD_BYTES
    try:
        block = _blocks(lines if is_whole else lines[:-1])[0]
        height, width = _matrix(block, lines).shape
    except InputError:
        return False
    is_high_enough = height >= LEAST_SIDE or not is_whole
    return width >= _LEAST_EVIDENT_WIDTH and is_high_enough and height <= _MOST_ROWS_A_COLUMN * width


def _no_matrix() -> InputError:
    return InputError(
        "The file is not a thermal picture, matrix or video. Give a radiometric JPEG, a TIFF, an .irb file, "
        f"a picture, a video, or a text matrix of at least {LEAST_SIDE} × {LEAST_SIDE} temperatures."
    )


def _a_table() -> InputError:
    return InputError(
        "The file is a table of readings, not a matrix of pixels. "
        "Give a frame's temperatures, with one number a pixel."
    )


def _blocks(lines: list[Line]) -> list[list[Line]]:
    """Runs of lines of numbers, parted by text or by a frame's label. Empty lines part nothing yet."""
    blocks: list[list[Line]] = [[]]
    for line in lines:
        if blocks[-1] and line.text and (not line.is_numbers or _starts_frame(line, blocks[-1][0])):
            blocks.append([])
        if line.is_numbers:
            blocks[-1].append(line)
    if not any(blocks):
        raise _no_matrix()
    widest = max(blocks, key=len)[-1].cell_count
    # A header may list numbers too, such as a calibration's.
    blocks = [each for each in blocks if each and (len(each) >= LEAST_SIDE or each[-1].cell_count >= widest)]
    if len(blocks) > MOST_FRAMES:
        raise too_many_frames("Split it into shorter files.")
    return blocks


def _starts_frame(line: Line, first: Line) -> bool:
    label = _FRAME_LABEL.match(line.text)
    return label is not None and not first.text.startswith(label[0])


def _matrix(block: list[Line], lines: list[Line]) -> Matrix:
    rows = block[1:] if len(block) > 1 and _counts_columns(block[0]) else block
    labels = [row.text.partition("\t")[0] for row in rows]
    if any(_TIME.search(" ".join(row.text.split("\t", 2)[:2])) for row in rows[:3]):
        raise _a_table()
    labelled = sum(not is_number(label) for label in labels) > 0.9 * len(rows)
    if labelled and len(rows) > 2 and labels[-1] and not labels[-2]:  # A line of sums or means.
        rows = rows[:-1]
    texts = _even_rows(rows)
    if labelled:
        texts = [text.partition("\t")[2] for text in texts]
    else:
        texts[0] = _FRAME_LABEL.sub("", texts[0], count=1)
    if all(
        text.rpartition("\t")[2] and not is_number(text.rpartition("\t")[2]) for text in texts
    ):  # Remarks.
        texts = [text.rpartition("\t")[0] for text in texts]
    matrix = _without_margin(_numbers(texts, rows))
    matrix = _without_margin(matrix[:, ::-1])[:, ::-1]
    if _alternates(matrix):
        raise InputError(
            "Commas seem to part both the cells and the decimals, so the file is not a readable matrix. "
            "Export it with semicolons or with decimal points."
        )
    above = lines[block[0].number - 2] if block[0].number > 1 else None
    if _is_rough_across(matrix) or (above and _names_quantities(above, matrix.shape[1])):
        raise _a_table()
    return matrix[:, ::-1] if above and _counts_down(above, matrix.shape[1]) else matrix


def _counts_down(header: Line, width: int) -> bool:
    """Whether the columns are named from the right: "X639", "X638", and so on."""
    numbers = [int(digits) for digits in re.findall(r"\d{1,9}", header.text)]
    return len(numbers) == width and all(a - b == 1 for a, b in pairwise(numbers))


def _counts_columns(line: Line) -> bool:
    cells = line.text.split("\t")[1:]
    numbers = [float(cell) for cell in cells if is_number(cell)]
    counts_up = len(numbers) >= max(len(cells) - 1, 2) and all(b - a == 1 for a, b in pairwise(numbers))
    return counts_up and numbers[0] in (0, 1, 2)


def _even_rows(rows: list[Line]) -> list[str]:
    """Each row with the same number of cells. Only cells that are there, though empty, become gaps."""
    counts = [row.text.count("\t") + 1 for row in rows]
    width = Counter(counts).most_common(1)[0][0]
    if max(counts) <= min(row.cell_count for row in rows):
        width = max(counts)
    for index, (row, count) in enumerate(zip(rows, counts, strict=True)):
        own_label = index == 0 and count == width + 1 and _FRAME_LABEL.match(row.text)
        if not own_label and not count <= width <= row.cell_count:
            raise InputError(f"Line {row.number} has {count} cells where the others have {width}. {_REMEDY}")
    return [row.text + "\t" * (width - count) for row, count in zip(rows, counts, strict=True)]


def _numbers(texts: list[str], rows: list[Line]) -> Matrix:
    if all(texts):
        try:
            return np.loadtxt(texts, delimiter="\t", comments=None, ndmin=2)
        except ValueError:
            pass  # Gaps or a mistake: the slow way tells which.
    cells = [gaps_as_nan(text).split("\t") for text in texts]
    for row, row_cells in zip(rows, cells, strict=True):
        if len(row_cells) != len(cells[-1]):
            raise InputError(f"Line {row.number} is not as long as the last one. {_REMEDY}")
        if (wrong := next((cell for cell in row_cells if not is_number(cell)), None)) is not None:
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
    if len(matrix) >= LEAST_SIDE:  # It runs evenly like a clock, which no edge of a picture does.
        raise _a_table()
    return matrix


def _is_rough_across(matrix: Matrix) -> bool:
    """In a picture, a value is as like the one beside it as the one below. In a table it is not."""
    if min(matrix.shape) < 2:
        return False
    part = matrix[:128, :128]
    with np.errstate(all="ignore"):
        part = np.clip(np.nan_to_num(part), -1e12, 1e12)
        across, down = np.abs(np.diff(part, axis=1)).mean(), np.abs(np.diff(part, axis=0)).mean()
    return bool(across > _MOST_ANISOTROPY * down and across > _ROUGH_SHARE * np.ptp(part))


def _alternates(matrix: Matrix) -> bool:
    """Whether whole degrees, which change slowly, take turns with their decimals, which do not."""
    part = matrix[:128, :128]
    if min(part.shape) < LEAST_SIDE or not ((part == np.rint(part)) & (np.abs(part) < 1e6)).all():
        return False
    change = np.abs(np.diff(part, axis=0))
    return bool(change[:, 1::2].mean() > _MOST_ANISOTROPY * change[:, ::2].mean())


def _names_quantities(line: Line, width: int) -> bool:
    names = line.text.split("\t")
    stems = {re.sub(r"[\d.]+", "", name) for name in names}
    lettered = all(re.fullmatch("[A-Z]{1,3}", name) for name in names[1:])  # As in a spreadsheet.
    return len(names) >= width and len(stems) > _MOST_NAME_STEMS and not lettered


def _split_at_blank_lines(matrix: Matrix, block: list[Line]) -> list[Matrix]:
    """Empty lines at even steps part frames, if the parts repeat a scene rather than continue one."""
    numbers = np.array([line.number for line in block[-len(matrix) :]])
    cuts = np.flatnonzero(np.diff(numbers) > 1) + 1
    parts = np.split(matrix, cuts)
    if len(parts) == 1 or len({len(part) for part in parts}) > 1 or len(parts[0]) < LEAST_SIDE:
        return [matrix]
    with np.errstate(all="ignore"):
        steps = np.nan_to_num(np.abs(np.diff(matrix, axis=0))).mean(axis=1)
    seams = steps[cuts - 1]
    return parts if seams.mean() > 2 * np.median(steps) else [matrix]
