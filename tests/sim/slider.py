"""A made-up simulator, whole in this file: a point on a line is to be brought to the origin."""

from dataclasses import dataclass

import numpy as np

from iwr_core.data.action_space import ActionSpace
from iwr_core.data.episode import Episode
from iwr_core.data.source import Part, Source
from iwr_core.robot.ending import Ending
from iwr_core.sim.environment import Environment, Judgement, SimObservation


class Slider(Environment):
    """At every third start condition the point is stuck, so that no policy can succeed."""

    step_limit = 40

    def __init__(self, task):
        self.position, self.stuck = np.zeros(1), False

    def reset(self, seed, condition):
        self.position = np.random.default_rng([seed, condition]).uniform(0.5, 1, 1)
        self.stuck = condition % 3 == 0

    def step(self, command):
        self.position = self.position + (0 if self.stuck else command)

    def observe(self):
        return SimObservation(self.position, {})

    def judge(self):
        return Judgement(Ending("success") if abs(self.position[0]) < 0.15 else None)

    @classmethod
    def scripted_prior(cls, task, scripted):
        return Slides(scripted.prior_episodes, scripted.seed + 1)

    @classmethod
    def scripted_demos(cls, task, count, seed):
        return Slides(count, seed + 2)


@dataclass(frozen=True)
class Slides(Source):
    episodes: int
    seed: int

    format, label = "simulated", "slides"

    def parts(self):
        return [Part("all", repr(self))]

    def read(self, part, match):
        space = ActionSpace("slider", ("x",), ("dx",))
        for n, start in enumerate(np.random.default_rng(self.seed).uniform(0.5, 1, self.episodes)):
            states = start * 0.8 ** np.arange(12)[:, None]
            moves = -0.2 * states
            yield Episode(
                f"{self.seed}/{n}", "slide", states, moves, moves, {}, "slider", 10, space
            )
