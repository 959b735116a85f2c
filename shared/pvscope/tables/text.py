"""Read delimited text: detect its encoding and its separator, and split it into rows.

Code pages are guessed here because a table may have just one non-ASCII word, which is too little for the
detectors that are made for prose.
"""

# ruff: noqa: RUF001

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from math import log

from pvscope.errors import InputError, LimitError
from pvscope.tables.lines import HEAD_LINES, MAX_LINE_BYTES, Line, check_width

_SEPARATORS = ("\t", ";", "|", ",")
_SEPARATOR_DECLARATION = re.compile(rb'\s*"?sep=([ -~\t])"?[,;\t ]*\n', re.I)  # Excel's "sep=;" line.
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_QUOTED = re.compile(r'"[^"]*"')
_SAMPLED_BYTES = 1 << 18
_MAX_CONTINUATION_LINES = 20
# Candidate separators for a table that is laid out with spaces. The last keeps a date and its time together.
_BLANK_SEPARATORS = (rb" {2,}", rb" +(?![ (\[])", rb" {2,}(?![ (\[])| (?![ (\[]|\d\d?:\d\d|[AP]M\b)")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NON_ASCII_PIECE = re.compile(rb"[\x80-\xff][^\r\n]{0,200}")
_SEARCHED_BYTES, _SAMPLED_PIECES = 1 << 22, 200

_WESTERN = ("cp1252", "cp850", "mac_roman")
_COMMON_IN_THE_WEST = frozenset("°º²³µäöüÄÖÜßáéíóúñàèìòùçêãõåæøÅÆØ€–’\xa0")
_SIGNS = "°℃№²（）－–\xa0"
# For each alphabetic code page, its commonest letters and its other letters.
_ALPHABETS = {
    "cp1251": ("оеаинтсрвлкмду", "пяыьгзбчйхжшюцщэфъёіїєґ"),
    "cp1253": ("αοιετσνηρκάίόςμ", "υπλωδγχθφβξζψέήύώϊ"),
    "cp1250": ("łóśżęąčšžříěáéý", "ćńźůťďňőűăşţöüú"),
    "cp1254": ("ışğüçö", "âîû"),
}
# For each East Asian code page, the byte range of everyday characters, and those commonest in headers.
_HAN = "电電站温溫度时時间間日期组組件板光伏太阳陽能功率风風速辐照屋顶区號号逆变器发發一二东南西北山大中"
_SCRIPTS = {
    "gb18030": ((0xB0A1, 0xD7F9), _HAN),
    "big5": ((0xA440, 0xC67E), _HAN),
    "cp932": ((0x889F, 0x9872), _HAN + "気射量根刻" + "".join(map(chr, range(0x3041, 0x30FD)))),
    "cp949": (
        (0xB0A1, 0xC8FE),
        "이다의는에하고가지기로사서리자도대시인수일전정상부발소양태광온모듈풍속량동호간력터",
    ),
}
# The rough probability of a single character of each kind.
_COMMON_LETTER, _LETTER, _COMMON_CHARACTER, _CHARACTER, _RARE = 0.055, 0.015, 0.01, 2e-4, 1e-6


@dataclass(frozen=True)
class Delimited:
    content: bytes  # UTF-8, with "\n" as the only line ending.
    separator: str

    def lines(self) -> Iterator[Line]:
        declared = _SEPARATOR_DECLARATION.match(self.content)
        for number, cells in split_rows(_text_lines(self.content), self.separator):
            if any(cells) and not (declared and number <= declared[0].count(b"\n")):
                check_width(len(cells))
                yield Line(number, cells)


def as_delimited(content: bytes) -> Delimited:
    """Detect the separator of the output of `as_utf8`. Columns that are aligned with spaces get tabs."""
    sample = content[:_SAMPLED_BYTES]
    if len(_CONTROL.findall(sample)) > 2 + len(sample) / 100:
        raise InputError("The file is no table. Give CSV or other text, a workbook or Parquet.")
    if declared := _SEPARATOR_DECLARATION.match(content):
        return Delimited(content, declared[1].decode())
    texts = [text for text in islice(_text_lines(content), 2 * HEAD_LINES) if text.strip()]
    separator = _detect_separator([_QUOTED.sub("q", text) for text in texts])
    if separator == " ":
        return Delimited(_blanks_as_tabs(content, texts), "\t")
    return Delimited(content, separator)


def as_utf8(content: bytes, encoding: str = "") -> bytes:
    """Convert text to UTF-8 with line feeds as line endings, and without NUL bytes."""
    encoding = encoding or detect_encoding(content)
    if not (encoding == "utf-8" and content.isascii()):
        content = decode_text(content, encoding).encode(errors="replace")
    content = content.rstrip(b"\x1a").replace(b"\0", b"")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content


def split_rows(texts: Iterator[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's first line number, from 1, and its cells. A stray quote affects only its own line."""
    ahead: list[str] = []
    number = 1
    while (text := ahead.pop(0) if ahead else next(texts, None)) is not None:
        spanned = 1
        if text.count('"') % 2 and re.search(f'(?:^|{re.escape(separator)}) *"', text):
            ahead.extend(islice(texts, _MAX_CONTINUATION_LINES - len(ahead)))
            spanned += _count_continuation_lines(ahead, separator)
            text = "\n".join([text, *ahead[: spanned - 1]]) if spanned > 1 else text.replace('"', "")
            del ahead[: spanned - 1]
        yield number, [cell.strip() for cell in _split_cells(text, separator)]
        number += spanned


def check_line_length(length: int) -> None:
    if length > MAX_LINE_BYTES:
        raise LimitError(
            f"A line is past the fixed limit of {MAX_LINE_BYTES:,} bytes. Give a table with a row a line."
        )


def decode_text(content: bytes, encoding: str = "") -> str:
    """Decode text, and remove byte-order marks and the padding that loggers leave at the end."""
    text = content.decode(encoding or detect_encoding(content), "replace")
    return text.replace("\ufeff", "").rstrip("\0\x1a")


def detect_encoding(content: bytes) -> str:
    """Detect the encoding by its byte-order mark, UTF-16's zero bytes, valid UTF-8, or else a guess."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:256]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) / 4:
            return encoding
    if content.isascii():
        return "utf-8"
    found = list(islice(_NON_ASCII_PIECE.finditer(content, 0, _SEARCHED_BYTES), _SAMPLED_PIECES))
    sample = b"\n".join(match[0] for match in found)
    decoded = [character for character in sample.decode("utf-8", "replace") if not character.isascii()]
    if decoded.count("\ufffd") <= len(decoded) / 4:
        return "utf-8"
    return _guess_code_page(sample)


def _count_continuation_lines(ahead: list[str], separator: str) -> int:
    """Count the further lines that a quoted cell spans, or return 0 if it is never closed."""
    closing = re.compile(f'(?:[^"]|"")*+" *(?:{re.escape(separator)}|$)')
    for count, text in enumerate(ahead, 1):
        if text.count('"') % 2:
            return count if closing.match(text) else 0
    return 0


def _split_cells(text: str, separator: str) -> list[str]:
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


def _detect_separator(texts: list[str]) -> str:
    """Return the separator that most lines have. A comma is tried last, as it may be a decimal mark."""
    texts = [text for text in texts if not text.startswith("#")] or texts
    line_counts = {each: sum(each in text for text in texts) for each in _SEPARATORS}
    most = max(line_counts.values())
    spaced = sum(" " in text.strip() for text in texts)
    only_in_numbers = not any(re.search(r"(?<!\d),|,(?!\d)", text) for text in texts[-HEAD_LINES:])
    if spaced > 2 * most or (spaced > most == line_counts[","] and only_in_numbers):
        return " "
    return next(each for each in _SEPARATORS if line_counts[each] >= 0.7 * most) if most else ","


def _blanks_as_tabs(content: bytes, texts: list[str]) -> bytes:
    """Replace spaces with tabs, using the pattern that gives the most lines the same number of cells."""

    def agreement(blanks: bytes) -> int:
        counts = Counter(
            len(re.findall(blanks, _QUOTED.sub("q", text).strip("# ").encode())) for text in texts
        )
        count, lines = counts.most_common(1)[0]
        return lines if count else 0

    blanks = max(_BLANK_SEPARATORS, key=agreement)
    if agreement(blanks) < len(texts) and not any(re.search(r"\d +[-+]?\d", text) for text in texts):
        return content  # It is a single column of text.
    content = re.sub(rb"(?m)^ +| +$|(?<=^#) +", b"", content)
    if b'"' not in content:
        return re.sub(blanks, b"\t", content)
    return re.sub(rb'("[^"\n]*")|' + blanks, lambda found: found[1] or b"\t", content)


def _guess_code_page(sample: bytes) -> str:
    """Guess the code page. It is a Western one if the non-ASCII bytes mostly stand alone within words."""
    high = bytes(byte for byte in sample if byte >= 0x80)

    def common(encoding: str) -> int:
        return sum(character in _COMMON_IN_THE_WEST for character in high.decode(encoding, "replace"))

    def fit(encoding: str) -> float:
        units = len(re.findall("[°º][CF]|m²", sample.decode(encoding, "replace")))
        return (common(encoding) + units) * (1.5 if encoding == "cp1252" else 1)

    def share_in_runs(shortest: int) -> float:
        return sum(map(len, re.findall(rb"[\x80-\xff]{%d,}" % shortest, sample))) / len(high)

    best = max(_WESTERN, key=fit)
    if share_in_runs(2) < 0.5 or (common(best) >= 0.8 * len(high) and share_in_runs(3) < 0.5):
        return best
    return max([*_ALPHABETS, *_SCRIPTS], key=lambda encoding: _log_likelihood(sample, encoding))


def _log_likelihood(sample: bytes, encoding: str) -> float:
    probability = _letter_probability if encoding in _ALPHABETS else _character_probability
    total = 0.0
    for word in re.findall(r"[^\0-\x7f]+", sample.decode(encoding, "replace")):
        total += sum(log(_COMMON_LETTER if each in _SIGNS else probability(each, encoding)) for each in word)
        # A wrong code page tends to mix upper and lower case within a word.
        if encoding in _ALPHABETS and not word.istitle() and not word.islower():
            total += log(0.1 if word.isupper() else 1e-3)
    return total


def _letter_probability(letter: str, encoding: str) -> float:
    common, others = _ALPHABETS[encoding]
    if letter.lower() in common:
        return _COMMON_LETTER
    return _LETTER if letter.lower() in others else _RARE**0.5


def _character_probability(character: str, encoding: str) -> float:
    (first, last), common = _SCRIPTS[encoding]
    if character in common:
        return _COMMON_CHARACTER
    return _CHARACTER if first <= int.from_bytes(character.encode(encoding, "replace")) <= last else _RARE
