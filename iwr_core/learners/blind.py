"""The baseline that never looks: it replays the demos' mean path."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iwr_core.common.errors import require
from iwr_core.data.labels import GRIPPER, LABEL_KIND
from iwr_core.data.store.steps import Steps
from iwr_core.learners.learner import Actor, Fitted, Learner, LearnerConfig, Lesson, Saved
from iwr_core.policy.protocol import Images, Status
from iwr_core.robot.rotations import wrap

_LEAD_IN_STEP = np.array([0.01] * 3 + [0.05] * 3)  # The most in a step, in metres and radians.


class MeanPath(Actor):
    """It leads the hand to the path's start, follows the path, and then rests."""

    def __init__(self, path: np.ndarray) -> None:
        self._path = path

    def reset(self) -> None:
        self._left: np.ndarray | None = None

    def act(self, images: Sequence[Images], states: np.ndarray) -> np.ndarray:
        if self._left is None:
            away = self._path[0, :GRIPPER] - states[-1, :GRIPPER]
            away[3:] = wrap(away[3:])
            count = max(1, math.ceil((abs(away) / _LEAD_IN_STEP).max()))
            lead_in = self._path[0] - np.linspace([*away, 0], np.zeros(7), count, endpoint=False)
            poses = np.vstack([lead_in, self._path[1:]])
            self._left = np.column_stack([np.diff(poses[:, :GRIPPER], axis=0), poses[1:, GRIPPER]])
        action, self._left = self._left[:1], self._left[1:]
        return action if len(action) else np.append(np.zeros(6), self._path[-1, GRIPPER])[None]

    @property
    def status(self) -> Status:
        return Status(done=self._left is not None and not len(self._left))


class Blind(Learner):
    @dataclass(frozen=True, kw_only=True)
    class Config(LearnerConfig):
        def __post_init__(self) -> None:
            super().__post_init__()
            require(self.horizon == 1, "The type blind counts its steps, so give it horizon: 1.")

    @dataclass(frozen=True)
    class Learned:
        """Its path is among the tensors."""

    needs_poses, needs_the_view, takes_a_prior = True, False, False

    def preset(self, has_gpu: bool, has_camera: bool) -> str:
        return "blind"

    def learns_from(self, config: LearnerConfig) -> str:
        return "the demos' mean path, with no camera"

    def why_unsuited(self, demos: Steps) -> str | None:
        has_poses = demos.store.label_kind == LABEL_KIND
        return None if has_poses else "their states are not poses of an end effector"

    def fit(self, lesson: Lesson) -> Fitted:
        """Its error is the demos' variance about the path, over that about their mean position."""
        import torch

        from iwr_core.learners.alignment import lined_up

        demos, paths = lesson.demos.episodes, []
        for demo, steps in zip(demos, lined_up([demo.actions for demo in demos]), strict=True):
            start = demo.states[0, :GRIPPER].copy()
            start[3:] -= math.tau * np.round((start - demos[0].states[0, :GRIPPER])[3:] / math.tau)
            poses = start + np.cumsum(demo.actions[:, :GRIPPER], axis=0)
            reached = np.column_stack([poses, demo.actions[:, GRIPPER]])[steps]
            paths.append(np.vstack([[*start, demo.actions[0, GRIPPER]], reached]))
        path, positions = np.mean(paths, axis=0), np.array(paths)[..., :3]
        path[:, GRIPPER] = path[:, GRIPPER] > 0.5
        error = positions.var(axis=0).mean() / max(positions.var(axis=(0, 1)).mean(), 1e-12)
        return Fitted(self.Learned(), {"path": torch.from_numpy(path)}, round(float(error), 3))

    def load(self, saved: Saved) -> Actor:
        return MeanPath(saved.tensors["path"].numpy())
