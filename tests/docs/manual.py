"""The project's Markdown pages, parsed."""

import re
from functools import cache
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
_PATTERNS = ("*.md", "docs/**/*.md", "services/**/*.md", "benchmarks/**/*.md", "deploy/**/*.md")
PAGES = sorted(path.relative_to(ROOT).as_posix() for each in _PATTERNS for path in ROOT.glob(each))


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


@cache
def _tokens(page):
    return MarkdownIt().enable("table").parse(text(page))


def _inline(page):
    return (child for token in _tokens(page) for child in token.children or ())


def blocks(page, *languages):
    """The fenced blocks that are opened with just one of these languages."""
    return [each.content for each in _tokens(page) if each.type == "fence" and each.info in languages]


def named_files(page):
    """The blocks that are opened as `yaml order.yaml`, by that name."""
    fences = (each for each in _tokens(page) if each.type == "fence" and " " in each.info)
    return {each.info.split()[1]: each.content for each in fences}


def code_spans(page):
    return [each.content for each in _inline(page) if each.type == "code_inline"]


def links(page):
    targets = (each for each in _inline(page) if each.type in ("link_open", "image"))
    return [each.attrGet("href") or each.attrGet("src") for each in targets]


def anchors(page):
    """Those that GitHub gives to the headings."""
    tokens = _tokens(page)
    titles = (tokens[at + 1].content for at, each in enumerate(tokens) if each.type == "heading_open")
    return [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
