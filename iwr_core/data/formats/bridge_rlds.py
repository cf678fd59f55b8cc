"""Bridge as RLDS, in its three schemas: `bridge_dataset`, dlimp's form of it, and OXE's `bridge`.

A record holds as many states as actions, so its last step has no reached motion and is left out.
That also drops the step which dlimp adds, whose all-zero action would close the gripper.
"""

import functools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import read_json, visible
from iwr_core.data import pixels
from iwr_core.data.episode import Episode, labelled
from iwr_core.data.formats import tf_records
from iwr_core.data.source import FileSource, Part, Skipped, matches, or_skipped, stamp_of
from iwr_core.robot.observation import MAIN

Record = dict[str, Sequence[Any]]

_BELOW_ROOT = re.compile(r"(?:^|/)((?:bridge_data_v[12]|rss|flap|icra|scripted_raw)/.*)")


class BridgeRlds(FileSource):
    """A folder with `features.json` and its shards, a folder above that, or one shard."""

    format = "bridge-rlds"

    @classmethod
    def claims(cls, path: Path, names: list[str]) -> bool:
        return "features.json" in names or any(".tfrecord" in name for name in (path.name, *names))

    def parts(self) -> list[Part]:
        shards = []
        for found in self.found():
            _is_oxe(found.parent if found.is_file() else found)  # Refuse other data sets early.
            shards += [found] if found.is_file() else visible(found, "*.tfrecord*")
        require(
            shards, f"{self.path} has features.json but no .tfrecord shards. Download them too."
        )
        return [Part(self.name_of(shard), stamp_of(shard)) for shard in shards]

    def keeps_paths(self) -> bool:
        return not any(_is_oxe(path.parent if path.is_file() else path) for path in self.found())

    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        shard, number = self.path_of(part.name), 0
        oxe = _is_oxe(shard.parent)
        try:
            for payload in tf_records.records(shard):
                place, number = f"{shard.name}#{number}", number + 1
                if payload is None:
                    yield Skipped(place, "it fails its checksum; download the shard again")
                    continue
                record = tf_records.features(payload)
                name = place if oxe else _name(record) or place
                if matches(match, _instruction(record) if oxe else name):
                    yield or_skipped(name, functools.partial(_episode, name, record, oxe))
        except (IwrError, OSError) as error:
            yield Skipped(f"{shard.name}#{number} and after", f"{error}; download the shard again")


def _is_oxe(folder: Path) -> bool:
    """The schemas share names and version numbers, so only `features.json` tells them apart."""
    path = folder / "features.json"
    require(path.is_file(), f"{folder} has shards but no features.json. Download it too.")
    try:
        steps = read_json(path)["featuresDict"]["features"]["steps"]["sequence"]["feature"]
        step = steps["featuresDict"]["features"]
        observation = step["observation"]["featuresDict"]["features"]
        parts = step["action"].get("featuresDict", {}).get("features", {})
        if {"image", "state"} <= set(observation) and "open_gripper" in parts:
            return True
        if {"image_0", "state"} <= set(observation) and not parts:
            return False
    except (KeyError, TypeError, AttributeError):
        pass
    raise IwrError(f"{path} describes none of Bridge's RLDS schemas. Only Bridge is read as RLDS.")


def _text(record: Record, key: str) -> str:
    value = next(iter(record.get(key, ())), b"")
    return value.decode(errors="replace").strip() if isinstance(value, bytes) else str(value)


def _instruction(record: Record) -> str:
    return _text(record, "steps/language_instruction") or _text(
        record, "steps/observation/natural_language_instruction"
    )


def _name(record: Record) -> str:
    """The path below the builder's own root. Many episodes share one, so the id completes it."""
    path = _text(record, "episode_metadata/file_path")
    below = _BELOW_ROOT.search(path)
    path = below[1] if below else path.lstrip("/")
    number = _text(record, "episode_metadata/episode_id")
    return f"{path}#{number}" if path and number else path


def _episode(name: str, record: Record, oxe: bool) -> Episode:
    def table(key: str, width: int) -> np.ndarray:
        return np.array(record[f"steps/{key}"], dtype=float).reshape(-1, width)

    try:
        states = table("observation/state", 7)
        if oxe:
            widths = {"world_vector": 3, "rotation_delta": 3, "open_gripper": 1}
            commands = np.hstack([table(f"action/{key}", n) for key, n in widths.items()])
        else:
            commands = table("action", 7)
    except (KeyError, ValueError) as error:
        raise IwrError(f"it lacks a state and an action of 7 numbers a step ({error})") from None
    keys = (
        {MAIN: "image"}
        if oxe
        else {MAIN: "image_0"} | {f"camera{k}": f"image_{k}" for k in (1, 2, 3)}
    )
    cameras = {}
    for camera, key in keys.items():
        frames = record.get(f"steps/observation/{key}", ())
        # `has_image_*` is always false, through a bug in the builder. A missing camera is black.
        whole = len(frames) == len(states) > 0 and isinstance(frames[0], bytes)
        if whole and frames[0] and not pixels.is_black(frames[0]):
            cameras[camera] = frames.__getitem__
    return labelled(name, _instruction(record), states, commands[:-1], cameras)
