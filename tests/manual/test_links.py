"""Every link in the manual leads somewhere, and every page can be found."""

import re
from xml.etree import ElementTree

import pytest

from tests.support.files import ROOT
from tests.support.manual import PAGES, prose


def links(page):
    text = re.sub(r"`[^`]*`", "", prose(page))
    local = [link for link in re.findall(r"\]\(([^)\s]+)\)", text) if "://" not in link]
    return [
        ((page.parent / path).resolve() if path else page, anchor)
        for path, _, anchor in (link.partition("#") for link in local)
    ]


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_links_lead_to_files_and_headings(page):
    broken = [
        f"{target.name}#{anchor}"
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_readme_lists_every_page():
    readme, *others = PAGES
    assert set(others) - {target for target, _ in links(readme)} == set()


@pytest.mark.parametrize("drawing", sorted((ROOT / "docs").glob("*.svg")), ids=lambda path: path.name)
def test_a_drawing_is_shown_and_has_a_title(drawing):
    assert any(drawing == target for page in PAGES for target, _ in links(page))
    assert ElementTree.parse(drawing).findtext("{*}title")
