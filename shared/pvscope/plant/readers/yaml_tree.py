"""Parses YAML into a tree of plain text with line numbers, so a serial like 0012 or `no` stays as typed."""

import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from pvscope.plant.where import Where, quoted

_MAX_DEPTH = 20
_MAX_ALIASED_VALUES = 1_000_000  # Guards against a "billion laughs" file, whose aliases multiply.
_NULLS = frozenset(("", "~", "null", "Null", "NULL"))
_HARMLESS_TAGS = {None, "!", *(f"tag:yaml.org,2002:{tag}" for tag in ("str", "int", "float", "map", "seq"))}
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ufffe\uffff]")
_TAB_INDENT = re.compile(r"^ *\t[ \t]*[^\s#]", re.MULTILINE)
_TYPOGRAPHY = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2028": " ", "\u2029": " ", "\u200b": ""})


@dataclass(slots=True)
class Text:
    """A scalar. YAML's null becomes empty text."""

    text: str
    line: int


@dataclass(slots=True)
class Items:
    """A sequence."""

    line: int
    items: list["Node"] = field(default_factory=list)


@dataclass(slots=True)
class Pairs:
    """A mapping, in the order of the file."""

    line: int
    pairs: list[tuple[Text, "Node"]] = field(default_factory=list)


Node = Text | Items | Pairs


def parse_yaml(text: str) -> Node:
    """Parse one YAML or JSON document. A syntax error becomes an `InputError` with the line and a remedy."""
    text = re.sub(r"\r+\n?", "\n", text).translate(_TYPOGRAPHY)
    text = re.sub(r"(?m)^```\w*$", "", text)  # Drop Markdown fences that were pasted from a web page.
    if control := _CONTROL.search(text):
        raise _line_of(text, control).fault(
            "There is a control character. Save the file as plain text in UTF-8."
        )
    if text.lstrip().startswith("{"):  # JSON, which may be indented with tabs.
        text = text.replace("\t", " ")
    elif tab := _TAB_INDENT.search(text):
        raise _line_of(text, tab).fault(
            "The line is indented with a tab, which YAML forbids. Indent with spaces."
        )
    try:
        return _build_tree(yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader)))
    except yaml.MarkedYAMLError as error:
        raise _syntax_fault(error, text) from None


def _build_tree(events: Any) -> Node:
    """Build the tree from parser events, because PyYAML's own composer recurses without a limit."""
    document = Items(1)
    stack: list[tuple[Items, Any, int]] = [(document, None, 0)]  # Node, anchor, values before it.
    anchors: dict[str, tuple[Node, int]] = {}  # Each anchored node, and the number of values in it.
    items, values, aliased = document.items, 0, 0
    for event in events:
        kind, line = type(event), event.start_mark.line + 1
        if getattr(event, "tag", None) not in _HARMLESS_TAGS:
            raise Where(line).fault("A value begins with !, which YAML reads as a tag. Put it in quotes.")
        if kind is yaml.ScalarEvent:
            value = event.value
            items.append(Text("" if value in _NULLS and not event.style else value.strip(), line))
            values += 1
            if event.anchor:
                anchors[event.anchor] = (items[-1], 1)
        elif kind is yaml.MappingStartEvent or kind is yaml.SequenceStartEvent:
            if len(stack) > _MAX_DEPTH:
                raise Where(line).past_limit(
                    f"The nesting is past the fixed limit of {_MAX_DEPTH}. Flatten it."
                )
            stack.append((Items(line), event.anchor, values))
            items, values = stack[-1][0].items, values + 1
        elif kind is yaml.MappingEndEvent or kind is yaml.SequenceEndEvent:
            closed, anchor, before = stack.pop()
            items = stack[-1][0].items
            items.append(_pairs(closed) if kind is yaml.MappingEndEvent else closed)
            if anchor:
                anchors[anchor] = (items[-1], values - before)
        elif kind is yaml.AliasEvent:
            if event.anchor not in anchors:
                raise Where(line).fault(f"Nothing above is marked &{event.anchor}. Mark it, or use quotes.")
            node, size = anchors[event.anchor]
            items.append(node)
            values, aliased = values + size, aliased + size
            if aliased > _MAX_ALIASED_VALUES:
                raise Where(line).past_limit(
                    f"Aliases repeat more than the fixed limit of {_MAX_ALIASED_VALUES:,} values. Use counts."
                )
    filled = [node for node in document.items if not isinstance(node, Text) or node.text]
    if len(filled) > 1:
        raise Where(filled[1].line).fault("A second document begins. Remove the --- above it.")
    return filled[0] if filled else Text("", 1)


def _pairs(flat: Items) -> Pairs:
    """Pair up a mapping's alternating keys and values, applying YAML's merge key (<<)."""
    own: dict[str, tuple[Text, Node]] = {}
    merged: dict[str, tuple[Text, Node]] = {}
    for key, value in zip(flat.items[::2], flat.items[1::2], strict=True):
        if not isinstance(key, Text):
            raise Where(key.line).fault("A list or a block stands where a key should. Write key: value.")
        if key.text == "<<":
            for source in value.items[::-1] if isinstance(value, Items) else [value]:
                if not isinstance(source, Pairs):
                    raise Where(key.line).fault("<< takes a block of keys. Name one with *.")
                merged |= {pair[0].text: pair for pair in source.pairs}
        elif key.text in own:
            raise Where(key.line).fault(
                f"{quoted(key.text)} is already given on line {own[key.text][0].line}. Keep one of the two."
            )
        else:
            own[key.text] = (key, value)
    return Pairs(flat.line, list((merged | own).values()))


def _line_of(text: str, found: re.Match[str]) -> Where:
    return Where(text.count("\n", 0, found.start()) + 1)


def _syntax_fault(error: yaml.MarkedYAMLError, text: str) -> Exception:
    context = error.context or ""
    # The parser notices an unclosed bracket or quote only further down, so report the line that opens it.
    opened = any(words in context for words in ("simple key", "quoted scalar", "flow"))
    mark = error.context_mark if opened else error.problem_mark
    lines = text.split("\n")
    number = min(mark.line + 1 if mark else 1, len(lines))
    remedy = "Check its indentation, put a space after the key's colon, and quote a value that has a colon."
    if opened and "simple key" not in context:
        remedy = "Close the bracket or quote that opens here, and put commas between the items."
    elif number > 1 and re.fullmatch(r"\s*\w[^:#]*(:\S.*)?", lines[number - 2]):
        number -= 1  # The real fault is the key above, which lacks its colon or the space after it.
    return Where(number).fault(
        f"{quoted(lines[number - 1].strip())} is not valid YAML ({error.problem}). {remedy}"
    )
