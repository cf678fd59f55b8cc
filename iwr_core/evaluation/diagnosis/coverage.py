"""Finds the moment at which a trial left what the demos and the selection cover."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from iwr_core.data.episode import Episode
from iwr_core.data.labels import GRIPPER
from iwr_core.robot.grip import Grip, hold_of

_NEAR = np.array([0.03] * 3 + [0.4] * 3)  # A pose within this of a known one is covered.
_STILL_M, _STALL_S = 0.015, 5.0
_CLOSING_S = 1.0  # The fingers have come to rest this long after the command.

POSE = "went where no demo and no kept step goes"
EMPTY = "closed on nothing, or lost its grip"
STALL = "stopped making progress"
AGAIN = "closed the gripper more often than any demo"
WITHIN = "stayed within the demos' motion, and so probably went for the wrong place"


class Motion(NamedTuple):
    """A trial or a demo, at even steps."""

    states: np.ndarray
    is_closed: np.ndarray  # The gripper's command.
    rate_hz: float

    @classmethod
    def of(cls, demo: Episode) -> "Motion":
        return cls(demo.states, demo.actions[:, GRIPPER] < 0.5, demo.rate_hz)

    @property
    def phases(self) -> np.ndarray:
        """How often the gripper's command has changed, up to each step."""
        return np.cumsum(np.diff(self.is_closed, prepend=self.is_closed[0]))

    def gripping(self) -> np.ndarray:
        """The steps at which the fingers have had the time to close."""
        wait = round(_CLOSING_S * self.rate_hz)
        recent = np.convolve(self.is_closed, np.ones(wait + 1))[: len(self.states)]
        return np.flatnonzero(recent > wait)

    def lingering_s(self) -> np.ndarray:
        """How long the arm stays near each step's place, from that step on."""
        places, counts = self.states[:, :3], []
        for step, place in enumerate(places):
            away = np.linalg.norm(places[step:] - place, axis=1) > _STILL_M
            counts.append(away.argmax() if away.any() else len(away))
        return np.array(counts) / self.rate_hz


class Departure(NamedTuple):
    step: int
    what: str
    when: str
    demo: Episode  # The nearest one, and its nearest step.
    demo_step: int


class Coverage:
    def __init__(self, demos: Sequence[Episode], kept: Motion | None, grip: Grip) -> None:
        """`kept` has the selected steps of the prior, in any order."""
        self._demos, self._motions = demos, list(map(Motion.of, demos))
        self._tree = KDTree(np.vstack([_points(m) for m in (*self._motions, kept) if m]))
        grips = np.concatenate([m.states[m.gripping(), GRIPPER] for m in self._motions])
        self._grip, self._hold = grip, hold_of(grips) if len(grips) else None
        self._longest_s = max(_STALL_S, *(3 * m.lingering_s().max() for m in self._motions))
        self._most_phases = max(motion.phases[-1] for motion in self._motions)

    def _events(self, trial: Motion) -> Iterator[tuple[np.ndarray, str]]:
        gripping = trial.gripping()
        is_empty = [self._grip.is_empty(o, self._hold) for o in trial.states[gripping, GRIPPER]]
        yield gripping[np.array(is_empty, bool)], EMPTY
        yield np.flatnonzero(self._tree.query(_points(trial))[0] > 1), POSE
        yield np.flatnonzero(trial.is_closed & (trial.phases > self._most_phases)), AGAIN
        is_over = (trial.phases >= self._most_phases) & (self._most_phases > 0)  # It may rest then.
        yield np.flatnonzero((trial.lingering_s() > self._longest_s) & ~is_over), STALL

    def departure(self, trial: Motion) -> Departure:
        """A trial that never left is shown at its first grasp, or else at its end."""
        events = [(int(steps[0]), what) for steps, what in self._events(trial) if len(steps)]
        otherwise = int(np.append(np.flatnonzero(trial.phases), len(trial.states) - 1)[0]), WITHIN
        return self._at(trial, *min(events, key=lambda event: event[0], default=otherwise))

    def end_of(self, trial: Motion) -> Departure:
        return self._at(trial, len(trial.states) - 1, WITHIN)

    def _at(self, trial: Motion, step: int, what: str) -> Departure:
        phase, nearest = trial.phases[step], []
        for number, motion in enumerate(self._motions):
            gaps = np.linalg.norm(_points(motion) - _points(trial)[step], axis=1)
            gaps += 100 * abs(motion.phases - phase)
            nearest.append((gaps.min(), number, int(gaps.argmin())))
        _, number, demo_step = min(nearest)
        when = "" if what in (WITHIN, AGAIN) else self._when(trial, step)
        return Departure(step, what, when, self._demos[number], demo_step)

    def _when(self, trial: Motion, step: int) -> str:
        grasps = int((np.diff(trial.is_closed[: step + 1].astype(int), prepend=0) > 0).sum())
        if not self._most_phases:
            return ""
        if not grasps:
            return "before the first grasp"
        which = "the first grasp" if grasps == 1 else f"grasp {grasps}"
        return f"during {which}" if trial.is_closed[step] else f"after the release of {which}"


def _points(motion: Motion) -> np.ndarray:
    return motion.states[:, :GRIPPER] / _NEAR
