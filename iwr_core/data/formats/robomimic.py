"""robomimic's HDF5 files, and LIBERO's, which have its layout with other names."""

import dataclasses
import functools
import json
import logging
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import digest, natural
from iwr_core.data.episode import Episode, FrameReader
from iwr_core.data.formats import columns, hdf5
from iwr_core.data.formats.convention import (
    ROBOSUITE_GRIPPER,
    SAMPLED_EPISODES,
    Convention,
    Sample,
    judged,
)
from iwr_core.data.hints import Hints, Question
from iwr_core.data.labels import ACTION_NAMES
from iwr_core.data.meaning import ROBOSUITE, UNKNOWN, Meaning
from iwr_core.data.pixels import MAX_PIXELS
from iwr_core.data.source import FileSource, Part, Skipped, matches, or_skipped, stamp_of
from iwr_core.robot.observation import MAIN

_USUAL_STATE = (
    *(f"robot{n}_{what}" for n in (0, 1) for what in ("eef_pos", "eef_quat", "gripper_qpos")),
    *("ee_pos", "ee_ori", "gripper_states"),  # LIBERO's
)
_RATE_HZ = 20.0  # robosuite's, for a file that does not say

logger = logging.getLogger(__name__)


class Robomimic(FileSource):
    """A file, or a folder of them. `match` looks at a file's path, and at the names of masks."""

    format = "robomimic"
    suffixes = (".hdf5", ".h5")
    has_columns = True

    def list_parts(self) -> list[Part]:
        return self.parts_of_each(self._parts_in)

    def _parts_in(self, path: Path) -> list[Part]:
        with hdf5.reading(path), hdf5.open_file(path) as file:
            return _parts_of(file, path, self.name_of(path), self.hints)

    def keeps_paths(self) -> bool:
        return True

    def may_match(self, part: Part, match: str | None) -> bool:
        masks = part.place.masks if isinstance(part.place, _Demo) else ()
        return matches(match, part.name) or str(match).casefold() in masks

    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        if isinstance(demo := part.place, _Demo):
            yield or_skipped(part.name, lambda: demo.reader.episode(part.name, demo.key))
        else:
            yield part.place


@dataclass(frozen=True)
class _Reader:
    path: Path
    instruction: str
    state: tuple[tuple[str, int], ...]  # paths in a demo, with their widths
    action: tuple[tuple[str, int], ...]
    cameras: dict[str, str]
    upside_down: bool
    convention: Convention

    def rows(self, data: Any, key: str) -> Sample:
        demo = hdf5.child(data, key)

        def joined(side: tuple[tuple[str, int], ...]) -> np.ndarray:
            tables = [hdf5.table(demo, name) for name, _ in side]
            for (name, width), table in zip(side, tables, strict=True):
                alike = math.prod(table.shape[1:]) == width and len(table) == len(tables[0])
                require(alike, f"{name} is {table.shape}, not ({len(tables[0])}, {width})")
            return np.hstack([t[()].reshape(len(t), math.prod(t.shape[1:])) for t in tables])

        return joined(self.state).astype(float), joined(self.action).astype(float)

    def episode(self, name: str, key: str) -> Episode:
        with hdf5.reading(self.path):
            data = hdf5.child(hdf5.open_file(self.path), "data")
            rows, demo = self.rows(data, key), hdf5.child(data, key)
            cameras: dict[str, FrameReader] = {}
            for camera, image in self.cameras.items():
                frames = hdf5.child(demo, f"obs/{image}")
                if _is_camera(frames) and len(frames) == len(rows[1]):
                    table = hdf5.table(demo, f"obs/{image}")
                    cameras[camera] = functools.partial(self._frame, table)
                else:
                    require(camera != MAIN, f"obs/{image} lacks a frame for each step")
        return self.convention.episode(name, self.instruction, rows, cameras)

    def _frame(self, frames: Any, step: int) -> np.ndarray:
        require(
            math.prod(frames.shape[1:3]) <= MAX_PIXELS, f"a frame has over {MAX_PIXELS:,} pixels"
        )
        with hdf5.reading(self.path):
            return np.ascontiguousarray(frames[step][:: -1 if self.upside_down else 1])


class _Demo(NamedTuple):
    reader: _Reader
    key: str
    masks: tuple[str, ...]


def _parts_of(file: Any, path: Path, name: str, hints: Hints) -> list[Part]:
    data = hdf5.child(file, "data")
    keys = sorted(hdf5.names_in(data), key=natural)
    require(keys, f"{path} has no demos under data/, so it is neither robomimic's nor LIBERO's.")
    reader = _reader_of(data, keys, path, name, hints)
    stamp = digest([stamp_of(path), repr(dataclasses.replace(reader, path=Path()))])
    masks = _masks(file)
    return [
        Part(f"{name}/{key}", stamp, _Demo(reader, key, tuple(m for m in masks if key in masks[m])))
        for key in keys
    ]


def _masks(file: Any) -> dict[str, set[str]]:
    masks = {}
    for name in hdf5.names_in(hdf5.child(file, "mask")):
        listed = hdf5.child(file, f"mask/{name}")
        if getattr(listed, "ndim", 0) == 1 and listed.nbytes < 10_000_000:
            masks[name.casefold()] = {_text(key) for key in listed[()]}
    return masks


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _json(data: Any, attribute: str) -> dict[str, Any]:
    content = json.loads(_text(data.attrs.get(attribute, "{}")))
    return content if isinstance(content, dict) else {}


def _is_camera(node: Any) -> bool:
    return hdf5.is_table(node) and node.ndim == 4 and node.shape[3] == 3 and node.dtype == np.uint8


def _contents(data: Any, key: str) -> dict[str, Any]:
    """A demo's tables, by their paths in it."""
    demo = hdf5.child(data, key)
    names = [f"obs/{name}" for name in hdf5.names_in(hdf5.child(demo, "obs"))] + hdf5.names_in(demo)
    return {name: node for name in names if hdf5.is_table(node := hdf5.child(demo, name))}


def _reader_of(data: Any, keys: list[str], path: Path, label: str, hints: Hints) -> _Reader:
    # The fullest of the first few stands for all, so that one bad demo costs only itself.
    tried = [or_skipped(key, functools.partial(_contents, data, key)) for key in keys[:3]]
    if isinstance(
        contents := max(tried, key=lambda c: len(c) if isinstance(c, dict) else -1), Skipped
    ):
        raise IwrError(f"{path} cannot be read. In {contents.name}, {contents.reason}.")
    paths = {name.removeprefix("obs/"): name for name, node in contents.items() if node.ndim <= 2}
    widths = {name: math.prod(contents[at].shape[1:]) for name, at in paths.items()}
    state = columns.checked(hints.state or _usual_state(widths, hints, label), widths, "state")
    action = columns.checked(hints.action or ("actions",), widths, "action")
    images = [
        n.removeprefix("obs/")
        for n, node in contents.items()
        if n.startswith("obs/") and _is_camera(node)
    ]
    settings = _json(data, "env_args").get("env_kwargs") or _json(data, "env_info")
    rate_hz = float(dict(settings).get("control_freq") or _RATE_HZ)
    require(0 < rate_hz <= 10_000, f"{path} has a control_freq of {rate_hz}. Mend its env_args.")
    state_names, action_names = (
        tuple(name for column in side for name in columns.numbered(column, widths[column]))
        for side in (state, action)
    )
    is_libero = "problem_info" in data.attrs or "agentview_rgb" in images
    reader = _Reader(
        path,
        _instruction(data),
        tuple((paths[name], widths[name]) for name in state),
        tuple((paths[name], widths[name]) for name in action),
        columns.cameras_of(images, hints, label),
        is_libero and _text(data.attrs.get("macros_image_convention", "opengl")) == "opengl",
        Convention(Meaning(UNKNOWN, state_names, action_names), "robosuite", rate_hz),
    )
    plain = reader.convention
    if action == ("actions",) and _takes_steps(
        settings, {n: contents[at] for n, at in paths.items()}
    ):
        one_arm = len(action_names) == 7
        names, gripper = (ACTION_NAMES, ROBOSUITE_GRIPPER) if one_arm else (action_names, ())
        plain = dataclasses.replace(plain, meaning=Meaning(ROBOSUITE, state_names, names, gripper))
    samples = []
    if hints.meaning == "widowx":
        rows = (
            or_skipped(k, functools.partial(reader.rows, data, k)) for k in keys[:SAMPLED_EPISODES]
        )
        samples = [sample for sample in rows if not isinstance(sample, Skipped)]
    if not images and not hints.state and "object" in widths:
        logger.info(
            f"{label} has no images. For a policy to see the objects, import it with "
            f"--state {','.join(state)},object"
        )
    return dataclasses.replace(reader, convention=judged(plain, samples, hints, False, label))


def _usual_state(widths: dict[str, int], hints: Hints, label: str) -> tuple[str, ...]:
    if usual := tuple(name for name in _USUAL_STATE if name in widths):
        return usual
    others = [name for name in widths if name not in ("actions", "rewards", "dones")]
    listing = ", ".join(f"{name} ({widths[name]})" for name in others)
    doubt = (
        f"{label} has no obs/ with the gripper's pose. Make a file that has with robomimic's "
        f"dataset_states_to_obs.py, or choose --state from: {listing or 'none'}."
    )
    if not others:
        raise IwrError(doubt)
    guess = "states" if "states" in others else others[0]
    raise Question(doubt, dataclasses.replace(hints, state=(guess,)))


def _takes_steps(settings: Any, tables: dict[str, Any]) -> bool:
    """Whether the actions are those of robosuite's usual controller: steps of the tool's target."""
    position = tables.get("robot0_eef_pos", tables.get("ee_pos"))
    if controller := json.dumps(settings.get("controller_configs") or "").strip('"'):
        if "OSC_POSE" not in controller or re.search(r'_delta": false|"absolute"', controller):
            return False
    elif position is None:
        return False
    actions = tables["actions"]
    if position is None or position.shape[1:] != (3,) or actions.ndim != 2 or actions.shape[1] < 7:
        return position is None
    # Copies with absolute actions often keep the original's settings.
    count = min(len(position), len(actions), 100)
    return not count or bool(np.abs(actions[:count, :3] - position[:count]).max() > 0.2)


def _instruction(data: Any) -> str:
    """LIBERO's, or else the environment's name."""
    words = _json(data, "problem_info").get("language_instruction")
    if words:
        return ("".join(map(str, words)) if isinstance(words, list) else str(words)).strip('" ')
    return _text(_json(data, "env_args").get("env_name") or data.attrs.get("env", ""))
