import re
from pathlib import Path

import pytest

from iwr_core.cli.main import build_parser

from .surface import PAGE, command_parsers, lines, sections


def names(lines):
    rows = [line for line in lines if line.startswith("- ")]
    return {(row.split("`")[1], word) for row in rows for word in re.findall("`(.+?)`", row)}


@pytest.fixture(scope="module")
def there():
    return names(line for rows in sections().values() for line in lines(rows))


def test_the_reference_lists_the_whole_public_surface_and_nothing_in_it_has_gone(there):
    listed = names(PAGE.read_text().splitlines())
    assert not listed - there, "Users' programs depend on these. Keep them working."
    assert not there - listed, "If these are to be public, run: python tests/cli/surface.py"


def test_every_name_of_release_1_still_exists(there):
    released = names(Path(__file__).with_name("release-1-names.md").read_text().splitlines())
    assert ("iwr import", "--meaning") in released
    assert not released - there, "Keep each old spelling as an alias."


@pytest.mark.parametrize("flag", ["--action-space", "--meaning"])
def test_an_alias_is_listed_and_sets_the_same_option(flag):
    assert flag in command_parsers()["info"].format_help()
    assert build_parser().parse_args(["info", "data", flag, "other"]).action_space == "other"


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
