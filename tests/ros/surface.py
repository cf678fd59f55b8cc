"""The topics and services that docs/ros.md promises."""

import re
from pathlib import Path

from support import wait_until

PAGE = Path(__file__).resolve().parents[2] / "docs/ros.md"


def rows(section):
    text = PAGE.read_text().partition(f"## {section}\n")[2].partition("\n## ")[0]
    return [line.split("|")[1:3] for line in text.splitlines() if line.startswith("| `")]


def promised():
    for names, kind in rows("Topics"):
        for name in re.findall("`(.+?)`", names):
            yield name.replace("NAME", "main"), kind.strip(" `")
    for node, about in rows("Services"):
        for name in re.findall("`(.+?)`", re.sub(r"\(.*?\)|parameter `.+?`", "", about)):
            yield f"{node.strip(' `')}/{name}", "Trigger"


def check_surface(probe, *owners):
    """The graph has all that is promised under these first names, with the promised types."""

    def live():
        found = probe.node.get_topic_names_and_types() + probe.node.get_service_names_and_types()
        return {(name.removeprefix("/iwr/"), kinds[0].rpartition("/")[2]) for name, kinds in found}

    for owner in owners:
        wanted = {pair for pair in promised() if pair[0].startswith(f"{owner}/")}
        assert wanted
        for pair in wanted:
            wait_until(lambda pair=pair: pair in live(), pair, patience_s=30)
