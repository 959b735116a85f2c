"""Which code page a few words beyond ASCII are in.

A table may have one such word, which is too little for detectors that are made for prose.
"""

# ruff: noqa: RUF001

import re
from math import log

_WESTERN = ("cp1252", "cp850", "mac_roman")
_COMMON_IN_THE_WEST = frozenset("°º²³µäöüÄÖÜßáéíóúñàèìòùçêãõåæøÅÆØ€–’\xa0")
_SIGNS = "°℃№²（）－–\xa0"
# The commonest letters of each alphabet, and its others.
_ALPHABETS = {
    "cp1251": ("оеаинтсрвлкмду", "пяыьгзбчйхжшюцщэфъёіїєґ"),
    "cp1253": ("αοιετσνηρκάίόςμ", "υπλωδγχθφβξζψέήύώϊ"),
    "cp1250": ("łóśżęąčšžříěáéý", "ćńźůťďňőűăşţöüú"),
    "cp1254": ("ışğüçö", "âîû"),
}
# The bytes of each script's everyday characters, and the commonest of them in names and headers.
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
# Roughly how likely one character of each kind is.
_COMMON_LETTER, _LETTER, _COMMON_CHARACTER, _CHARACTER, _STRAY = 0.055, 0.015, 0.01, 2e-4, 1e-6


def code_page(sample: bytes) -> str:
    """The Western code pages go first: in them, few letters of a word are beyond ASCII."""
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
    chance = _letter_chance if encoding in _ALPHABETS else _character_chance
    total = 0.0
    for word in re.findall(r"[^\0-\x7f]+", sample.decode(encoding, "replace")):
        total += sum(log(_COMMON_LETTER if each in _SIGNS else chance(each, encoding)) for each in word)
        if encoding in _ALPHABETS and not word.istitle() and not word.islower():
            total += log(0.1 if word.isupper() else 1e-3)
    return total


def _letter_chance(letter: str, encoding: str) -> float:
    common, others = _ALPHABETS[encoding]
    return (
        _COMMON_LETTER if letter.lower() in common else _LETTER if letter.lower() in others else _STRAY**0.5
    )


def _character_chance(character: str, encoding: str) -> float:
    (first, last), common = _SCRIPTS[encoding]
    if character in common:
        return _COMMON_CHARACTER
    return _CHARACTER if first <= int.from_bytes(character.encode(encoding, "replace")) <= last else _STRAY
