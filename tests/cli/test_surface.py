import re

from .surface import PAGE, lines, sections


def names(lines):
    return {(line.split("`")[1], word) for line in lines for word in re.findall("`(.+?)`", line)}


def test_the_reference_lists_the_whole_public_surface_and_nothing_in_it_has_gone():
    listed = names(line for line in PAGE.read_text().splitlines() if line.startswith("- "))
    there = names(line for rows in sections().values() for line in lines(rows))
    assert not listed - there, "Users' programs depend on these. Keep them working."
    assert not there - listed, "If these are to be public, run: python tests/cli/surface.py"
