"""Parses a photo's path, such as "Inverter 1/S2/07_b.jpg", into a zone, inverter, string and position.

The path is read from the outermost folder inwards. Each name is split into tokens, and the tokens are
searched for *mentions* of a level, such as "S2". A bare number is given the next level that is still open.
"""

import re
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple

from pvscope.plant import names
from pvscope.plant.layout import PlaceIndex
from pvscope.plant.names import INVERTER, LEVEL_OF_WORD, NUMBER_WORDS, POSITION, STRING, ZONE, Name, unpadded

# A date with the year first or last, and perhaps a time of day after it.
DATE = re.compile(
    r"(?<!\d)(?:(?:19|20)\d\d([-_. ]?)[01]\d\1[0-3]\d|[0-3]?\d([-.])[0-3]?\d\2(?:19|20)\d\d)"
    r"(?:(?:[t_ -]| at )?[0-2]\d([-_.:]?)[0-5]\d\3[0-5]\d)?(?!\d)"
)
_SUFFIX = re.compile(r"(?:\.(?:jpe?g|png|tiff?|bmp|webp|heic|raw|nef|cr[23]|arw|dng|npy|csv|seq|mp4|mov))+$")
_ANY_SUFFIX = re.compile(r"\.[a-z]{3,4}$")
_COPY_MARK = re.compile(r"\(\d+\)")
_FILLER_WORDS = NUMBER_WORDS | {"el", "ir", "pv", "jpg", "jpeg", "raw", "tif", "tiff", "png"}
_JOINING_WORDS = frozenset(("to", "and", "und", "bis", "e"))
_SEVERAL_NUMBERS = "The numbers in the name can be read in several ways. Mark the position, as in M07_b.jpg."
_FOLDER_OR_FILE = "The folder's number and the file's could each be the position. Name the folder like M07."


class PhotoPath(NamedTuple):
    folders: tuple[str, ...]
    stem: str
    outer: int = 0  # How many of the folders are outer ones: not within the folder that was submitted.


@dataclass
class ParsedPlace:
    """What a path says about a photo's place. `doubt` is a message for the user if it cannot be trusted."""

    names: dict[int, Name] = field(default_factory=dict)
    position: int | None = None
    doubt: str = ""
    from_folders: bool = False


class _Token(NamedTuple):
    text: str
    gap: str  # The separator before the token. It is empty within a word, as for the 7 of M7.
    is_number: bool


class _Mention(NamedTuple):
    level: int
    name: Name
    end: int  # The index of the first token after the mention.
    weak: bool  # Whether it is so short that it may be a coincidence, as in /mnt/s3.


def photo_path(name: str, path: str = "") -> PhotoPath:
    """Split a photo's path into folded names, without the suffix, so a raw file and its JPEG are one photo.

    `name` is the path within the folder that was submitted. `path`, the whole path, adds the outer folders.
    """
    inner, whole = _split(name), _split(path)
    *folders, file = inner or whole or [""]
    outer = whole[: -len(inner)] if inner and whole[-len(inner) :] == inner else []
    if not folders and whole and not outer:  # A video frame's name is not the end of the video's path.
        outer = whole[:-1]
    stem = _SUFFIX.sub("", file)
    return PhotoPath((*outer, *folders), _ANY_SUFFIX.sub("", file) if stem == file else stem, len(outer))


def parse_place(path: PhotoPath, places: PlaceIndex) -> ParsedPlace:
    """Return the place and position that a path names, using `places` to recognise the plant's own names."""
    parser = _PlaceParser(places)
    folders = [_tokenise(folder) for folder in path.folders]
    # The folders of 1/2/07.jpg are an inverter and a string only if the plant has several inverters.
    bare = [len(tokens) == 1 and _is_short_number(tokens[0]) for tokens in folders[path.outer :]]
    numbered = bare[-2:] == [True, True] and sum(bare) == 2 and len(places.spellings[INVERTER]) > 1
    for index, tokens in enumerate(folders):
        parser.read_folder(tokens, index < path.outer, may_be_inverter=numbered and index == len(folders) - 2)
    parser.read_file(_tokenise(path.stem))
    return parser.place


class _PlaceParser:
    def __init__(self, places: PlaceIndex) -> None:
        self.place = ParsedPlace()
        self._places = places
        self._outer_levels: dict[int, bool] = {}  # Whether each level from an outer folder is weak.
        self._bare_folder = ""  # The name of the folder that gave the position, if it is a bare number.
        self._in_file = False

    def read_folder(self, tokens: list[_Token], outer: bool, may_be_inverter: bool) -> None:
        mentions = self._find_mentions(tokens)
        rest = [token for token in tokens if token.text not in _FILLER_WORDS]
        if not mentions and len(rest) == 1 and _is_short_number(rest[0]):
            level = self._next_level() if self._deepest() > ZONE else INVERTER if may_be_inverter else None
            if level is not None and self.place.position is None:
                mentions = [_Mention(level, _name(rest), len(tokens), weak=True)]
                self._bare_folder = rest[0].text if level == POSITION else ""
        if not mentions and rest:  # In /mnt/s3/photos, the unrelated folder shows that s3 is no string.
            self._forget([level for level, weak in self._outer_levels.items() if weak])
        for mention in mentions:
            self._apply(mention, outer)
        if mentions and not outer and _has_second_number(tokens[mentions[-1].end :]):
            self.place.doubt = "A folder's name has more numbers than one place needs. Name it like String 2."

    def read_file(self, tokens: list[_Token]) -> None:
        place, self._in_file = self.place, True
        place.from_folders = bool(place.names) or place.position is not None
        mentions = self._find_mentions(tokens)
        for mention in mentions:
            self._apply(mention, outer=False)
        if positions := [mention for mention in mentions if mention.level == POSITION]:
            self._check_after_position(tokens[positions[-1].end - 1 :])
            return
        start = mentions[-1].end if mentions else 0
        rest = [token for token in tokens[start:] if token.text not in _FILLER_WORDS]
        if not rest or not _is_short_number(rest[0]):
            return
        if place.position is None:
            self._read_bare_numbers(rest)
        elif self._bare_folder and not _is_shot_of(self._bare_folder, rest[0].text):
            place.doubt = place.doubt if int(rest[0].text) == place.position else _FOLDER_OR_FILE

    def _find_mentions(self, tokens: list[_Token]) -> list[_Mention]:
        """Find the mentions in one folder or file name, from left to right.

        After the first word that is neither a mention nor a filler, a mention needs its level word, and
        must start a word. So "a3f9m7" has no module 7.
        """
        mentions: list[_Mention] = []
        index, deepest, in_prefix = 0, self._deepest(), True
        while index < len(tokens):
            mention = self._with_level_word(tokens, index) if tokens[index].gap or in_prefix else None
            if not mention and in_prefix:
                mention = self._without_level_word(tokens, index, deepest)
            if mention:
                mentions.append(mention)
                deepest = max(deepest, mention.level)
            in_prefix = bool(mention) or (in_prefix and tokens[index].text in _FILLER_WORDS)
            index = mention.end if mention else index + 1
        return mentions

    def _with_level_word(self, tokens: list[_Token], index: int) -> _Mention | None:
        """Read a mention such as "S2", "Inverter No. 1" or "String East" that starts at `index`."""
        word, start = tokens[index].text, index + 1
        level, weak = LEVEL_OF_WORD.get(word), len(word) == 1
        if start + 1 < len(tokens) and tokens[start + 1].is_number and tokens[start].text in NUMBER_WORDS:
            start += 1
        if level is None or start == len(tokens):
            return None
        first = tokens[start]
        if level == POSITION:
            # M7b is a second shot of module 7, but M3T and M30T are drones.
            if weak and _attached_word(tokens, start + 1) not in ("", "a", "b", "c", "d"):
                return None
            is_position = first.is_number and len(first.text) <= names.MAX_POSITION_DIGITS + (not weak)
            return _Mention(level, _name([first]), start + 1, weak) if is_position else None
        end = self._end_of_known_name(tokens, start, level)
        if first.is_number:
            end = max(end, _end_of_number(tokens, start, self._in_file))
        elif not end and not weak and not self._in_file and level != ZONE:
            end = start + 1 if self._places.has_word_names[level] or len(first.text) == 1 else 0
        return _Mention(level, _name(tokens[start:end]), end, weak) if end else None

    def _without_level_word(self, tokens: list[_Token], index: int, deepest: int) -> _Mention | None:
        """Read one of the plant's own names, such as "North", for a level below `deepest`."""
        if tokens[index].is_number:
            return None
        for level in range(deepest + 1, POSITION):
            if end := self._end_of_known_name(tokens, index, level):
                weak = sum(len(token.text) for token in tokens[index:end]) < 3
                mention = _Mention(level, _name(tokens[index:end]), end, weak)
                # What follows must fit too: "A copy" is not zone A, and "North East" is not zone North.
                if (
                    end == len(tokens)
                    or tokens[end].text in _FILLER_WORDS
                    or tokens[end].text in LEVEL_OF_WORD
                ):
                    return mention
                needs_level = self._in_file and level + 1 < POSITION and self._places.spellings[level + 1]
                if tokens[end].is_number and not needs_level:
                    return mention if tokens[end].gap else None
                if any(self._end_of_known_name(tokens, end, lower) for lower in range(level + 1, POSITION)):
                    return mention
        return None

    def _end_of_known_name(self, tokens: list[_Token], start: int, level: int) -> int:
        """Return the end of the longest of the plant's names that begins at `start`, or 0 if none does."""
        ends = range(min(len(tokens), start + self._places.max_name_tokens), start, -1)
        return next((end for end in ends if _name(tokens[start:end]) in self._places.spellings[level]), 0)

    def _apply(self, mention: _Mention, outer: bool) -> None:
        """Record a mention. It overrides what outer folders said, but must agree with the inner ones."""
        level, place = mention.level, self.place
        if level == ZONE and not self._places.spellings[ZONE]:
            return
        self._forget([each for each in self._outer_levels if each >= level])
        before: Name | None
        if level == POSITION:
            before = None if place.position is None or self._bare_folder else (str(place.position),)
            place.position = int(mention.name[0])
        else:
            before = place.names.get(level)
            if before is None and not self._in_file:  # The M2 of M2/INV1/S2 was not a position.
                place.position, self._bare_folder = None, ""
            place.names[level] = mention.name
        if before not in (None, mention.name):
            what = names.LEVEL_NAMES[level]
            place.doubt = f"The path names more than one {what}. Correct the name that is wrong."
        if outer:
            self._outer_levels[level] = mention.weak

    def _read_bare_numbers(self, tokens: list[_Token]) -> None:
        """Read a position from tokens that start with a number.

        Accepts 07, 07_b and 07_2 (a second shot), and also 2_07 or 1_2_07 within string 2 of inverter 1.
        """
        numbers = [token.text for token in takewhile(lambda token: token.is_number, tokens)]
        after, known = tokens[len(numbers) :], self.place.names
        if after and not after[0].gap and after[0].text not in tuple("abcdefgh"):
            del numbers[-1]  # It has a unit, as in 30s, and not a shot letter.
        if not numbers:
            return
        above = [".".join(known[level]) for level in (INVERTER, STRING) if level in known]
        leading = [unpadded(number) for number in numbers[:-1]]
        if len(numbers[-1]) > names.MAX_POSITION_DIGITS or _joins_another_number(after):
            self.place.doubt = _SEVERAL_NUMBERS
        elif not leading:  # In 1_IMG_0249 on inverter 1, the 1 may only repeat the inverter.
            has_counter = any(token.is_number and not _is_short_number(token) for token in after)
            self._set_position(numbers[0], sure=not (has_counter and unpadded(numbers[0]) in above))
        elif len(leading) == 1 and _is_shot_of(*numbers) and tokens[1].gap in ("_", "-", " "):
            self._set_position(numbers[0], sure=not _is_span(tokens[0], tokens[1]))
        elif len(leading) == 1 and self._deepest() == INVERTER and self._next_level() == STRING:
            known[STRING] = (leading[0],)
            self._set_position(numbers[1], sure=len(numbers[1]) > 1)
        else:
            repeats_place = STRING in known and above[-len(leading) :] == leading
            last_stands_out = len(numbers[-1]) > len(numbers[-2]) or len(leading) > 1
            self._set_position(numbers[-1], sure=repeats_place and last_stands_out)

    def _check_after_position(self, tokens: list[_Token]) -> None:
        """Check what follows a marked position, whose number is the first token.

        M7_2 is a second shot, but M7-8 may be two modules, and Module 2.07 a string and a position.
        """
        position, *after = tokens
        if _has_second_number(after):
            is_string = self.place.names.get(STRING) in (None, _name([position]))
            if _is_span(position, after[0]) or after[0].gap == "." or (is_string and len(after[0].text) > 1):
                self.place.doubt = _SEVERAL_NUMBERS
        elif _joins_another_number(after):
            self.place.doubt = _SEVERAL_NUMBERS

    def _set_position(self, number: str, sure: bool) -> None:
        if sure:
            self.place.position = int(number)
        else:
            self.place.doubt = _SEVERAL_NUMBERS

    def _forget(self, levels: list[int]) -> None:
        """Discard what outer folders said about these levels."""
        for level in levels:
            del self._outer_levels[level]
            self.place.names.pop(level, None)
            if level == POSITION:
                self.place.position, self._bare_folder = None, ""

    def _deepest(self) -> int:
        """Return the lowest level that has a name so far, or -1 if none has."""
        return max(self.place.names, default=-1)

    def _next_level(self) -> int:
        """Return the level that a bare number would give next."""
        return STRING if self._deepest() < STRING and self._places.spellings[STRING] else POSITION


def _split(path: str) -> list[str]:
    parts: list[str] = []
    for part in names.fold_text(path).replace("\\", "/").split("/"):
        if part == "..":
            del parts[-1:]
        elif part.strip() not in ("", "."):
            parts.append(part.strip())
    return parts


def _tokenise(name: str) -> list[_Token]:
    """Split a folder or file name into words and numbers, leaving out dates and the "(2)" of a copy."""
    name = _COPY_MARK.sub(" ", DATE.sub(" ", name))
    tokens, end = [], 0
    for found in names.TOKEN.finditer(name):
        tokens.append(_Token(found[0], name[end : found.start()] if end else " ", names.is_number(found[0])))
        end = found.end()
    return tokens


def _end_of_number(tokens: list[_Token], start: int, in_file: bool) -> int:
    """Return the end of a name such as 2, 1.2 or 2b. The last number of S2.07.jpg is left as the position."""
    end = start + 1
    while end < len(tokens) and tokens[end].gap == "." and tokens[end].is_number:
        if in_file and not any(token.is_number for token in tokens[end + 1 :]):
            break
        end += 1
    attached = _attached_word(tokens, end)
    starts_another = attached in LEVEL_OF_WORD and end + 1 < len(tokens)
    return end + 1 if attached and not starts_another else end


def _attached_word(tokens: list[_Token], index: int) -> str:
    return tokens[index].text if index < len(tokens) and not tokens[index].gap else ""


def _name(tokens: list[_Token]) -> Name:
    return tuple(unpadded(token.text) for token in tokens)


def _is_short_number(token: _Token) -> bool:
    return token.is_number and len(token.text) <= names.MAX_POSITION_DIGITS


def _has_second_number(after: list[_Token]) -> bool:
    """Return whether a number comes next that is neither a camera's counter nor a setting such as 8A."""
    return bool(after) and _is_short_number(after[0]) and not _attached_word(after, 1)


def _joins_another_number(after: list[_Token]) -> bool:
    return len(after) > 1 and after[0].text in _JOINING_WORDS and after[1].is_number


def _is_shot_of(position: str, shot: str) -> bool:
    """Return whether two numbers look like a position and the number of a shot, as in 07_2."""
    return len(position) > 1 and len(shot) == 1


def _is_span(first: _Token, second: _Token) -> bool:
    """Return whether two numbers may be two positions, as in 7+8 or 7-8."""
    joiner = second.gap.strip()
    return joiner in ("+", "&", ",") or (joiner == "-" and int(second.text) > int(first.text))
