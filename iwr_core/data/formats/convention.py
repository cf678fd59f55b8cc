"""What the numbers mean in formats that do not say, judged from a few episodes.

A WidowX's are brought to our labels. Any other robot's are kept exactly as they are.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from iwr_core.common.errors import IwrError, require
from iwr_core.data.episode import Episode, FrameReader, check_numbers
from iwr_core.data.hints import Hints, Question
from iwr_core.data.labels import GRIPPER, binary, label, regrip
from iwr_core.data.meaning import ROBOSUITE, UNKNOWN, WIDOWX, Meaning
from iwr_core.robot.rotations import wrap

Sample = tuple[np.ndarray, np.ndarray]  # (steps, s) states and (steps, a) actions

SAMPLED_EPISODES = 8
ROBOSUITE_GRIPPER = (-1.0, 1.0)

_REACH_M = 0.9
_ROUNDING = 1e-5  # of a difference of two float32 angles


@dataclass(frozen=True)
class Convention:
    meaning: Meaning
    rig: str
    rate_hz: float
    # The rest is for a WidowX.
    gripper: tuple[float, ...] = WIDOWX.gripper  # as the source has it
    relabelled: bool = False  # Its actions are reached motion already.
    commanded: bool = False  # Its actions are Bridge's commands.

    def episode(
        self, name: str, instruction: str, rows: Sample, cameras: Mapping[str, FrameReader]
    ) -> Episode:
        states, actions = rows
        require(
            len(states) == len(actions), f"it has {len(states)} states for {len(actions)} actions"
        )
        check_numbers(states, actions)
        commands = actions
        if self.meaning == WIDOWX:
            states, actions, commands = self._labelled(_unpadded(states), actions)
        return Episode(
            name,
            instruction,
            states,
            actions,
            commands,
            cameras,
            self.rig,
            self.rate_hz,
            self.meaning,
        )

    def _labelled(self, states: np.ndarray, actions: np.ndarray) -> tuple[np.ndarray, ...]:
        actions = regrip(actions, self.gripper, WIDOWX.gripper)
        if self.relabelled and _is_reached((states, actions)):
            # Bridge's converters leave angles unwrapped, and a last trigger undecided.
            angles = actions[:, 3:GRIPPER]
            actions[:, 3:GRIPPER] = np.where(np.abs(angles) > np.pi, wrap(angles), angles)
            actions[:, GRIPPER] = binary(actions[:, GRIPPER])
            return states, actions, actions
        require(len(states) > 1, "it has one state, and so no motion")
        labels = label(states, actions[:-1, GRIPPER])
        return states[:-1], labels, actions[:-1] if self.commanded else labels


def judged(
    plain: Convention, samples: Sequence[Sample], hints: Hints, says_widowx: bool, source: str
) -> Convention:
    """`plain` keeps the numbers as they are, with what the format itself says of them."""
    if hints.meaning == "robosuite":
        return _kept(plain, ROBOSUITE, hints.gripper or ROBOSUITE_GRIPPER)
    if hints.meaning == "other":
        return _kept(plain, UNKNOWN, hints.gripper)
    samples = [
        (s, a)
        for s, a in samples
        if len(s) == len(a) > 1 and np.isfinite(s).all() and np.isfinite(a).all()
    ]
    fits = bool(samples) and all(map(_fits, samples))
    samples = [(_unpadded(states), actions) for states, actions in samples] if fits else []
    moving = [sample for sample in samples if np.ptp(sample[0][:, :3], axis=0).max() > 1e-3]
    relabelled = bool(moving) and all(map(_is_reached, moving))
    commanded = bool(moving) and not relabelled and _are_commands(moving)
    if hints.meaning == "widowx":
        require(
            fits,
            f"{source} does not have a WidowX's states (x, y, z in metres, roll, pitch, yaw, "
            "opening) and 7 actions. Name such columns with --state and --action, or use "
            "--meaning other.",
        )
    elif not (fits and (says_widowx or relabelled or commanded)):
        return _kept(plain, plain.meaning.kind, hints.gripper or plain.meaning.gripper)
    elif not (says_widowx and (relabelled or commanded) and _points_down(samples)):
        raise Question(
            f"The data cannot tell whether the state of {source} is a WidowX's tool pose and "
            "opening, by Bridge's conventions. If it is, --meaning widowx labels it for our arm. "
            "If not, as with joint angles, --meaning other keeps it as it is.",
            dataclasses.replace(hints, meaning="other"),
        )
    gripper = _gripper(samples, hints, source)
    return Convention(WIDOWX, "bridge", plain.rate_hz, gripper, relabelled, commanded)


def _kept(plain: Convention, kind: str, gripper: tuple[float, ...]) -> Convention:
    meaning = dataclasses.replace(plain.meaning, kind=kind, gripper=gripper)
    return dataclasses.replace(plain, meaning=meaning)


def _unpadded(states: np.ndarray) -> np.ndarray:
    """The common conversion of Bridge has a zero before the opening."""
    return np.delete(states, GRIPPER, axis=1) if states.shape[1] == 8 else states


def _fits(sample: Sample) -> bool:
    states, actions = sample
    seven = states.shape[1] == 7 or (states.shape[1] == 8 and not states[:, GRIPPER].any())
    return seven and actions.shape[1] == 7 and bool(np.abs(states[:, :3]).max() < _REACH_M)


def _points_down(samples: Sequence[Sample]) -> bool:
    """Zero angles point Bridge's tool down. Most other conventions have a roll near pi for that."""
    return bool(np.median(np.abs(np.concatenate([s[:, 3] for s, _ in samples]))) < np.pi / 2)


def _is_reached(sample: Sample) -> bool:
    states, actions = sample
    error = actions[:-1, :GRIPPER] - np.diff(states[:, :GRIPPER], axis=0)
    return bool((np.abs(wrap(error)) < _ROUNDING).all())


def _are_commands(samples: Sequence[Sample]) -> bool:
    """The arm makes a commanded step, at about its size, over this step and the next two."""
    asked = np.concatenate([actions[:-3, :3] for _, actions in samples])
    made = np.concatenate([states[3:, :3] - states[:-3, :3] for states, _ in samples]) / 3
    alike = _correlation(asked.ravel(), made.ravel()) > 0.6
    return bool(alike and 0.5 < np.linalg.norm(asked) / np.linalg.norm(made) < 3)


def _correlation(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.corrcoef(a, b)[0, 1]) if len(a) and np.ptp(a) and np.ptp(b) else 0.0


def _gripper(samples: Sequence[Sample], hints: Hints, source: str) -> tuple[float, ...]:
    """The last action for open and for closed. The measured opening must bear it out."""
    wishes = np.concatenate([actions[:-1, GRIPPER] for _, actions in samples])
    openings = np.concatenate([states[1:, GRIPPER] for states, _ in samples])
    gripper = hints.gripper or WIDOWX.gripper
    openness = regrip(wishes[:, None], gripper, WIDOWX.gripper)[:, 0]
    decisive = np.ptp(openness) > 0.5 and np.ptp(openings) > 0.2
    backwards = decisive and _correlation(openness, openings) < -0.3
    if not backwards and openness.min() > -0.1 and openness.max() < 1.1:
        return gripper
    low, high = round(float(wishes.min()), 3), round(float(wishes.max()), 3)
    seen = f"The last action of {source} runs from {low:g} to {high:g}"
    if hints.gripper or low == high:
        raise IwrError(
            f"{seen}, and with the measured opening, which must be 1 when open, that does not fit "
            f"{gripper[0]:g} open and {gripper[1]:g} closed. Give --gripper OPEN CLOSED."
        )
    guess = (low, high) if _correlation(wishes, openings) < 0 else (high, low)
    raise Question(
        f"{seen}, and does not seem to be 1 open and 0 closed. Give --gripper OPEN CLOSED.",
        dataclasses.replace(hints, gripper=guess),
    )
