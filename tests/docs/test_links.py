"""Whatever the manual points to exists, and so does each page that the source points to."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SOURCES = ("iwr_core", "ros2_ws/src/iwr/iwr", "benchmarks", "config", "docker", "launch")
PATH = rf"(?<![\w/.-])(?:{'|'.join(SOURCES)}|tests|docs|\.ci)/[\w./-]*[\w/]"

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)


def links(page):
    return [link for link in re.findall(r"\]\((.+?)\)", prose(page)) if "://" not in link]


def leads_somewhere(link, page):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    if not (anchor and target.exists()):
        return target.exists()
    headings = re.findall(r"^#+ (.+)", prose(target), re.M)
    return anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


@each_page
def test_links_anchors_and_images_exist(page):
    assert [link for link in links(page) if not leads_somewhere(link, page)] == []


@each_page
def test_source_paths_exist(page):
    assert [path for path in re.findall(PATH, page.read_text()) if not (ROOT / path).exists()] == []


def test_the_readme_lists_every_page():
    listed = {ROOT / link.partition("#")[0] for link in links(PAGES[0])}
    assert set(PAGES[1:]) - listed == set()


def test_the_manual_stays_short():
    assert len(PAGES) <= 20
    assert sum(len(page.read_text().split()) for page in PAGES) <= 32_000


def test_every_image_is_shown():
    shown = {(page.parent / link).resolve() for page in PAGES for link in links(page)}
    assert set(ROOT.glob("docs/images/*")) - shown == set()


def test_pages_that_the_source_names_exist():
    named = {
        link
        for folder in SOURCES
        for path in (ROOT / folder).rglob("*")
        if path.suffix in (".py", ".js", ".html", ".yaml")
        for link in re.findall(r"docs/[\w-]+\.md(?:#[\w-]+)?", path.read_text())
    }
    assert named
    assert [link for link in named if not leads_somewhere(link, PAGES[0])] == []
