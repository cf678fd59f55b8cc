"""What the simulators that are built on robosuite have in common."""

import logging
from typing import Any

import numpy as np

from iwr_core.common.errors import require_known
from iwr_core.robot.observation import MAIN
from iwr_core.sim.environment import Environment, SimObservation, TaskSpec

CAMERAS = {MAIN: "agentview", "wrist": "robot0_eye_in_hand"}  # robosuite's name for each of ours

logging.getLogger("robosuite_logs").disabled = True  # It logs on import, and at every reset.


class RobosuiteEnvironment(Environment[SimObservation, np.ndarray]):
    env: Any
    readings: dict[str, np.ndarray]  # The observation that `env` returned last.

    def __init__(self, task: TaskSpec) -> None:
        for name in task.cameras:
            require_known("camera of this simulator", name, CAMERAS)
        self.cameras = task.cameras

    def images(self) -> dict[str, np.ndarray]:
        """Returns the images upright. robosuite renders them upside down."""
        return {
            name: np.ascontiguousarray(self.readings[f"{CAMERAS[name]}_image"][::-1])
            for name in self.cameras
        }

    def close(self) -> None:
        self.env.close()
