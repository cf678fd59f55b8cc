"""A trivial learner, whose policy repeats the mean action. This file is all that it takes."""

from dataclasses import dataclass

import numpy as np

from iwr_core.learners.learner import Actor, Fitted, Learner


class Constant(Actor):
    def __init__(self, chunk):
        self.chunk = chunk

    def act(self, images, states):
        return self.chunk


class MeanAction(Learner):
    @dataclass
    class Learned:
        action: tuple[float, ...]

    def fit(self, lesson):
        actions = lesson.demos.actions
        if (kept := lesson.retrieve()) is not None:
            actions = np.vstack([actions, lesson.prior.actions[kept]])
        return Fitted(self.Learned(actions.mean(axis=0).tolist()))

    def load(self, saved):
        checkpoint = saved.checkpoint
        return Constant(np.tile(checkpoint.learned.action, (checkpoint.config.horizon, 1)))
