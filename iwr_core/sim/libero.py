"""The ten tasks of LIBERO-10, started and judged as by LIBERO's own evaluation."""

import numpy as np

from iwr_core.common.errors import require_known
from iwr_core.robot.ending import Ending
from iwr_core.sim.environment import Judgement, SimObservation, TaskSpec, import_optional
from iwr_core.sim.robosuite_base import RobosuiteEnvironment

SCENES = {  # The paper's name for each task, and a unique prefix of LIBERO's name for it.
    "mug-microwave": "KITCHEN_SCENE6_",
    "mug-mug": "LIVING_ROOM_SCENE5_",
    "mug-pudding": "LIVING_ROOM_SCENE6_",
    "soup-cheese": "LIVING_ROOM_SCENE1_",
    "soup-sauce": "LIVING_ROOM_SCENE2_put_both_the_alphabet_soup",
    "book-caddy": "STUDY_SCENE1_",
    "bowl-cabinet": "KITCHEN_SCENE4_",
    "cream-cheese": "LIVING_ROOM_SCENE2_put_both_the_cream_cheese",
    "pots-stove": "KITCHEN_SCENE8_",
    "stove-moka": "KITCHEN_SCENE3_",
}
_IMAGE_PX = 128
_SETTLING_STEPS = 5  # The objects start above the table.


class Libero(RobosuiteEnvironment):
    step_limit = 600

    def __init__(self, task: TaskSpec) -> None:
        super().__init__(task)
        suite = import_optional("libero.libero.benchmark").get_benchmark("libero_10")()
        scene = SCENES[task.name]
        (index,) = (i for i, name in enumerate(suite.get_task_names()) if name.startswith(scene))
        self._starts = suite.get_task_init_states(index)
        self._axis_angle = import_optional("robosuite.utils.transform_utils").quat2axisangle
        self.env = import_optional("libero.libero.envs").OffScreenRenderEnv(
            bddl_file_name=suite.get_task_bddl_file_path(index),
            camera_heights=_IMAGE_PX,
            camera_widths=_IMAGE_PX,
        )

    @classmethod
    def check(cls, task: TaskSpec) -> None:
        require_known("task of LIBERO", task.name, SCENES)
        import_optional("libero.libero.envs")

    def reset(self, seed: int, condition: int) -> None:
        """Conditions count from 1, and cycle through the task's 50 stored initial states."""
        # The furniture is not part of a stored state. NumPy's global generator places it.
        self.env.seed(int(np.random.default_rng([seed, condition]).integers(2**32)))
        self.env.reset()
        self.env.set_init_state(self._starts[(condition - 1) % len(self._starts)])
        for _ in range(_SETTLING_STEPS):
            self.step(np.zeros(7))

    def step(self, command: np.ndarray) -> None:
        self.readings, _, self._succeeded, _ = self.env.step(command)

    def observe(self) -> SimObservation:
        """The state is ee_pos, ee_ori and gripper_states, as in LIBERO's demonstration files."""
        rotation = self._axis_angle(self.readings["robot0_eef_quat"])
        parts = self.readings["robot0_eef_pos"], rotation, self.readings["robot0_gripper_qpos"]
        return SimObservation(np.concatenate(parts), self.images())

    def judge(self) -> Judgement:
        return Judgement(Ending("success") if self._succeeded else None)
