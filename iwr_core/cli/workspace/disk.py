"""Sizes on disk, and a change to it that is described before it is made."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple


class Change(NamedTuple):
    plan: list[str]
    make: Callable[[], object]


def bytes_in(path: Path | os.DirEntry[str]) -> int:
    """Links below `path` are not followed."""
    total = 0
    with contextlib.suppress(OSError), os.scandir(path) as entries:
        for entry in entries:
            is_folder = entry.is_dir(follow_symlinks=False)
            total += bytes_in(entry) if is_folder else entry.stat(follow_symlinks=False).st_size
    return total


def size_text(count: int) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= size:
            return f"{count / size:.1f} {unit}"
    return f"{count / 1e3:.0f} kB"
