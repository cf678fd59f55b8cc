"""Reads robomimic's HDF5 files, and LIBERO's, which have the same layout with other names."""

import dataclasses
import json
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from iwr_core.common.errors import IwrError, logger, require
from iwr_core.common.files import digest, natural
from iwr_core.data.action_space import ROBOSUITE, ROBOSUITE_GRIPPER, ActionSpace
from iwr_core.data.episode import Episode
from iwr_core.data.formats import columns, hdf5
from iwr_core.data.formats.convention import SAMPLED_EPISODES, Convention, infer_convention
from iwr_core.data.formats.hdf5_episode import Layout, is_rgb
from iwr_core.data.import_options import COLUMN_OPTIONS, POSE_OPTIONS, ImportOptions
from iwr_core.data.labels import ACTION_NAMES
from iwr_core.data.source import DataSets, Part, Skipped, matches, or_skipped, stamp_of

_USUAL_STATE = (
    *(f"robot{n}_{what}" for n in (0, 1) for what in ("eef_pos", "eef_quat", "gripper_qpos")),
    *("ee_pos", "ee_ori", "gripper_states"),  # LIBERO's
)
_RATE_HZ = 20.0  # This is robosuite's default, for a file that states no rate.


class Robomimic(DataSets):
    """Reads a file, or a folder of them. `match` looks at file paths and at mask names."""

    format = "robomimic"
    suffixes = (".hdf5", ".h5")
    takes = (*COLUMN_OPTIONS, *POSE_OPTIONS, "rate")

    def parts_in(self, path: Path) -> list[Part]:
        with hdf5.reading(path), hdf5.open_file(path) as file:
            return _parts_of(file, path, self.name_of(path), self.options)

    def may_match(self, part: Part, match: str | None) -> bool:
        masks = part.details.masks if isinstance(part.details, _Demo) else ()
        return matches(match, part.name) or str(match).casefold() in masks

    def episode(self, part: Part) -> Episode:
        demo: _Demo = part.details
        return demo.layout.episode(part.name, demo.instruction, demo.path, f"data/{demo.key}")


class _Demo(NamedTuple):
    layout: Layout
    instruction: str
    path: Path
    key: str
    masks: list[str]


def _parts_of(file: Any, path: Path, name: str, options: ImportOptions) -> list[Part]:
    data = hdf5.child(file, "data")
    keys = sorted(hdf5.names_in(data), key=natural)
    require(keys, f"{path} has no demos under data/, so it is neither robomimic's nor LIBERO's.")
    layout, masks = _layout_of(data, keys, path, name, options), _masks(file)
    instruction = _instruction(data) or _named_task(path)
    stamp = digest([stamp_of(path), instruction, repr(layout)])
    demos = (_Demo(layout, instruction, path, k, [m for m in masks if k in masks[m]]) for k in keys)
    return [Part(f"{name}/{demo.key}", stamp, demo) for demo in demos]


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


def _contents(data: Any, key: str) -> dict[str, Any]:
    """A demo's numeric datasets, by their paths in it."""
    demo = hdf5.child(data, key)
    own = [name for name in hdf5.names_in(demo) if name != "next_obs"]
    groups = sorted(own, key=lambda name: name != "obs")
    names = [f"{g}/{name}" for g in groups for name in hdf5.names_in(hdf5.child(demo, g))] + own
    return {name: node for name in names if hdf5.is_table(node := hdf5.child(demo, name))}


def _layout_of(
    data: Any, keys: list[str], path: Path, label: str, options: ImportOptions
) -> Layout:
    # The fullest of the first three demos sets the layout, so one faulty demo spoils no other.
    tried = [or_skipped(key, _contents, data, key) for key in keys[:3]]
    contents = max(tried, key=lambda found: len(found) if isinstance(found, dict) else -1)
    if isinstance(contents, Skipped):
        raise IwrError(f"{path} cannot be read. In {contents.name}, {contents.reason}.")
    paths = {name.removeprefix("obs/"): name for name, node in contents.items() if node.ndim <= 2}
    tables = {name: contents[at] for name, at in paths.items()}
    widths = {name: math.prod(table.shape[1:]) for name, table in tables.items()}
    state = columns.checked(options.state or _usual_state(widths, options, label), widths, "state")
    action = columns.checked(options.action or ("actions",), widths, "action")
    observed = {at.removeprefix("obs/"): n for at, n in contents.items() if at.startswith("obs/")}
    images = [name for name, node in observed.items() if is_rgb(node)]
    settings = _json(data, "env_args").get("env_kwargs") or _json(data, "env_info")
    rate_hz = float(options.rate or dict(settings).get("control_freq") or _RATE_HZ)
    require(0 < rate_hz <= 10_000, f"{path} has a control_freq of {rate_hz}. Fix its env_args.")
    is_libero = "problem_info" in data.attrs or "agentview_rgb" in images
    cameras = columns.cameras_of(images, options, label)
    is_opengl = _text(data.attrs.get("macros_image_convention", "opengl")) == "opengl"
    space = columns.space_of(state, action, widths)
    if action == ("actions",) and _has_delta_actions(settings, tables):
        space = dataclasses.replace(space, kind=ROBOSUITE)
        if len(space.action_names) == 7:  # It has one arm.
            space = ActionSpace(ROBOSUITE, space.state_names, ACTION_NAMES, ROBOSUITE_GRIPPER)
    layout = Layout(
        state=tuple((paths[name], widths[name]) for name in state),
        action=tuple((paths[name], widths[name]) for name in action),
        cameras={name: f"obs/{key}" for name, key in cameras.items()},
        convention=Convention(space, "robosuite", rate_hz),
        upside_down=is_libero and is_opengl,
    )
    sampled = keys[:SAMPLED_EPISODES] if options.action_space == "widowx" else []
    rows = (or_skipped(key, lambda at: layout.rows(hdf5.child(data, at)), key) for key in sampled)
    samples = [sample for sample in rows if not isinstance(sample, Skipped)]
    if not images and not options.state and "object" in widths:
        logger.info(
            f"{label} has no images. For a policy to see the objects, import it with "
            f"--state {','.join(state)},object"
        )
    convention = infer_convention(layout.convention, samples, options, False, label)
    return dataclasses.replace(layout, convention=convention)


def _usual_state(widths: dict[str, int], options: ImportOptions, label: str) -> tuple[str, ...]:
    if usual := tuple(name for name in _USUAL_STATE if name in widths):
        return usual
    others = {n: width for n, width in widths.items() if n not in ("actions", "rewards", "dones")}
    request = (
        f"{label} has no obs/ with the gripper's pose. Make a file that has with robomimic's "
        "dataset_states_to_obs.py, or choose --state"
    )
    guess = ("states",) if "states" in others else (*others,)[:1]
    raise columns.choice_from(others, request, options, state=guess)


def _has_delta_actions(settings: Any, tables: dict[str, Any]) -> bool:
    """Whether the actions are end-effector deltas, as robosuite's OSC_POSE controller takes."""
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
    """LIBERO's language instruction, or else the name of the environment."""
    words = _json(data, "problem_info").get("language_instruction")
    if words:
        return ("".join(map(str, words)) if isinstance(words, list) else str(words)).strip('" ')
    return _text(_json(data, "env_args").get("env_name") or data.attrs.get("env", ""))


def _named_task(path: Path) -> str:
    """OpenVLA's copies of LIBERO have no attributes, and keep the task in the file's name."""
    found = re.fullmatch(r"(?:[A-Z_]+SCENE\d+_)?(\w+)_demo", path.stem)
    return found[1].replace("_", " ") if found else ""
