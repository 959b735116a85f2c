"""From bytes to text, in whichever encoding they are."""

import codecs
import re
from itertools import islice

from pvscope.tables.code_pages import code_page

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BEYOND_ASCII = re.compile(rb"[\x80-\xff][^\r\n]{0,200}")
_SAMPLED_BYTES, _SAMPLED_PIECES = 1 << 22, 200


def decode_text(content: bytes, encoding: str = "") -> str:
    """The text, without byte-order marks or the padding that loggers leave at the end."""
    text = content.decode(encoding or detect_encoding(content), "replace")
    return text.replace("\ufeff", "").rstrip("\0\x1a")


def detect_encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:256]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) / 4:
            return encoding
    if content.isascii():
        return "utf-8"
    found = list(islice(_BEYOND_ASCII.finditer(content, 0, _SAMPLED_BYTES), _SAMPLED_PIECES))
    sample = b"\n".join(match[0] for match in found)
    as_utf8 = [character for character in sample.decode("utf-8", "replace") if not character.isascii()]
    if as_utf8.count("\ufffd") <= len(as_utf8) / 4:
        return "utf-8"
    return code_page(sample)
