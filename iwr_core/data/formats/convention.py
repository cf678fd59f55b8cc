"""Infers the action space from a few episodes, for formats that do not state it.

A WidowX's actions are converted to our labels. Any other robot's are kept exactly as they are.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from iwr_core.common.errors import IwrError, require
from iwr_core.data.action_space import ROBOSUITE, ROBOSUITE_GRIPPER, UNKNOWN, WIDOWX, ActionSpace
from iwr_core.data.episode import Episode, FrameReader, check_numbers
from iwr_core.data.formats.poses import (
    EULER,
    PoseLayout,
    has_quaternions,
    points_down,
    settled,
    stated_layout,
)
from iwr_core.data.import_options import AmbiguousData, ImportOptions
from iwr_core.data.labels import GRIPPER, binarize_gripper, label, remap_gripper
from iwr_core.robot.rotations import wrap

Sample = tuple[np.ndarray, np.ndarray]  # (steps, s) states and (steps, a) actions

SAMPLED_EPISODES = 8

_REACH_M, _BELOW_THE_BASE_M = 0.9, 0.25
_ROUNDING = 1e-5  # The rounding error in a difference of two float32 angles.


@dataclass(frozen=True)
class Convention:
    action_space: ActionSpace
    rig: str
    rate_hz: float
    # The remaining fields apply only to a WidowX.
    gripper: tuple[float, ...] = WIDOWX.gripper  # The source's values for (open, closed).
    relabelled: bool = False  # The source's actions are already the motion that the arm made.
    commanded: bool = False  # The source's actions are Bridge's commands.

    def episode(
        self, name: str, instruction: str, rows: Sample, cameras: Mapping[str, FrameReader]
    ) -> Episode:
        states, actions = rows
        require(
            len(states) == len(actions), f"it has {len(states)} states for {len(actions)} actions"
        )
        check_numbers(states, actions)
        commands = actions
        if self.action_space == WIDOWX:
            states, actions, commands = self._labelled(_unpadded(states), actions)
        robot = self.rig, self.rate_hz, self.action_space
        return Episode(name, instruction, states, actions, commands, cameras, *robot)

    def _labelled(self, states: np.ndarray, actions: np.ndarray) -> tuple[np.ndarray, ...]:
        actions = remap_gripper(actions, self.gripper, WIDOWX.gripper)
        if self.relabelled and _is_reached((states, actions)):
            # Bridge's converters neither wrap angles nor binarise the last gripper command.
            angles = actions[:, 3:GRIPPER]
            actions[:, 3:GRIPPER] = np.where(np.abs(angles) > np.pi, wrap(angles), angles)
            actions[:, GRIPPER] = binarize_gripper(actions[:, GRIPPER])
            return states, actions, actions
        require(len(states) > 1, "it has one state, and so no motion")
        labels = label(states, actions[:-1, GRIPPER])
        return states[:-1], labels, actions[:-1] if self.commanded else labels


@dataclass(frozen=True, kw_only=True)
class _Converting(Convention):
    """A WidowX whose poses are not written as Bridge's."""

    layout: PoseLayout

    def episode(
        self, name: str, instruction: str, rows: Sample, cameras: Mapping[str, FrameReader]
    ) -> Episode:
        check_numbers(*rows)
        states, actions = self.layout.arranged(*rows)
        if not (self.relabelled or self.commanded):  # The labels need only the gripper's action.
            actions = np.pad(actions[:, -1:], [(0, 0), (GRIPPER, 0)])
        return super().episode(name, instruction, (self.layout.converted(states), actions), cameras)


def infer_convention(
    plain: Convention,
    samples: Sequence[Sample],
    options: ImportOptions,
    says_widowx: bool,
    source: str,
) -> Convention:
    """Decides how to read a data set. `plain` reads it unchanged, as its format describes it."""
    if options.action_space == "robosuite":
        return _unconverted(plain, ROBOSUITE, options.gripper or ROBOSUITE_GRIPPER)
    if options.action_space == "other":
        return _unconverted(plain, UNKNOWN, options.gripper)
    samples = [
        (s, a)
        for s, a in samples
        if len(s) == len(a) > 1 and np.isfinite(s).all() and np.isfinite(a).all()
    ]
    layout = stated_layout(plain.action_space, options)
    samples = [layout.arranged(*sample) for sample in samples]
    is_vouched_for = options.action_space == "widowx"
    fits = bool(samples) and all(_is_pose(s, is_vouched_for or says_widowx) for s, _ in samples)
    relabelled, commanded = _kind_of_actions(samples) if fits else (False, False)
    has_one_arm = len(layout.action_order) in (7, 8)
    if is_vouched_for:
        require(
            fits,
            f"{source} does not have a WidowX's states: x, y, z in metres, three angles or a "
            "quaternion, and the opening. Name such columns with --state, convert their units with "
            "--scale, or use --action-space other.",
        )
    elif not (fits and has_one_arm and (says_widowx or relabelled or commanded)):
        stated = plain.action_space
        return _unconverted(plain, stated.kind, options.gripper or stated.gripper)
    states = np.concatenate([states for states, _ in samples])
    seems_bridges = commanded or (says_widowx and relabelled)
    is_bridges = seems_bridges and layout.rotation in (None, EULER) and points_down(states)
    if not (is_vouched_for or (says_widowx and is_bridges)):
        raise AmbiguousData(
            f"The data cannot tell whether the state of {source} is a WidowX's end-effector pose "
            "and opening. If it is, --action-space widowx labels it for our arm. If not, as with "
            "joint angles, --action-space other keeps it as it is.",
            dataclasses.replace(options, action_space="other"),
        )
    gripper = _gripper(samples, options, source)
    options = dataclasses.replace(options, action_space="widowx")  # Any further flag needs it.
    names = plain.action_space.state_names
    layout = settled(layout, states, names, seems_bridges, options, source)
    _check_opening(samples, gripper, names[layout.state_order[-1]], options, source)
    kinds = (relabelled, commanded) if layout.is_bridges else (False, False)
    if layout.changes_nothing and len(layout.action_order) == 7:
        return Convention(WIDOWX, "bridge", plain.rate_hz, gripper, *kinds)
    return _Converting(WIDOWX, "bridge", plain.rate_hz, gripper, *kinds, layout=layout)


def _unconverted(plain: Convention, kind: str, gripper: tuple[float, ...]) -> Convention:
    space = dataclasses.replace(plain.action_space, kind=kind, gripper=gripper)
    return dataclasses.replace(plain, action_space=space)


def _unpadded(states: np.ndarray) -> np.ndarray:
    """Removes the zero column that the common conversion of Bridge has before the opening."""
    return np.delete(states, GRIPPER, axis=1) if states.shape[1] == 8 else states


def _is_pose(states: np.ndarray, may_have_quaternions: bool) -> bool:
    """Whether these could be a position, a rotation and an opening."""
    width = states.shape[1]
    if width == 8:
        has_shape = (
            may_have_quaternions if has_quaternions(states) else not states[:, GRIPPER].any()
        )
    else:  # A position and a quaternion are seven numbers too, as are zero angles and an open hand.
        has_shape = width == 7 and not (
            has_quaternions(states) and np.ptp(states[:, 3:6], 0).max() > 0.2
        )
    return has_shape and bool(np.abs(states[:, :3]).max() < _REACH_M)


def _kind_of_actions(samples: Sequence[Sample]) -> tuple[bool, bool]:
    """Whether the actions are the motion that the arm made, and whether they are commands."""
    states, actions = samples[0]
    if actions.shape[1] != 7 or (states.shape[1] == 8 and has_quaternions(states)):
        return False, False
    moving = [sample for sample in samples if np.ptp(sample[0][:, :3], axis=0).max() > 1e-3]
    relabelled = bool(moving) and all(map(_is_reached, moving))
    return relabelled, bool(moving) and not relabelled and _are_commands(moving)


def is_like_bridge(samples: Sequence[Sample]) -> bool:
    """Whether most states could be a WidowX's pose and opening. Joint angles could not."""
    states = np.concatenate([states for states, _ in samples])
    within = (np.abs(states[:, :3]).max(axis=1) < _REACH_M) & (states[:, 2] > -_BELOW_THE_BASE_M)
    return bool(within.mean() > 0.5) and points_down(states)


def _is_reached(sample: Sample) -> bool:
    states, actions = sample
    error = actions[:-1, :GRIPPER] - np.diff(states[:, :GRIPPER], axis=0)
    return bool((np.abs(wrap(error)) < _ROUNDING).all())


def _are_commands(samples: Sequence[Sample]) -> bool:
    """Whether the actions look like commands: the arm follows them over the next three steps."""
    asked = np.concatenate([actions[:-3, :3] for _, actions in samples])
    made = np.concatenate([states[3:, :3] - states[:-3, :3] for states, _ in samples]) / 3
    alike = _correlation(asked.ravel(), made.ravel()) > 0.6
    return bool(alike and 0.5 < np.linalg.norm(asked) / np.linalg.norm(made) < 3)


def _correlation(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.corrcoef(a, b)[0, 1]) if len(a) and np.ptp(a) and np.ptp(b) else 0.0


def _gripper(samples: Sequence[Sample], options: ImportOptions, source: str) -> tuple[float, ...]:
    """The gripper action for (open, closed), checked against the measured opening."""
    commands = np.concatenate([actions[:-1, -1] for _, actions in samples])
    openings = np.concatenate([states[1:, -1] for states, _ in samples])
    gripper = options.gripper or WIDOWX.gripper
    openness = remap_gripper(commands[:, None], gripper, WIDOWX.gripper)[:, 0]
    decisive = np.ptp(openness) > 0.5 and np.ptp(openings) > 0.2
    backwards = decisive and _correlation(openness, openings) < -0.3
    if not backwards and openness.min() > -0.1 and openness.max() < 1.1:
        return gripper
    low, high = round(float(commands.min()), 3), round(float(commands.max()), 3)
    seen = f"The last action of {source} runs from {low:g} to {high:g}"
    if options.gripper or low == high:
        raise IwrError(
            f"{seen}, and with the measured opening, which must be 1 when open, that does not fit "
            f"{gripper[0]:g} open and {gripper[1]:g} closed. Give --gripper OPEN CLOSED."
        )
    guess = (low, high) if _correlation(commands, openings) < 0 else (high, low)
    raise AmbiguousData(
        f"{seen}, and does not seem to be 1 open and 0 closed. Give --gripper OPEN CLOSED.",
        dataclasses.replace(options, gripper=guess),
    )


def _check_opening(
    samples: Sequence[Sample],
    gripper: tuple[float, ...],
    name: str,
    options: ImportOptions,
    source: str,
) -> None:
    """Many robots report the gripper's width in metres or per cent, and Bridge's opening is 1."""
    widest = max(states[:, -1].max() for states, _ in samples)
    openness = (remap_gripper(actions, gripper, WIDOWX.gripper)[:, -1] for _, actions in samples)
    if widest > 1.5 or (0 < widest < 0.3 and any((asked > 0.9).sum() > 2 for asked in openness)):
        raise AmbiguousData(
            f"The opening of {source}, {name}, reaches {widest:.3g}, and must be 1 when the "
            "gripper is open. Convert it with --scale.",
            dataclasses.replace(options, scale=(*options.scale, f"state:{name}={1 / widest:.6g}")),
        )
