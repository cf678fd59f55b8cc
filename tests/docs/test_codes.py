"""The tables of codes in docs/ros.md, against the code that defines them."""

import re
from pathlib import Path

from iwr_core.robot.ending import SENTENCES
from iwr_core.robot.reasons import Cause, Reason

PAGE = Path(__file__).resolve().parents[2] / "docs/ros.md"


def codes_under(heading, column):
    section = PAGE.read_text().partition(f"### {heading}\n")[2].partition("\n#")[0]
    cells = [line.split("|")[column] for line in section.splitlines() if line.startswith("|")]
    return sorted(re.findall(r"`(\w+)`", " ".join(cells)))


def test_the_arms_codes_are_listed():
    assert codes_under("Why the arm holds or stops", 2) == sorted(Reason(c).code for c in Cause)


def test_the_codes_of_endings_are_listed():
    assert codes_under("Why a rollout ended", 1) == sorted(SENTENCES)
