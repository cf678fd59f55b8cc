"""The real arm, through the Interbotix driver and the toolbox's `InterbotixRobotXSCore`.

Commands go through the core, which does not block. Two things about it do get in the way:

- Its constructor waits for ever for a driver, so we first look for the driver ourselves.
- Its service wrappers block with no time-out, so we call its service clients directly.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import rclpy
from rclpy.node import Node
from sensor_msgs.msg import JointState

from iwr import messages
from iwr_core.common.errors import IwrError, require
from iwr_core.robot import kinematics
from iwr_core.robot.gripper import Gripper
from iwr_core.robot.health import Joints
from iwr_core.robot.rig import Rig

MODEL = "wx250s"
MOTORS = (*kinematics.JOINT_NAMES, "gripper")  # the driver's group "all"
PATIENCE_S = 4.0
# In ms, as in config/driver/modes.yaml. Other programs change them, and a reboot clears them.
_PROFILE = {"Profile_Velocity": 250, "Profile_Acceleration": 100}
_ERROR_BITS = {
    0: "input voltage",
    2: "overheating",
    3: "encoder",
    4: "electrical shock",
    5: "overload",
}
_REGISTERS = ("Torque_Enable", "Hardware_Error_Status")
_POLL_S, _REPEAT_S = 1.0, 0.5
_MOVED_RAD = 0.25


def import_toolbox() -> tuple[Any, Any]:
    """The core's class, and the module of the driver's services."""
    try:
        from interbotix_xs_modules.xs_robot.core import InterbotixRobotXSCore
        from interbotix_xs_msgs import srv
    except ImportError as error:
        raise IwrError(
            f"The Interbotix toolbox cannot be imported ({error}). Run `source "
            "~/interbotix_ws/install/setup.bash`, or add sim:=true. See docs/hardware.md."
        ) from None
    return InterbotixRobotXSCore, srv


def first_joint_state(node: Node, driver: str, patience_s: float = PATIENCE_S) -> JointState | None:
    heard: list[JointState] = []
    subscription = node.create_subscription(JointState, f"/{driver}/joint_states", heard.append, 1)
    deadline_s = time.monotonic() + patience_s
    while not heard and time.monotonic() < deadline_s:
        rclpy.spin_once(node, timeout_sec=0.05)
    node.destroy_subscription(subscription)
    return heard[0] if heard else None


class Driver:
    """A running driver that has the right arm in the right modes. Make it before the node spins."""

    def __init__(self, node: Node, name: str) -> None:
        core_class, self.srv = import_toolbox()
        self._node = node
        require(
            first_joint_state(node, name) is not None,
            f"Nothing is heard on /{name}/joint_states. Start the driver with `iwr driver`, in "
            "another terminal with the same ROS_DOMAIN_ID.",
        )
        self.core = core_class(robot_model=MODEL, robot_name=name, node=node)
        self._check_arm()

    def ask(self, client: Any, request: Any) -> Any:
        future = client.call_async(request)
        rclpy.spin_until_future_complete(self._node, future, timeout_sec=PATIENCE_S)
        require(future.done(), f"The driver does not answer on {client.srv_name}. Restart it.")
        return future.result()

    def _check_arm(self) -> None:
        arm, gripper = (
            self.ask(self.core.srv_get_info, self.srv.RobotInfo.Request(cmd_type=kind, name=name))
            for kind, name in (("group", "arm"), ("single", "gripper"))
        )
        cure = f"Park the arm, stop the driver, and start it with `iwr driver` for a {MODEL}."
        require(
            tuple(arm.joint_names) == kinematics.JOINT_NAMES,
            f"The driver's arm is no {MODEL}: it has {', '.join(arm.joint_names)}. {cure}",
        )
        limits = np.array([arm.joint_lower_limits, arm.joint_upper_limits])
        require(
            np.abs(limits - [kinematics.LOWER_RAD, kinematics.UPPER_RAD]).max() < 0.02,
            f"The driver's arm is another model: its joint limits are not a {MODEL}'s. {cure}",
        )
        modes = arm.mode, arm.profile_type, gripper.mode
        require(  # We do not change them: that cuts each joint's torque for a moment.
            modes == ("position", "time", "pwm"),
            f"The driver's modes are {', '.join(modes)}, not position, time, pwm. {cure}",
        )

    def set_profile(self) -> None:
        for register, value in _PROFILE.items():
            request = self.srv.RegisterValues.Request(
                cmd_type="group", name="arm", reg=register, value=value
            )
            self.ask(self.core.srv_set_reg, request)

    def register_request(self, register: str) -> Any:
        return self.srv.RegisterValues.Request(cmd_type="group", name="all", reg=register)

    def faults(self) -> dict[str, str]:
        """Why each motor that has shut off did so."""
        answers = {r: self.ask(self.core.srv_get_reg, self.register_request(r)) for r in _REGISTERS}
        return {m: why for r in _REGISTERS for m, why in faults_in(r, answers[r].values).items()}


def faults_in(register: str, values: list[int]) -> dict[str, str]:
    """A driver that cannot read the register gives fewer values, or none."""
    by_motor = dict(zip(MOTORS, values, strict=False))
    if register == "Torque_Enable":
        return {motor: "its torque is off" for motor, on in by_motor.items() if not on}
    return {
        motor: ", ".join(why for bit, why in _ERROR_BITS.items() if status >> bit & 1) or "unknown"
        for motor, status in by_motor.items()
        if status
    }


def describe_faults(faults: dict[str, str]) -> str:
    return "; ".join(f"the {motor} motor has shut off ({why})" for motor, why in faults.items())


class InterbotixMotors:
    """Nothing is sent until the command first changes.

    So attaching neither drops the arm by its sag, nor what the last graph left in the gripper.

    Once the arm may have been moved by anything else, nothing is sent to its joints again. The
    servos would leap back to our old target, so only a new graph may go on from there.
    """

    def __init__(self, node: Node, rig: Rig, on_joints: Callable[[Joints, float], None]) -> None:
        self._driver = driver = Driver(node, rig.driver)
        if faults := driver.faults():
            raise IwrError(f"The arm cannot be driven: {describe_faults(faults)}. Run: iwr recover")
        driver.set_profile()
        self._node, self._rig, self._on_joints = node, rig, on_joints
        self._gripper = Gripper()
        self._first: Joints | None = None
        self._angles: np.ndarray | None = None
        self._arm_is_ours = self._gripper_is_ours = False
        self._finger_m, self._read_s = math.nan, -math.inf
        self._fault: str | None = None
        self._polls = 0
        self._sent: dict[str, tuple[object, float]] = {}
        node.create_subscription(JointState, f"/{rig.driver}/joint_states", self._on_message, 1)
        node.create_timer(_POLL_S / len(_REGISTERS), self._poll)

    @property
    def fault(self) -> str | None:
        """Why the arm must stay stopped. The driver itself says nothing of these."""
        if self._node.count_publishers(f"/{self._rig.driver}/commands/joint_group") > 1:
            self._give_up("another program is commanding the driver; end it, and restart the graph")
        return self._fault

    def _give_up(self, why: str) -> None:
        self._fault = self._fault or why

    def _poll(self) -> None:
        """One register at a time, since each read keeps the servos' bus from their commands."""
        self._polls += 1
        register = _REGISTERS[self._polls % len(_REGISTERS)]

        def note(future: Any) -> None:
            if faults := faults_in(register, future.result().values):
                self._give_up(f"{describe_faults(faults)}; end the graph and run `iwr recover`")

        client = self._driver.core.srv_get_reg
        if client.service_is_ready():
            client.call_async(self._driver.register_request(register)).add_done_callback(note)

    def _on_message(self, message: JointState) -> None:
        if (joints := messages.joints_of(message)) is not None and joints.is_plausible():
            after_silence = self._is_silent() and self._angles is not None
            if after_silence and np.abs(joints.angles - self._angles).max() > _MOVED_RAD:
                self._give_up("the arm moved while its driver was silent; restart the graph")
            self._finger_m, self._read_s = joints.finger_m, time.monotonic()
            self._on_joints(joints, 0.0)

    def _is_silent(self) -> bool:
        return time.monotonic() - self._read_s > self._rig.limits.silence_s

    def send(self, command: Joints, time_s: float) -> None:
        self._first, self._angles = self._first or command, command.angles
        self._arm_is_ours |= bool((command.angles != self._first.angles).any())
        self._gripper_is_ours |= command.finger_m != self._first.finger_m
        may_send = self._arm_is_ours and not self._fault and not self._is_silent()
        if may_send and self._is_news("arm", angles := command.angles.tolist()):
            self._driver.core.robot_write_commands("arm", angles)
        if self._is_silent():
            self._write_pwm(self._gripper.unattended_pwm)
        else:
            self._write_pwm(self._gripper.pwm(command.finger_m, self._finger_m, time.monotonic()))

    def _write_pwm(self, pwm: float) -> None:
        if self._gripper_is_ours and self._is_news("gripper", round(pwm)):
            self._driver.core.robot_write_joint_command("gripper", float(round(pwm)))

    def _is_news(self, name: str, value: object) -> bool:
        """A goal that has not changed is repeated only now and then, to leave the bus free."""
        sent, sent_s = self._sent.get(name, (None, -math.inf))
        if value == sent and time.monotonic() - sent_s < _REPEAT_S:
            return False
        self._sent[name] = value, time.monotonic()
        return True

    def close(self) -> None:
        """The joints keep their torque and their last command."""
        self._sent.clear()
        self._write_pwm(self._gripper.unattended_pwm)
        time.sleep(0.2)  # for the message to leave before the process does
