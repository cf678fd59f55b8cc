"""The tests' stand-ins for the drivers, with the simulator's physics in place of their motors.

Run as a script, this is the arm node of a simulated graph, with the rig's real driver class.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from sensor_msgs.msg import JointState

TESTS = Path(__file__).resolve().parents[1] / "tests"
sys.path += [str(TESTS), str(TESTS / "standin")]

from iwr.drivers.motors import motors_for  # noqa: E402
from iwr.nodes import arm as arm_node  # noqa: E402
from iwr.ros.node import STREAM  # noqa: E402
from iwr_core.robot.arms import ARMS  # noqa: E402
from iwr_core.robot.rig import ROS2_CONTROL, Rig  # noqa: E402
from ros.drivers.controllers import Controllers  # noqa: E402
from ros.drivers.driver import StandIn  # noqa: E402

_FULL_PWM, _FULL_STROKE_S = 350, 0.5


class Physics:
    """The link to the simulator's node. Both ways, it has the joints and then the finger."""

    def __init__(self, node: Any) -> None:
        self.reading: JointState | None = None
        self._commands = node.create_publisher(JointState, "/iwr/sim/joint_commands", STREAM)
        node.create_subscription(JointState, "/iwr/sim/joint_states", self._keep, STREAM)

    def _keep(self, message: JointState) -> None:
        self.reading = message

    def follow(self, angles: np.ndarray, finger: float) -> tuple[np.ndarray, float]:
        now = self.reading
        goal = [*angles.tolist(), float(finger)]
        self._commands.publish(JointState(header=now.header, name=now.name, position=goal))
        return np.array(now.position[:-1]), now.position[-1]


class InterbotixOnPhysics(StandIn):
    def __init__(self, context: Any, arm: str) -> None:
        super().__init__(context, arm=arm)
        self._physics, self._gripper, self.silent = Physics(self.node), ARMS[arm].gripper, True

    def advance(self, dt_s: float) -> None:
        if (reading := self._physics.reading) is None:
            return
        if self.silent:
            self.goal, self._pull = np.array(reading.position[:-1]), reading.position[-1]
        low, high, self.silent = self._gripper.squeezed, self._gripper.opened, False
        moved = self.pwm / _FULL_PWM * (high - low) * dt_s / _FULL_STROKE_S
        self._pull = np.clip(self._pull + moved, low, high)
        self.angles, self.finger_m = self._physics.follow(self.goal, self._pull)


class ControllersOnPhysics(Controllers):
    def __init__(self, context: Any) -> None:
        super().__init__(context)
        self._physics, self._is_on = Physics(self.node), False

    def _update(self) -> None:
        if (reading := self._physics.reading) is None:
            return
        if not self._is_on:
            self.commands, self._is_on = [np.array(reading.position[:-1])], True
        super()._update()

    def advance(self, dt_s: float) -> None:
        self.angles, self.finger_m = self._physics.follow(self.commands[-1], self.finger_goal_m)


def stand_in_for(rig: Rig, context: Any) -> Any:
    if rig.driver_kind == ROS2_CONTROL:
        return ControllersOnPhysics(context)
    return InterbotixOnPhysics(context, rig.arm)


if __name__ == "__main__":
    arm_node.SimMotors = lambda node, rig, on_joints: motors_for(rig)(node, rig, on_joints)
    arm_node.main()
