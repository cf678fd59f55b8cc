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
from iwr_core.data.import_options import AmbiguousData, ImportOptions
from iwr_core.data.labels import GRIPPER, binarize_gripper, label, remap_gripper
from iwr_core.robot.rotations import wrap

Sample = tuple[np.ndarray, np.ndarray]  # (steps, s) states and (steps, a) actions

SAMPLED_EPISODES = 8

_REACH_M, _BELOW_THE_BASE_M = 0.9, 0.25
_MOST_TILT_RAD = np.radians(65)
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
    fits = bool(samples) and all(map(_has_widowx_shape, samples))
    samples = [(_unpadded(states), actions) for states, actions in samples] if fits else []
    moving = [sample for sample in samples if np.ptp(sample[0][:, :3], axis=0).max() > 1e-3]
    relabelled = bool(moving) and all(map(_is_reached, moving))
    commanded = bool(moving) and not relabelled and _are_commands(moving)
    if options.action_space == "widowx":
        require(
            fits,
            f"{source} does not have a WidowX's states (x, y, z in metres, roll, pitch, yaw, "
            "opening) and 7 actions. Name such columns with --state and --action, or use "
            "--action-space other.",
        )
    elif not (fits and (says_widowx or relabelled or commanded)):
        stated = plain.action_space
        return _unconverted(plain, stated.kind, options.gripper or stated.gripper)
    elif not (says_widowx and (relabelled or commanded) and _points_down(samples)):
        raise AmbiguousData(
            f"The data cannot tell whether the state of {source} is a WidowX's end-effector pose "
            "and opening, by Bridge's conventions. If it is, --action-space widowx labels it for "
            "our arm. If not, as with joint angles, --action-space other keeps it as it is.",
            dataclasses.replace(options, action_space="other"),
        )
    gripper = _gripper(samples, options, source)
    return Convention(WIDOWX, "bridge", plain.rate_hz, gripper, relabelled, commanded)


def _unconverted(plain: Convention, kind: str, gripper: tuple[float, ...]) -> Convention:
    space = dataclasses.replace(plain.action_space, kind=kind, gripper=gripper)
    return dataclasses.replace(plain, action_space=space)


def _unpadded(states: np.ndarray) -> np.ndarray:
    """Removes the zero column that the common conversion of Bridge has before the opening."""
    return np.delete(states, GRIPPER, axis=1) if states.shape[1] == 8 else states


def _has_widowx_shape(sample: Sample) -> bool:
    states, actions = sample
    seven = states.shape[1] == 7 or (states.shape[1] == 8 and not states[:, GRIPPER].any())
    return seven and actions.shape[1] == 7 and bool(np.abs(states[:, :3]).max() < _REACH_M)


def _points_down(samples: Sequence[Sample]) -> bool:
    """Whether the gripper mostly points down, if the angles are read as Bridge's.

    Bridge's are 0 there. Most others have a roll of pi, or a pitch of pi / 2.
    """
    roll, pitch = np.concatenate([states[:, 3:5] for states, _ in samples]).T
    return bool(np.median(np.cos(roll) * np.cos(pitch)) > np.cos(_MOST_TILT_RAD))


def is_like_bridge(samples: Sequence[Sample]) -> bool:
    """Whether most states could be a WidowX's pose and opening. Joint angles could not."""
    states = np.concatenate([states for states, _ in samples])
    within = (np.abs(states[:, :3]).max(axis=1) < _REACH_M) & (states[:, 2] > -_BELOW_THE_BASE_M)
    return bool(within.mean() > 0.5) and _points_down(samples)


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
    commands = np.concatenate([actions[:-1, GRIPPER] for _, actions in samples])
    openings = np.concatenate([states[1:, GRIPPER] for states, _ in samples])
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
