"""robomimic's Square in robosuite: a Panda puts a square nut on the square peg."""

import contextlib
import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from iwr_core.data.action_space import ROBOSUITE, ROBOSUITE_GRIPPER, ActionSpace
from iwr_core.data.episode import Episode
from iwr_core.data.labels import ACTION_NAMES
from iwr_core.data.source import Part, Skipped, Source
from iwr_core.robot.ending import Ending
from iwr_core.sim.environment import Judgement, Scripted, SimObservation, TaskSpec, import_optional
from iwr_core.sim.robosuite_base import CAMERAS, RobosuiteEnvironment
from iwr_core.sim.scripted import ScriptedEpisodes
from iwr_core.sim.square.operator import Operator

RIGHT_PEG, WRONG_PEG = 0, 1
INSTRUCTIONS = {
    RIGHT_PEG: "put the nut on the square peg",
    WRONG_PEG: "put the nut on the round peg",
}
RATE_HZ = 20
_IMAGE_PX = 84
_ARM = {"robot0_eef_pos": 3, "robot0_eef_quat": 4, "robot0_gripper_qpos": 2}  # as in robomimic
_NUT = {"SquareNut_pos": 3, "SquareNut_quat": 4, "SquareNut_offset": 3}


class Square(RobosuiteEnvironment):
    """With no camera, the state also has the nut's pose, and its offset from the gripper."""

    step_limit = 500

    def __init__(self, task: TaskSpec) -> None:
        super().__init__(task)
        cameras = task.cameras
        self._columns = _ARM if cameras else _ARM | _NUT
        self.env = import_optional("robosuite").make(
            "NutAssemblySquare",
            robots="Panda",
            has_renderer=False,
            has_offscreen_renderer=bool(cameras),
            use_camera_obs=bool(cameras),
            camera_names=[CAMERAS[name] for name in cameras] or CAMERAS["main"],
            camera_heights=_IMAGE_PX,
            camera_widths=_IMAGE_PX,
            control_freq=RATE_HZ,
            ignore_done=True,
            hard_reset=False,
        )

    @property
    def action_space(self) -> ActionSpace:
        names = tuple(f"{key}_{n}" for key, size in self._columns.items() for n in range(size))
        return ActionSpace(ROBOSUITE, names, ACTION_NAMES, ROBOSUITE_GRIPPER)

    def reset(self, seed: int, condition: int) -> None:
        # The generator is changed in place, since the sampler of the nut's pose shares it.
        self.env.rng.bit_generator.state = np.random.PCG64([seed, condition]).state
        self.readings = self.env.reset()

    def step(self, command: np.ndarray) -> None:
        self.readings = self.env.step(command)[0]

    @property
    def nut_offset(self) -> np.ndarray:
        return self.readings["SquareNut_pos"] - self.readings["robot0_eef_pos"]

    def observe(self) -> SimObservation:
        values = self.readings | {"SquareNut_offset": self.nut_offset}
        return SimObservation(np.concatenate([values[key] for key in self._columns]), self.images())

    def judge(self) -> Judgement:
        if self.env._check_success():
            return Judgement(Ending("success"))
        on_wrong_peg = self.env.on_peg(self.readings["SquareNut_pos"], WRONG_PEG)
        return Judgement(Ending("unrecoverable") if on_wrong_peg else None)

    def peg(self, which: int) -> np.ndarray:
        return self.env.sim.data.body_xpos[(self.env.peg1_body_id, self.env.peg2_body_id)[which]]

    @classmethod
    def check(cls, task: TaskSpec) -> None:
        import_optional("robosuite")

    @classmethod
    def scripted_prior(cls, task: TaskSpec, scripted: Scripted) -> Source:
        pegs = RIGHT_PEG, WRONG_PEG
        return SquareEpisodes(pegs, scripted.prior_episodes, scripted.seed, task.cameras)

    @classmethod
    def scripted_demos(cls, task: TaskSpec, count: int, seed: int) -> Source:
        return SquareEpisodes((RIGHT_PEG,), count, seed, task.cameras)


def demonstrate(square: Square, peg: int, seed: int, condition: int) -> Episode | None:
    """Returns the operator's attempt to put the nut on that peg, or None if it fails."""
    square.reset(seed, condition)
    operator = Operator(square, square.peg(peg), np.random.default_rng([seed, condition, 1]))
    goal, seen, actions = Ending("success" if peg == RIGHT_PEG else "unrecoverable"), [], []
    for action in itertools.islice(operator.actions(), square.step_limit):
        seen.append(square.observe())
        actions.append(action)
        square.step(action)
        if square.judge().ending == goal and np.linalg.norm(square.nut_offset) > 0.1:
            states, labels = np.array([s.state for s in seen]), np.array(actions)
            cameras = {c: [s.images[c] for s in seen].__getitem__ for c in square.cameras}
            name, about = f"square/{seed}/{condition}", INSTRUCTIONS[peg]
            return Episode(
                name, about, states, labels, labels, cameras, "square", RATE_HZ, square.action_space
            )
    return None


@dataclass(frozen=True)
class SquareEpisodes(ScriptedEpisodes):
    """The episodes cycle through `pegs`."""

    pegs: tuple[int, ...]
    episodes: int
    seed: int
    cameras: tuple[str, ...]

    attempts = 5

    @property
    def label(self) -> str:
        name = "square" if self.pegs == (RIGHT_PEG,) else "both-pegs"
        return "-".join([name, *self.cameras])

    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        with contextlib.closing(Square(TaskSpec("square", self.cameras))) as square:
            for number in self.numbers_in(part):
                # The prior, the demos and the trials use disjoint start conditions.
                start = len(self.pegs) * 10**8 + number * self.attempts
                peg = self.pegs[number % len(self.pegs)]
                attempt = functools.partial(demonstrate, square, peg, self.seed)
                yield self.first_success(attempt, f"square/{self.seed}", start)
