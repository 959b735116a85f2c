"""Text with separators: which one it has, and its rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from pvscope.errors import InputError, LimitError
from pvscope.tables.encoding import decode_text, detect_encoding
from pvscope.tables.lines import HEAD_LINES, MAX_LINE_BYTES, Line, check_width

_SEPARATORS = ("\t", ";", "|", ",")
_DECLARED = re.compile(rb'\s*"?sep=([ -~\t])"?[,;\t ]*\n', re.I)
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_QUOTED = re.compile(r'"[^"]*"')
_SAMPLED_BYTES = 1 << 18
_MOST_LINES_IN_A_ROW = 20
# What parts the cells of a table that is laid out with blanks. The last leaves a date and its time together.
_BLANKS = (
    rb" {2,}",
    rb" +(?![ (\[])",
    rb" {2,}(?![ (\[])| (?![ (\[]|\d\d?:\d\d|[AP]M\b)",
)


@dataclass(frozen=True)
class Delimited:
    content: bytes  # UTF-8, with a line feed alone at each line's end.
    separator: str

    def lines(self) -> Iterator[Line]:
        declared = _DECLARED.match(self.content)
        for number, cells in split_rows(_text_lines(self.content), self.separator):
            if any(cells) and not (declared and number <= declared[0].count(b"\n")):
                check_width(len(cells))
                yield Line(number, cells)


def as_delimited(content: bytes) -> Delimited:
    """Takes what `as_utf8` gives."""
    sample = content[:_SAMPLED_BYTES]
    if len(_CONTROL.findall(sample)) > 2 + len(sample) / 100:
        raise InputError("The file is no table. Give CSV or other text, a workbook or Parquet.")
    if declared := _DECLARED.match(content):
        return Delimited(content, declared[1].decode())
    texts = [text for text in islice(_text_lines(content), 2 * HEAD_LINES) if text.strip()]
    separator = _separator([_QUOTED.sub("q", text) for text in texts])
    if separator == " ":
        return Delimited(_blanks_as_tabs(content, texts), "\t")
    return Delimited(content, separator)


def as_utf8(content: bytes, encoding: str = "") -> bytes:
    encoding = encoding or detect_encoding(content)
    if not (encoding == "utf-8" and content.isascii()):
        content = decode_text(content, encoding).encode(errors="replace")
    content = content.rstrip(b"\x1a").replace(b"\0", b"")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content


def split_rows(texts: Iterator[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line, counted from 1, and its cells. A stray quote spoils only its own line."""
    ahead: list[str] = []
    number = 1
    while (text := ahead.pop(0) if ahead else next(texts, None)) is not None:
        spanned = 1
        if text.count('"') % 2 and re.search(f'(?:^|{re.escape(separator)}) *"', text):
            ahead.extend(islice(texts, _MOST_LINES_IN_A_ROW - len(ahead)))
            spanned += _continuation(ahead, separator)
            text = "\n".join([text, *ahead[: spanned - 1]]) if spanned > 1 else text.replace('"', "")
            del ahead[: spanned - 1]
        yield number, [cell.strip() for cell in _cells(text, separator)]
        number += spanned


def check_line_length(length: int) -> None:
    if length > MAX_LINE_BYTES:
        raise LimitError(
            f"A line is past the fixed limit of {MAX_LINE_BYTES:,} bytes. Give a table with a row a line."
        )


def _continuation(ahead: list[str], separator: str) -> int:
    """How many more lines a quoted cell takes, or 0 if it is never closed."""
    closing = re.compile(f'(?:[^"]|"")*+" *(?:{re.escape(separator)}|$)')
    for count, text in enumerate(ahead, 1):
        if text.count('"') % 2:
            return count if closing.match(text) else 0
    return 0


def _cells(text: str, separator: str) -> list[str]:
    if '"' not in text:
        return text.split(separator)
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=separator != " "))
    except (csv.Error, ValueError):
        return text.replace('"', "").split(separator)


def _text_lines(content: bytes) -> Iterator[str]:
    start = 0
    while start < len(content):
        end = content.find(b"\n", start)
        end = len(content) if end < 0 else end
        check_line_length(end - start)
        yield content[start:end].decode(errors="replace")
        start = end + 1


def _separator(texts: list[str]) -> str:
    """The one that most lines have. A comma comes last, as it may be the numbers' decimal mark."""
    texts = [text for text in texts if not text.startswith("#")] or texts
    having = {each: sum(each in text for text in texts) for each in _SEPARATORS}
    most = max(having.values())
    spaced = sum(" " in text.strip() for text in texts)
    only_in_numbers = not any(re.search(r"(?<!\d),|,(?!\d)", text) for text in texts[-HEAD_LINES:])
    if spaced > 2 * most or (spaced > most == having[","] and only_in_numbers):
        return " "
    return next(each for each in _SEPARATORS if having[each] >= 0.7 * most) if most else ","


def _blanks_as_tabs(content: bytes, texts: list[str]) -> bytes:
    def agreement(blanks: bytes) -> int:
        counts = Counter(
            len(re.findall(blanks, _QUOTED.sub("q", text).strip("# ").encode())) for text in texts
        )
        count, lines = counts.most_common(1)[0]
        return lines if count else 0

    blanks = max(_BLANKS, key=agreement)
    if agreement(blanks) < len(texts) and not any(re.search(r"\d +[-+]?\d", text) for text in texts):
        return content  # One column of words.
    content = re.sub(rb"(?m)^ +| +$|(?<=^#) +", b"", content)
    if b'"' not in content:
        return re.sub(blanks, b"\t", content)
    return re.sub(rb'("[^"\n]*")|' + blanks, lambda found: found[1] or b"\t", content)
