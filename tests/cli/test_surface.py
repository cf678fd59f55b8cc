import re

import pytest

from .surface import PAGE, command_parsers, lines, sections


def names(lines):
    rows = [line for line in lines if line.startswith("- ")]
    return {(row.split("`")[1], word) for row in rows for word in re.findall("`(.+?)`", row)}


@pytest.fixture(scope="module")
def there():
    return names(line for rows in sections().values() for line in lines(rows))


def test_the_reference_lists_the_whole_public_surface_and_nothing_in_it_has_gone(there):
    listed = names(PAGE.read_text().splitlines())
    assert not listed - there, (
        "Users' programs depend on these. If they gain by it, say so in CHANGELOG.md."
    )
    assert not there - listed, "If these are to be public, run: python tests/cli/surface.py"


def test_every_argument_is_described():
    for name, parser in command_parsers().items():
        assert [action.dest for action in parser._actions if not action.help] == [], name
        assert parser.format_help()


def test_every_package_is_listed_for_the_wheel():
    top = PAGE.parents[1]
    found = {
        ".".join(marker.parent.relative_to(root).parts)
        for root, package in ((top, "iwr_core"), (top / "ros2_ws/src/iwr", "iwr"))
        for marker in (root / package).rglob("__init__.py")
    }
    listing = (top / "pyproject.toml").read_text().partition("\npackages = [")[2].partition("]")[0]
    assert not found - set(re.findall('"(.+)"', listing)), "List these in pyproject.toml."
