"""Whatever a page points to exists."""

import re
from urllib.parse import unquote, urlsplit

import pytest

from tests.docs.manual import PAGES, ROOT, anchors, blocks, code_spans, links


def resolves(page, link):
    parts = urlsplit(link)
    target = ((ROOT / page).parent / unquote(parts.path)).resolve() if parts.path else ROOT / page
    return target.exists() and (not parts.fragment or anchors(target).count(parts.fragment) == 1)


def named(pattern):
    code = (each for page in PAGES for each in (*code_spans(page), *blocks(page, "sh")))
    return {name for each in code for name in re.findall(pattern, each, re.MULTILINE)}


@pytest.mark.parametrize("page", PAGES)
def test_relative_links_and_their_anchors_resolve(page):
    assert [link for link in links(page) if not urlsplit(link).scheme and not resolves(page, link)] == []


def test_the_readme_lists_every_page_of_the_manual():
    assert {page for page in PAGES if page.startswith("docs/")} <= set(links("README.md"))


def test_the_modules_that_a_reader_is_told_to_run_exist():
    modules = named(r"python -m ([a-z_.\d]+)(?:\s|$)")
    homes = [ROOT, *ROOT.glob("services/*")]
    assert modules
    for module in modules:
        path = module.replace(".", "/")
        files = (home / name for home in homes for name in (f"{path}.py", f"{path}/__main__.py"))
        assert any(each.exists() for each in files), module
