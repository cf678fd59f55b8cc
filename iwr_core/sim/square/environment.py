"""robomimic's Square in robosuite: a Panda puts a square nut on the square peg."""

import numpy as np

from iwr_core.data.action_space import ROBOSUITE, ROBOSUITE_GRIPPER, ActionSpace
from iwr_core.data.labels import ACTION_NAMES
from iwr_core.data.source import Source
from iwr_core.robot.ending import Ending
from iwr_core.sim.environment import Judgement, Scripted, SimObservation, TaskSpec, import_optional
from iwr_core.sim.robosuite_base import CAMERAS, RobosuiteEnvironment

RIGHT_PEG, WRONG_PEG = 0, 1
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
        from iwr_core.sim.square.operator import SquareEpisodes  # It imports this module.

        pegs = RIGHT_PEG, WRONG_PEG
        return SquareEpisodes(pegs, scripted.prior_episodes, scripted.seed, task.cameras)

    @classmethod
    def scripted_demos(cls, task: TaskSpec, count: int, seed: int) -> Source:
        from iwr_core.sim.square.operator import SquareEpisodes

        return SquareEpisodes((RIGHT_PEG,), count, seed, task.cameras)
