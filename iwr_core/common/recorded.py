"""Finds out whether a folder holds demos, and whether they come from the simulator."""

import contextlib
import json
import re
from pathlib import Path
from typing import Any

from iwr_core.common.files import visible

CORRECTIONS = "corrections"
METADATA_NAME = "iwr"  # The name of the MCAP metadata record that describes a recording.
MAX_RECORD_BYTES = 100_000_000


def metadata_of(recording: Path) -> Any:
    """The JSON that IWR writes before a bag's first message, or None for another program's bag."""
    from mcap import records, stream_reader  # The Python of `ros2 launch` may lack mcap.

    with recording.open("rb") as file:
        for record in stream_reader.StreamReader(file, record_size_limit=MAX_RECORD_BYTES).records:
            if isinstance(record, records.Metadata) and record.name == METADATA_NAME:
                return json.loads(record.metadata["json"])
            if isinstance(record, records.Message):
                break
    return None


def holds_simulated(folder: Path) -> bool | None:
    """Whether a folder's recordings are simulated, by its newest kept one. None if it has none."""
    for place in (folder, folder / CORRECTIONS):
        recordings = visible(place, "*.partial") + visible(place, "*.mcap")
        for path in sorted(recordings, key=is_kept)[::-1]:
            with contextlib.suppress(Exception):  # A damaged or foreign bag can raise anything.
                return bool(metadata_of(path)["simulated"])
    return None


def scenes_in(folder: Path) -> dict[str, str]:
    """The name of the start of each kept recording that has one, by its file's name."""
    scenes = {}
    for path in filter(is_kept, visible(folder, "*.mcap")):
        with contextlib.suppress(Exception):  # A damaged or foreign bag can raise anything.
            scenes[path.name] = str(metadata_of(path)["scene"])
    return scenes


def holds_demos(folder: Path) -> bool:
    """Whether a folder holds a recording that was kept, or data in any other format."""
    return any(path.name != CORRECTIONS and is_kept(path) for path in visible(folder))


def is_correction(episode_name: str) -> bool:
    """Whether an imported episode came from a task's folder of corrections."""
    return bool(re.match(rf"{CORRECTIONS}(-\d+)?/", episode_name))


def is_kept(path: Path) -> bool:
    return path.suffix != ".partial" and not path.with_suffix(".discarded").exists()
