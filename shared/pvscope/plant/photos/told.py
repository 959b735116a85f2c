"""The place that a photo's folders and file name tell, read from the outermost folder inwards."""

from dataclasses import dataclass, field
from itertools import takewhile

from pvscope.plant.names import INVERTER, LEVEL_NAMES, POSITION, STRING, ZONE, Name, unpadded
from pvscope.plant.photos.mentions import MOST_POSITION_DIGITS, PLAIN_WORDS, Mention, find_mentions
from pvscope.plant.photos.paths import PhotoPath, Token, tokens_of
from pvscope.plant.places import Places

_JOINING_WORDS = frozenset(("to", "and", "und", "bis", "e"))
_SEVERAL_NUMBERS = "The numbers in the name can be read in several ways. Mark the position, as in M07_b.jpg."


_FOLDER_OR_FILE = "The folder's number and the file's could each be the position. Name the folder like M07."


@dataclass
class Told:
    names: dict[int, Name] = field(default_factory=dict)
    position: int | None = None
    doubt: str = ""
    """Why the path cannot be trusted."""
    by_folders: bool = False


def read_place(path: PhotoPath, places: Places) -> Told:
    reader = _Reader(places)
    parts = [tokens_of(folder) for folder in path.folders]
    # Two bare numbers are an inverter and a string only where there are inverters to tell apart.
    bare = [len(tokens) == 1 and _is_short_number(tokens[0]) for tokens in parts[path.outer :]]
    numbered = bare[-2:] == [True, True] and sum(bare) == 2 and len(places.spellings[INVERTER]) > 1
    for index, tokens in enumerate(parts):
        reader.folder(tokens, index < path.outer, may_be_inverter=numbered and index == len(parts) - 2)
    reader.file(tokens_of(path.stem))
    return reader.told


class _Reader:
    def __init__(self, places: Places) -> None:
        self.told = Told()
        self._places = places
        # The levels that only a folder above the batch has named, each with whether that may be chance.
        self._outer: dict[int, bool] = {}
        self._bare_folder = ""
        self._in_file = False

    def folder(self, tokens: list[Token], outer: bool, may_be_inverter: bool) -> None:
        mentions = find_mentions(tokens, self._places, self._deepest(), is_file=False)
        rest = [token for token in tokens if token.text not in PLAIN_WORDS]
        if not mentions and len(rest) == 1 and _is_short_number(rest[0]):
            level = self._next_level() if self._deepest() > ZONE else INVERTER if may_be_inverter else None
            if level is not None and self.told.position is None:
                mentions = [Mention(level, (unpadded(rest[0].text),), len(tokens), True)]
                self._bare_folder = rest[0].text if level == POSITION else ""
        if not mentions and rest:
            self._forget([level for level, slight in self._outer.items() if slight])
        for mention in mentions:
            self._take(mention, outer)
        if mentions and not outer and _has_second_number(tokens[mentions[-1].end :]):
            self.told.doubt = "A folder's name has more numbers than one place needs. Name it like String 2."

    def file(self, tokens: list[Token]) -> None:
        self._in_file = True
        self.told.by_folders = bool(self.told.names) or self.told.position is not None
        mentions = find_mentions(tokens, self._places, self._deepest(), is_file=True)
        for mention in mentions:
            self._take(mention, outer=False)
        marked = [mention for mention in mentions if mention.level == POSITION]
        if marked:
            self._check_after_position(tokens[marked[-1].end - 1 :])
            return
        rest = [
            token for token in tokens[mentions[-1].end if mentions else 0 :] if token.text not in PLAIN_WORDS
        ]
        numbers = [token.text for token in takewhile(lambda token: token.is_number, rest)]
        if not numbers or len(numbers[0]) > MOST_POSITION_DIGITS:
            return
        if self.told.position is None:
            self._take_bare(numbers, rest)
        elif self._bare_folder and not _is_shot_of(self._bare_folder, numbers[0]):
            self.told.doubt = self.told.doubt if int(numbers[0]) == self.told.position else _FOLDER_OR_FILE

    def _take(self, mention: Mention, outer: bool) -> None:
        level, told = mention.level, self.told
        if level == ZONE and not self._places.spellings[ZONE]:
            return
        self._forget([each for each in self._outer if each >= level])
        before = told.names.get(level) if level < POSITION else None
        if level == POSITION:
            before = None if told.position is None or self._bare_folder else (str(told.position),)
            told.position = int(mention.name[0])
        else:
            if before is None and not self._in_file:  # What came above its string was no position.
                told.position, self._bare_folder = None, ""
            told.names[level] = mention.name
        if before not in (None, mention.name):
            told.doubt = f"The path names more than one {LEVEL_NAMES[level]}. Correct the name that is wrong."
        if outer:
            self._outer[level] = mention.slight

    def _take_bare(self, numbers: list[str], rest: list[Token]) -> None:
        """Takes 07, 07_b and 07_2, and also 2_07 or 1_2_07 in string 2 of inverter 1."""
        after = rest[len(numbers) :]
        if after and not after[0].gap and after[0].text not in tuple("abcdefgh"):
            numbers = numbers[:-1]  # A number with a unit, such as 30s.
        own = [".".join(self.told.names[level]) for level in (INVERTER, STRING) if level in self.told.names]
        lead = [unpadded(number) for number in numbers[:-1]]
        if not numbers:
            return
        if len(numbers[-1]) > MOST_POSITION_DIGITS or _names_more(after):
            self.told.doubt = _SEVERAL_NUMBERS
        elif not lead:
            has_counter = any(token.is_number and not _is_short_number(token) for token in after)
            self._position(numbers[0], sure=not (has_counter and unpadded(numbers[0]) in own))
        elif len(lead) == 1 and _is_shot_of(*numbers) and rest[1].gap in ("_", "-", " "):
            self._position(numbers[0], sure=not _is_span(rest[0], rest[1]))
        elif len(lead) == 1 and self._deepest() == INVERTER and self._next_level() == STRING:
            self.told.names[STRING] = (lead[0],)
            self._position(numbers[1], sure=len(numbers[1]) > 1)
        else:
            padded_more = len(numbers[-1]) > len(numbers[-2]) or len(lead) > 1
            self._position(
                numbers[-1], sure=padded_more and STRING in self.told.names and own[-len(lead) :] == lead
            )

    def _check_after_position(self, tokens: list[Token]) -> None:
        """M7_2 is a second shot, but M7-8 may be two modules, and Module 2.07 a string and a position."""
        position, *after = tokens
        if _has_second_number(after):
            is_string = (unpadded(position.text),) == self.told.names.get(STRING, (unpadded(position.text),))
            if _is_span(position, after[0]) or after[0].gap == "." or (is_string and len(after[0].text) > 1):
                self.told.doubt = _SEVERAL_NUMBERS
        elif _names_more(after):
            self.told.doubt = _SEVERAL_NUMBERS

    def _position(self, number: str, sure: bool) -> None:
        if sure:
            self.told.position = int(number)
        else:
            self.told.doubt = _SEVERAL_NUMBERS

    def _forget(self, levels: list[int]) -> None:
        for level in levels:
            del self._outer[level]
            self.told.names.pop(level, None)
            if level == POSITION:
                self.told.position, self._bare_folder = None, ""

    def _deepest(self) -> int:
        return max(self.told.names, default=-1)

    def _next_level(self) -> int:
        return STRING if self._deepest() < STRING and self._places.spellings[STRING] else POSITION


def _is_short_number(token: Token) -> bool:
    return token.is_number and len(token.text) <= MOST_POSITION_DIGITS


def _has_second_number(after: list[Token]) -> bool:
    """One that is neither a camera's counter nor a setting such as 8A."""
    return bool(after) and _is_short_number(after[0]) and not (len(after) > 1 and not after[1].gap)


def _names_more(after: list[Token]) -> bool:
    return len(after) > 1 and after[0].text in _JOINING_WORDS and after[1].is_number


def _is_shot_of(position: str, shot: str) -> bool:
    return len(position) > 1 and len(shot) == 1


def _is_span(first: Token, second: Token) -> bool:
    joiner = second.gap.strip()
    return joiner in ("+", "&", ",") or (joiner == "-" and int(second.text) > int(first.text))
