"""The zones, inverters, strings and positions that the name of one folder or file speaks of."""

from typing import NamedTuple

from pvscope.plant.names import LEVEL_OF_WORD, NUMBER_WORDS, POSITION, ZONE, Name, unpadded
from pvscope.plant.photos.paths import Token
from pvscope.plant.places import Places

# Words that say nothing of the place.
PLAIN_WORDS = NUMBER_WORDS | {"el", "ir", "pv", "jpg", "jpeg", "raw", "tif", "tiff", "png"}
MOST_POSITION_DIGITS = 3
_SHOT_LETTERS = ("a", "b", "c", "d")


class Mention(NamedTuple):
    level: int
    name: Name
    end: int
    """The index of the token after it."""
    slight: bool
    """So short that it may be chance, as in /mnt/s3."""


def find_mentions(tokens: list[Token], places: Places, deepest: int, is_file: bool) -> list[Mention]:
    """`deepest` is the lowest level that the folders above have named."""
    mentions: list[Mention] = []
    index, follows = 0, True
    while index < len(tokens):
        mention = None
        if tokens[index].gap or follows:
            mention = _after_its_word(tokens, index, places, is_file)
        if not mention and follows:
            mention = _by_name_alone(tokens, index, places, deepest, is_file)
        if mention:
            mentions.append(mention)
            deepest = max(deepest, mention.level)
        follows = bool(mention) or (follows and tokens[index].text in PLAIN_WORDS)
        index = mention.end if mention else index + 1
    return mentions


def _after_its_word(tokens: list[Token], index: int, places: Places, is_file: bool) -> Mention | None:
    word, start = tokens[index].text, index + 1
    level, slight = LEVEL_OF_WORD.get(word), len(word) == 1
    if start + 1 < len(tokens) and tokens[start].text in NUMBER_WORDS and tokens[start + 1].is_number:
        start += 1
    if level is None or start == len(tokens):
        return None
    first = tokens[start]
    if level == POSITION:
        glued = _glued_word(tokens, start + 1)
        # M3T and M30T are drones.
        if slight and glued and glued not in _SHOT_LETTERS:
            return None
        is_position = first.is_number and len(first.text) <= MOST_POSITION_DIGITS + (not slight)
        return Mention(level, (unpadded(first.text),), start + 1, slight) if is_position else None
    end = _end_of_known_name(tokens, start, places, level)
    if first.is_number:
        end = max(end, _end_of_number(tokens, start, is_file))
    elif not end and not slight and not is_file and level != ZONE:
        end = start + 1 if places.has_words[level] or len(first.text) == 1 else 0
    return Mention(level, _name(tokens[start:end]), end, slight) if end else None


def _by_name_alone(
    tokens: list[Token], index: int, places: Places, deepest: int, is_file: bool
) -> Mention | None:
    if tokens[index].is_number:
        return None
    for level in range(deepest + 1, POSITION):
        if end := _end_of_known_name(tokens, index, places, level):
            slight = sum(len(token.text) for token in tokens[index:end]) < 3
            following = tokens[end] if end < len(tokens) else None
            # The folder "A copy" is not zone A, and "North East" is not zone North.
            if following is None or following.text in PLAIN_WORDS or following.text in LEVEL_OF_WORD:
                return Mention(level, _name(tokens[index:end]), end, slight)
            if following.is_number and not (is_file and level + 1 < POSITION and places.spellings[level + 1]):
                return Mention(level, _name(tokens[index:end]), end, slight) if following.gap else None
            if any(_end_of_known_name(tokens, end, places, lower) for lower in range(level + 1, POSITION)):
                return Mention(level, _name(tokens[index:end]), end, slight)
    return None


def _end_of_known_name(tokens: list[Token], start: int, places: Places, level: int) -> int:
    """Of the longest one, or 0."""
    ends = range(min(len(tokens), start + places.longest_name), start, -1)
    return next((end for end in ends if _name(tokens[start:end]) in places.spellings[level]), 0)


def _end_of_number(tokens: list[Token], start: int, is_file: bool) -> int:
    """String 1.2 and string 2b are not strings 1 and 2. But the last number of S2.07.jpg is a position."""
    end = start + 1
    while end < len(tokens) and tokens[end].gap == "." and tokens[end].is_number:
        if is_file and not any(token.is_number for token in tokens[end + 1 :]):
            break
        end += 1
    glued = _glued_word(tokens, end)
    starts_another = glued in LEVEL_OF_WORD and end + 1 < len(tokens)
    return end + 1 if glued and not starts_another else end


def _glued_word(tokens: list[Token], index: int) -> str:
    return tokens[index].text if index < len(tokens) and not tokens[index].gap else ""


def _name(tokens: list[Token]) -> Name:
    return tuple(unpadded(token.text) for token in tokens)
