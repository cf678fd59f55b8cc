"""Push-T, from Diffusion Policy: a round pusher must slide a T-shaped block onto its outline."""

import numpy as np

from iwr_core.common.errors import require
from iwr_core.robot.ending import Ending
from iwr_core.sim.environment import (
    Environment,
    Judgement,
    SimObservation,
    TaskSpec,
    import_optional,
)


class PushT(Environment[SimObservation, np.ndarray]):
    """The state is the pusher's position and the block's pose. An action is a point to move to."""

    step_limit = 300

    def __init__(self, task: TaskSpec) -> None:
        self._env = import_optional("gym_pusht.envs").PushTEnv(obs_type="state")

    @classmethod
    def check(cls, task: TaskSpec) -> None:
        require(not task.cameras, "Push-T runs from the state. Use a preset with no cameras.")
        import_optional("gym_pusht.envs")

    def reset(self, seed: int, condition: int) -> None:
        start = int(np.random.default_rng([seed, condition]).integers(2**32))
        self._state, self._covered, self._best = self._env.reset(seed=start)[0], False, 0.0

    def step(self, command: np.ndarray) -> None:
        """The reward is the covered share of the outline, over the 95% that is a success."""
        self._state, reward, self._covered, _, _ = self._env.step(command)
        self._best = max(self._best, float(reward))

    def observe(self) -> SimObservation:
        return SimObservation(self._state, {})

    def judge(self) -> Judgement:
        return Judgement(Ending("success") if self._covered else None, coverage=self._best)

    def close(self) -> None:
        self._env.close()
