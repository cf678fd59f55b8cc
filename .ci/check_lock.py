"""Fails unless all that IWR needs beside a sourced ROS is in view at the version in a lock."""

import sys
from importlib.metadata import requires, version
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name


def applying(lines: list[str], extras: set[str]) -> list[Requirement]:
    return [
        need
        for need in map(Requirement, lines)
        if not need.marker or any(need.marker.evaluate({"extra": e}) for e in {"", *extras})
    ]


lock = Path(sys.argv[1])
pins = {pin.name: pin.specifier for pin in applying(lock.read_text().splitlines(), set())}
waiting = applying(requires("iwr") or [], {"colcon", "dev"})
found: dict[str, str] = {}
while waiting:
    need = waiting.pop()
    if (name := canonicalize_name(need.name)) not in found:
        found[name] = version(name)
        waiting += applying(requires(name) or [], need.extras)
wrong = [f"{name} {at}" for name, at in found.items() if name not in pins or at not in pins[name]]
if wrong:
    sys.exit(f"{lock} does not have these versions: {', '.join(wrong)}. Run: make lock")
print(f"All {len(found)} packages are as {lock} has them, with torch {found['torch']}.")
