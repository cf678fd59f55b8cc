"""Converts other people's end-effector poses to Bridge's state: x, y, z, roll, pitch, yaw, opening.

Three things must be known: the order of the columns, how the rotation is written, and which way the
tool's frame points. Names may give the first two. What nothing gives is asked for.
"""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iwr_core.common.errors import require
from iwr_core.data import column_edits
from iwr_core.data.action_space import ActionSpace
from iwr_core.data.import_options import AmbiguousData, ImportOptions
from iwr_core.robot.pose import DOWN
from iwr_core.robot.rotations import to_euler

EULER, AXIS_ANGLE, XYZW, WXYZ = "euler", "axis-angle", "xyzw", "wxyz"
BRIDGE = "bridge"

_TOOL_FRAMES = {  # The tool frame's rotation, times this, is the one that Bridge's angles give.
    BRIDGE: np.eye(3),
    "x-forward": DOWN.T,
    "z-forward": np.diag([1.0, -1.0, -1.0]),
}
_ROLES = {
    EULER: ("x", "y", "z", "roll", "pitch", "yaw"),
    XYZW: ("x", "y", "z", "qx", "qy", "qz", "qw"),
}
_WORDS = {
    EULER: "euler|rpy",
    AXIS_ANGLE: "axis.?angle|rot(ation)?.?vec|ee_ori",
    XYZW: "xyzw",
    WXYZ: "wxyz",
}
_MOST_TILT_RAD = np.radians(65)
_MOST_ANGLE_RAD = 4 * np.pi  # Angles need not be wrapped.
_SAME_RAD = 0.01


@dataclass(frozen=True)
class PoseLayout:
    state_order: tuple[int, ...]  # The position, the rotation, any padding, and the opening.
    action_order: tuple[int, ...]  # The gripper is last.
    scales: tuple[float, ...]  # Of the state's columns, in the source's order.
    rotation: str | None = None
    tool_frame: str | None = None

    @property
    def is_bridges(self) -> bool:
        return (self.rotation, self.tool_frame) == (EULER, BRIDGE)

    @property
    def changes_nothing(self) -> bool:
        in_order = all(o == tuple(sorted(o)) for o in (self.state_order, self.action_order))
        return self.is_bridges and in_order and set(self.scales) == {1}

    def arranged(self, states: np.ndarray, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (states * self.scales)[:, self.state_order], actions[:, self.action_order]

    def converted(self, states: np.ndarray) -> np.ndarray:
        """Bridge's (steps, 7) states, from arranged ones."""
        angles = states[:, 3:6]
        if not self.is_bridges:
            turns = _matrices(states, str(self.rotation)) @ _TOOL_FRAMES[str(self.tool_frame)]
            angles = np.array([to_euler(turn) for turn in turns])
        return np.column_stack([states[:, :3], angles, states[:, -1]])


def stated_layout(space: ActionSpace, options: ImportOptions) -> PoseLayout:
    """What the flags and the columns' names say."""
    state_order, named = _named_order(space.state_names, options.rotation)
    rotation_names = " ".join(space.state_names[3:6]).lower()
    worded = (kind for kind, words in _WORDS.items() if re.search(words, rotation_names))
    scale = options.scale if options.action_space == "widowx" else ()
    column_edits.require_columns([*column_edits.factors(scale)], column_edits.selectors(space))
    return PoseLayout(
        state_order,
        _named_order(space.action_names, None)[0],
        tuple(column_edits.scales(space, scale, "state").tolist()),
        options.rotation or named or next(worded, None),
        options.tool_frame,
    )


def _named_order(names: Sequence[str], rotation: str | None) -> tuple[tuple[int, ...], str | None]:
    roles = [*map(_role, names)]
    indices = list(range(len(names)))
    if roles.count("gripper") == 1:
        indices.append(indices.pop(roles.index("gripper")))
    for kind, wanted in _ROLES.items():
        is_overruled = kind == XYZW and rotation is not None
        if not is_overruled and all(roles.count(role) == 1 for role in wanted):
            first = [roles.index(role) for role in wanted]
            return (*first, *(index for index in indices if index not in first)), kind
    return tuple(indices), None


def _role(name: str) -> str:
    """What a name such as `ee.pos_x`, `delta_yaw` or `orientation.w` stands for, if anything."""
    *before, last = ["", *re.findall("[a-z]+", name.lower())]
    is_rotation = any(re.match("q$|quat|orient|rot", word) for word in before)
    if found := re.fullmatch("[qr]([xyzw])|(w)", last):
        return f"q{found[1] or found[2]}"
    if found := re.fullmatch("d?([xyz]|roll|pitch|yaw)", last):
        return f"q{found[1]}" if is_rotation and len(found[1]) == 1 else found[1]
    return "gripper" if re.search("gripper|opening", name.lower()) else ""


def has_quaternions(states: np.ndarray) -> bool:
    """Whether four numbers of unit length follow the position."""
    lengths = np.linalg.norm(states[:, 3:7], axis=1)
    return states.shape[1] >= 7 and bool(np.abs(lengths - 1).max() < 0.002)


def _matrices(states: np.ndarray, rotation: str) -> np.ndarray:
    from scipy.spatial.transform import Rotation  # It is slow to load, and few formats need it.

    if rotation == EULER:
        return np.array(Rotation.from_euler("xyz", states[:, 3:6].copy()).as_matrix())
    if rotation == AXIS_ANGLE:
        return np.array(Rotation.from_rotvec(states[:, 3:6].copy()).as_matrix())
    require(has_quaternions(states), "its quaternions are not of unit length")
    return np.array(Rotation.from_quat(np.roll(states[:, 3:7], -(rotation == WXYZ), 1)).as_matrix())


def points_down(states: np.ndarray) -> bool:
    """Whether the gripper mostly points down, if the angles are read as Bridge's.

    Bridge's are 0 there. Most others have a roll of pi, or a pitch of pi / 2.
    """
    return bool(np.median(np.cos(states[:, 3]) * np.cos(states[:, 4])) > np.cos(_MOST_TILT_RAD))


def settled(
    layout: PoseLayout,
    states: np.ndarray,
    names: Sequence[str],
    seems_bridges: bool,
    options: ImportOptions,
    source: str,
) -> PoseLayout:
    """Completes the layout of these arranged states, or asks for what they leave open."""
    is_quaternion = states.shape[1] == 8 and has_quaternions(states)
    kinds = (XYZW, WXYZ) if is_quaternion else (EULER, AXIS_ANGLE)
    require(
        layout.rotation in (None, *kinds),
        f"The rotation of {source} is not {layout.rotation}, but could be {' or '.join(kinds)}. "
        "Give that with --rotation.",
    )
    if np.abs(states[:, 3:6]).max() > _MOST_ANGLE_RAD:
        entries = (f"{names[index]}={np.radians(1):.9f}" for index in layout.state_order[3:6])
        raise AmbiguousData(
            f"The angles of {source} are too large for radians. Convert degrees with --scale.",
            dataclasses.replace(options, scale=(*options.scale, *entries)),
        )
    turns = {kind: _matrices(states, kind) for kind in kinds}
    rotation, tool_frame = layout.rotation, layout.tool_frame
    could_be_bridges = not is_quaternion and points_down(states)
    are_alike = np.abs(turns[kinds[0]] - turns[kinds[1]]).max() < _SAME_RAD
    if not rotation and (are_alike or (seems_bridges and could_be_bridges)):
        rotation = kinds[0]
    if not tool_frame and rotation == EULER and could_be_bridges:
        tool_frame = BRIDGE
    if rotation and tool_frame:
        return dataclasses.replace(layout, rotation=rotation, tool_frame=tool_frame)

    def nearness(reading: tuple[str, str]) -> float:
        """How near the gripper stays to pointing straight down, with no yaw."""
        traces = np.trace(turns[reading[0]] @ _TOOL_FRAMES[reading[1]], axis1=1, axis2=2)
        return round(float(traces.mean()), 1)

    frames = [tool_frame] if tool_frame else _TOOL_FRAMES
    readings = [(kind, frame) for kind in ([rotation] if rotation else kinds) for frame in frames]
    likely_rotation, likely_frame = max(readings, key=nearness)
    questions = [
        f"Say how its rotation is written, with --rotation {' or '.join(kinds)}." * (not rotation),
        "Say which way its gripper points, with --tool-frame: x-forward or z-forward if along that "
        "axis of its own frame, or bridge if straight down at zero rotation." * (not tool_frame),
    ]
    raise AmbiguousData(
        " ".join([f"The pose of {source} can be read in several ways.", *filter(None, questions)]),
        dataclasses.replace(
            options,
            rotation=options.rotation if rotation else likely_rotation,
            tool_frame=likely_frame,
        ),
    )
