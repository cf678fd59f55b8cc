"""Steps in the frame of their keypoints, which is what the policy and retrieval work in."""

import copy
import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from iwr_core.common.recorded import is_correction
from iwr_core.data.labels import GRIPPER
from iwr_core.data.store.steps import Steps, Window
from iwr_core.learners.keypoints.stages import (
    KINDS,
    Event,
    Kind,
    closed_on_nothing,
    events_of,
    lined_up,
    with_repeated_strokes_joined,
)
from iwr_core.learners.keypoints.strokes import behind, leads_of

if TYPE_CHECKING:
    from iwr_core.learning.backbones.blocks import Arrays
    from iwr_core.learning.loop import Draw

# The columns of a staged state: the arm's state, that at the keypoint ahead, the position of the
# keypoint before, and the index of the stage's kind.
OWN, GOAL, BEFORE, KIND = slice(0, 7), slice(7, 14), slice(14, 17), 17
_JITTER_M, _JITTER_SHARE = 0.01, 0.15


def staged_state(state: np.ndarray, goal: np.ndarray, before: np.ndarray, kind: Kind) -> np.ndarray:
    """Appends a stage to one state, or to each of several."""
    stage = np.concatenate([goal, before[:3], [KINDS.index(kind)]])
    return np.concatenate([state, np.broadcast_to(stage, (*state.shape[:-1], len(stage)))], -1)


def episodes_of(steps: Steps) -> list[slice]:
    return [slice(*ends) for ends in itertools.pairwise(np.cumsum([0, *steps.lengths]).tolist())]


def events_in(steps: Steps) -> list[list[Event]]:
    return [events_of(steps.states[rows], steps.actions[rows]) for rows in episodes_of(steps)]


def stages_in_common(demos: Steps) -> list[list[Event] | None]:
    """Lines the demos up. One that lacks a stage or grasps nothing gets None, as do corrections."""
    found = _lined_up(demos)
    return [
        None if is_empty else own
        for own, is_empty in zip(found, closed_on_nothing(found), strict=True)
    ]


def left_out(demos: Steps) -> tuple[list[str], list[str]]:
    """Names the demos that lack a stage, and those whose fingers held nothing."""
    found, names = _lined_up(demos), [entry.name for entry in demos.entries]
    lacking = [n for n, own in zip(names, found, strict=True) if not (own or is_correction(n))]
    return lacking, list(itertools.compress(names, closed_on_nothing(found)))


def _lined_up(demos: Steps) -> list[list[Event] | None]:
    """A correction begins in the middle of the task, so it gets None."""
    found = [
        with_repeated_strokes_joined(events, demos.states[rows])
        for events, rows in zip(events_in(demos), episodes_of(demos), strict=True)
    ]
    count = sum(not is_correction(entry.name) for entry in demos.entries) or len(found)
    return lined_up(found[:count]) + [None] * (len(found) - count)  # The corrections come last.


def stage_numbers(demos: Steps) -> np.ndarray:
    """Returns the stage of each step of a task's demos. One that does not line up has its own."""
    episodes = zip(stages_in_common(demos), events_in(demos), demos.lengths, strict=True)
    return np.concatenate(
        [
            np.searchsorted([event.step for event in (common or own)[:-1]], range(length), "right")
            for common, own, length in episodes
        ]
    )


class StagedSteps(Steps):
    """Each state also holds its stage. A chunk stops at its stage's keypoint, and waits there."""

    def __init__(self, steps: Steps) -> None:
        vars(self).update(vars(copy.copy(steps)))
        self.states = np.empty((len(steps), KIND + 1), np.float32)
        self.actions = steps.actions.copy()
        self._last = np.empty(len(steps), int)  # The last step of each step's stage.
        for rows, events in zip(episodes_of(steps), events_in(steps), strict=True):
            self._add(steps.states, rows, events)

    def _add(self, states: np.ndarray, rows: slice, events: Sequence[Event]) -> None:
        first = rows.start
        for event in events:
            keypoint = rows.start + event.step
            own = slice(first, rows.stop if event.kind == "finish" else keypoint)
            self.states[own] = staged_state(
                states[own], states[keypoint], states[first], event.kind
            )
            self._last[own] = own.stop - 1
            if event.kind == "grasp":  # Failed grasps are not to be imitated.
                commands = self.actions[own, GRIPPER]
                commands[: np.flatnonzero(commands).max(initial=0)] = 1
            if event.kind == "lift":
                path = states[first : keypoint + 1, :2] @ [1, 1j]
                leads = leads_of(path)
                for columns, places in (GOAL, leads), (BEFORE, behind(path, leads)):
                    self.states[own, columns][:, :2] = np.c_[places.real, places.imag][:-1]
            first = keypoint

    def windows(self, indices: np.ndarray, window: Window) -> "Arrays":
        ahead, last = indices[:, None] + np.arange(window.horizon), self._last[indices, None]
        actions = self.actions[np.minimum(ahead, last)]
        actions[ahead > last, :GRIPPER] = 0
        batch = super().windows(indices, window)
        batch["states"][..., OWN.stop :] = self.states[indices, None, OWN.stop :]
        return batch | {"actions": actions, "mask": np.ones(ahead.shape, bool)}


def jittered(draw: "Draw", action_half_range: Sequence[float]) -> "Draw":
    """Moves each sample sideways off its path, and has its chunk lead back to that path.

    The shift fades toward the keypoint, so that the policy never learns to close beside it.
    """

    def drawn(rng: np.random.Generator, size: int, rows: slice) -> "Arrays":
        batch = draw(rng, size, rows)
        states, actions = batch["states"], batch["actions"]
        left_m = np.linalg.norm(states[:, -1, GOAL][:, :3] - states[:, -1, :3], axis=1)
        spread_m = np.minimum(_JITTER_M, _JITTER_SHARE * left_m)
        shifts = rng.normal(size=(size, 2))[rows] * spread_m[:, None]
        states[..., :2] += shifts[:, None]
        actions[..., :2] -= shifts[:, None] / actions.shape[1] / action_half_range[:2]
        return batch | {"actions": actions.clip(-1, 1)}

    return drawn
