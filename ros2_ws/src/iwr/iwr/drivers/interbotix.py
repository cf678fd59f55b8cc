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

from iwr.bringup.discovery import discovery_hint
from iwr.drivers import servos
from iwr.drivers.joint_states import OnJoints, Readings, first_joint_state
from iwr_core.common.errors import IwrError, logger, require
from iwr_core.robot.arms.pwm_gripper import PwmGripper
from iwr_core.robot.health import Joints
from iwr_core.robot.reasons import Cause, Reason
from iwr_core.robot.rig import Rig

_ANSWER_S = 3.0  # A reboot blocks the driver for 1 s.
_POLL_S, _REPEAT_S = 0.5, 0.5
_GRIPPER_HZ = 50  # Each write to one motor puts the whole driver to sleep for 10 ms.
_COMMAND_TOPICS = ("joint_group", "joint_single", "joint_trajectory")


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
    except AttributeError as error:  # It imports transforms3d, whose old releases use np.float.
        raise IwrError(
            f"The Interbotix toolbox fails as it loads ({str(error).splitlines()[0]}). "
            "Its transforms3d may be too old for this NumPy. Run: pip install -U transforms3d"
        ) from None
    return InterbotixRobotXSCore, srv


class Driver:
    """A running driver that has the right arm in the right modes. Create it before spinning."""

    def __init__(self, node: Node, rig: Rig) -> None:
        InterbotixMotors.check(rig)
        core_class, self.srv = import_toolbox()
        self._node, self._rig = node, rig
        require(
            first_joint_state(node, rig),
            f"Nothing is heard on {rig.joint_topic}. Start the driver with `iwr driver`, "
            f"in another terminal. {discovery_hint()}",
        )
        self.core = core_class(robot_model=rig.arm, robot_name=rig.driver_name, node=node)
        self._check_arm()
        self.is_simulated = servos.is_simulated(self.read)
        if not self.is_simulated and (motors := servos.unconfigured(self.read, rig.arm)):
            raise IwrError(
                f"These motors have not been set up for a {rig.arm}: {', '.join(motors)}. Hold the "
                "arm or fold it, stop the driver, and start it with `iwr driver --load-configs`."
            )

    def ask(self, client: Any, request: Any) -> Any:
        """Calls a service with retries, since a server drops replies to undiscovered clients."""
        for _ in range(servos.TRIES):
            future = client.call_async(request)
            rclpy.spin_until_future_complete(self._node, future, timeout_sec=_ANSWER_S)
            if future.done():
                return future.result()
        raise IwrError(f"The driver does not answer on {client.srv_name}. Restart it.")

    def _check_arm(self) -> None:
        arm, gripper = (
            self.ask(self.core.srv_get_info, self.srv.RobotInfo.Request(cmd_type=kind, name=name))
            for kind, name in (("group", "arm"), ("single", "gripper"))
        )
        name, model = self._rig.arm, self._rig.model
        fix = f"Park the arm, stop the driver, and start it with `iwr driver` for a {name}."
        require(
            tuple(arm.joint_names) == model.joint_names,
            f"The driver's arm is no {name}: it has {', '.join(arm.joint_names)}. {fix}",
        )
        limits = np.array([arm.joint_lower_limits, arm.joint_upper_limits])
        require(limits.size, f"The driver has no robot_description to tell its model by. {fix}")
        require(
            np.abs(limits - [model.lower_rad, model.upper_rad]).max() < 0.02,
            f"The driver's arm is another model: its joint limits are not a {name}'s. {fix}",
        )
        modes = arm.mode, arm.profile_type, gripper.mode
        require(  # We do not change them: that cuts each joint's torque for a moment.
            modes == ("position", "time", "pwm"),
            f"The driver's modes are {', '.join(modes)}, not position, time, pwm. {fix}",
        )

    def request_for(self, read: servos.Read, **more: int) -> Any:
        return self.srv.RegisterValues.Request(**read._asdict(), **more)

    def read(self, read: servos.Read) -> list[int]:
        return list(self.ask(self.core.srv_get_reg, self.request_for(read)).values)

    def faults(self) -> servos.Faults:
        return {} if self.is_simulated else servos.find_faults(self.read)

    def require_no_faults(self) -> None:
        if faults := self.faults():
            raise IwrError(
                f"The arm cannot be driven: {servos.describe(faults)}. "
                f"To fix it, {servos.fix_for(faults)}."
            )

    def set_profile(self) -> None:
        for register, value in servos.profile_registers(self._rig.profile_s).items():
            require(
                any(self._write_to_joints(register, value) for _ in range(servos.TRIES)),
                f"The motors did not take their {register}. Check their cables, and try again.",
            )

    def _write_to_joints(self, register: str, value: int) -> bool:
        """The driver does not say when a write is lost, so it is read back."""
        where = servos.Read("group", "arm", register)
        self.ask(self.core.srv_set_reg, self.request_for(where, value=value))
        return self.read(where) == [value] * len(self._rig.model.joint_names)


class FaultMonitor:
    """Polls the servos for faults, one read at a time, without blocking the control loop."""

    def __init__(self, node: Node, driver: Driver, on_fault: Callable[[Reason], None]) -> None:
        self._driver, self._on_fault = driver, on_fault
        self._survey: servos.Survey | None = None
        self._asked_s = -math.inf
        node.create_timer(_POLL_S, self._start)

    def _start(self) -> None:
        is_due = self._survey is None or time.monotonic() - self._asked_s > _ANSWER_S
        if is_due and self._driver.core.srv_get_reg.service_is_ready():
            self._survey = servos.survey()
            self._ask(self._survey, next(self._survey))

    def _ask(self, survey: servos.Survey, read: servos.Read) -> None:
        self._asked_s = time.monotonic()
        answer = self._driver.core.srv_get_reg.call_async(self._driver.request_for(read))
        answer.add_done_callback(lambda done: self._on_reply(survey, list(done.result().values)))

    def _on_reply(self, survey: servos.Survey, values: list[int]) -> None:
        if survey is not self._survey:  # This reply timed out, and a new survey began.
            return
        try:
            self._ask(survey, survey.send(values))
        except StopIteration as end:
            self._survey = None
            if end.value:
                problem, fix = servos.describe(end.value), servos.fix_for(end.value)
                self._on_fault(Reason(Cause.MOTOR_FAULT, problem=problem, fix=fix))


class InterbotixMotors:
    """Commands a real WidowX or ViperX. Nothing is sent until the command first changes.

    Connecting therefore neither lowers the arm by its sag nor releases what the gripper holds.

    Once the arm may have been moved by anything else, nothing is sent to its joints again. The
    servos would jump back to our old target, so only a new graph may go on from there.
    """

    def __init__(self, node: Node, rig: Rig, on_joints: OnJoints) -> None:
        self._driver = driver = Driver(node, rig)
        driver.require_no_faults()
        driver.set_profile()
        self._node, self._rig = node, rig
        self._gripper = PwmGripper(rig.grip(simulated=False))
        self._first: Joints | None = None
        self._arm_commanded = self._gripper_commanded = False
        self._ticks, self._ticks_per_pwm = 0, math.ceil(rig.control_hz / _GRIPPER_HZ)
        self._sent: dict[str, tuple[object, float]] = {}
        self._readings = Readings(node, rig, on_joints)
        if driver.is_simulated:
            logger.warning("this is the vendor's simulated driver, so no real arm will move.")
        else:
            FaultMonitor(node, driver, self._readings.latch)

    @staticmethod
    def check(rig: Rig) -> None:
        require(
            rig.driver_kind == "interbotix" and rig.arm in servos.REVERSED,
            f"This needs a {' or a '.join(servos.REVERSED)} on the Interbotix driver, and the rig "
            f"has a {rig.arm} on {rig.driver_kind}. Check its `arm` and `driver` keys.",
        )
        import_toolbox()

    @property
    def fault(self) -> Reason | None:
        """Why the arm must stay stopped. The driver itself reports no such faults."""
        topics = (f"/{self._rig.driver_name}/commands/{name}" for name in _COMMAND_TOPICS)
        if any(self._node.count_publishers(topic) > 1 for topic in topics):
            self._readings.latch(Reason(Cause.SECOND_COMMANDER))
        return self._readings.fault

    def send(self, command: Joints, time_s: float) -> None:
        self._first, readings = self._first or command, self._readings
        readings.commanded = command.angles
        self._arm_commanded |= bool((command.angles != self._first.angles).any())
        self._gripper_commanded |= command.finger_m != self._first.finger_m
        may_send = self._arm_commanded and not readings.fault and not readings.is_silent
        if may_send and self._is_due("arm", angles := command.angles.tolist()):
            self._driver.core.robot_write_commands("arm", angles)
        self._ticks += 1
        if readings.is_silent:
            self._write_pwm(self._gripper.unattended_pwm)
        elif self._ticks % self._ticks_per_pwm == 0:
            self._write_pwm(
                self._gripper.pwm(command.finger_m, readings.finger_m, time.monotonic())
            )

    def _write_pwm(self, pwm: float) -> None:
        if self._gripper_commanded and self._is_due("gripper", round(pwm)):
            self._driver.core.robot_write_joint_command("gripper", float(round(pwm)))

    def _is_due(self, name: str, value: object) -> bool:
        """Whether to send `value`. An unchanged one is repeated rarely, to keep the bus free."""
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
