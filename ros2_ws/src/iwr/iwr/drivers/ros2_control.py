"""Any ros2_control arm: joint states in, a trajectory controller and a gripper controller out.

What the controllers do, by their source, decides what is sent:

- A new trajectory replaces the old one, and starts from the measured state. A stream of single
  points would so pull each command back to where the arm is. Each trajectory therefore has our
  last command at time 0, and the new one a control period later.
- One whose stamp has passed is dropped, so the stamp is 0, which means on arrival.
- When we fall silent, the last point is held.
- An inactive controller drops commands without a word, so the controller manager is asked.
- On Humble, controllers stay active after a fault of the hardware, and its last joint states are
  sent again with new stamps. So the manager is asked about the hardware too.
- A gripper's controller passes each goal to the hardware as one step. The WidowX AI's gripper
  faults above 0.25 m/s, so its goals move in small steps.
"""

import importlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import rclpy
from builtin_interfaces.msg import Duration
from rclpy.action import ActionClient
from rclpy.node import Node
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from iwr.bringup.discovery import discovery_hint
from iwr.drivers.joint_states import PATIENCE_S, OnJoints, Readings, first_joint_state
from iwr_core.common.errors import IwrError, require
from iwr_core.robot.health import Joints
from iwr_core.robot.pose import FINGER_OPEN_M, FINGER_SQUEEZE_M
from iwr_core.robot.reasons import Cause, Reason
from iwr_core.robot.rig import Rig

_POLL_S, _ANSWER_S = 0.2, 2.0
_GOAL_S = 0.05  # Each goal of the gripper cancels the one before.
_GOAL_STEP_M = (FINGER_OPEN_M - FINGER_SQUEEZE_M) / 10  # A whole stroke takes as long as Bridge's.
_ACTIVE = "active"


def _interfaces() -> tuple[Any, Any]:
    """The modules of the controllers' actions, and of the manager's services."""
    try:
        services = importlib.import_module("controller_manager_msgs.srv")
        return importlib.import_module("control_msgs.action"), services
    except ImportError as error:
        raise IwrError(
            f"ros2_control cannot be imported ({error}). Source your ROS and the arm's workspace, "
            "or add sim:=true. See docs/hardware.md."
        ) from None


class Controllers:
    """The two active controllers of the rig's arm, and its hardware. Create it before spinning."""

    def __init__(self, node: Node, rig: Rig) -> None:
        services, model = _interfaces()[1], rig.model
        if (heard := first_joint_state(node, rig)) is None:
            raise IwrError(
                f"Nothing is heard on {rig.joint_topic}. Start the arm's own launch file, with its "
                f"joint_state_broadcaster. {discovery_hint()}"
            )
        lacking = [n for n in (*model.joint_names, model.gripper.joint) if n not in heard.name]
        require(
            not lacking,
            f"The description of {rig.arm} has the joints {', '.join(lacking)}, and "
            f"{rig.joint_topic} has only {', '.join(heard.name)}. Check the rig's arm and URDF.",
        )
        manager = f"{rig.driver_namespace}/controller_manager"
        self.lists = [
            node.create_client(services.ListControllers, f"{manager}/list_controllers"),
            node.create_client(
                services.ListHardwareComponents, f"{manager}/list_hardware_components"
            ),
        ]
        listed, components = _answer(node, self.lists[0]).controller, _answer(node, self.lists[1])
        self.arm = _commanding(listed, set(model.joint_names), "JointTrajectoryController")
        self.gripper = _commanding(listed, {model.gripper.joint}, "GripperActionController")
        require(
            f"{model.gripper.joint}/position" in self.gripper.required_command_interfaces,
            f"The controller {self.gripper.name} commands an effort, and IWR knows no safe one for "
            "this gripper. Load a GripperActionController that commands its position.",
        )
        commanded = {
            *self.arm.required_command_interfaces,
            *self.gripper.required_command_interfaces,
        }
        self._hardware = [
            component.name
            for component in components.component
            if commanded & {interface.name for interface in component.command_interfaces}
        ]
        require(
            not (fault := self.hardware_fault(components)), f"The arm cannot be driven: {fault}."
        )

    def controller_fault(self, listed: Any) -> Reason | None:
        states = {controller.name: controller.state for controller in listed.controller}
        for name in (self.arm.name, self.gripper.name):
            if (state := states.get(name, "unloaded")) != _ACTIVE:
                return _controller_is(name, state)
        return None

    def hardware_fault(self, listed: Any) -> Reason | None:
        states = {component.name: component.state.label for component in listed.component}
        for name in self._hardware:
            if (state := states.get(name, "unloaded")) != _ACTIVE:
                return Reason(Cause.HARDWARE_FAULT, component=name, state=state)
        return None


def _controller_is(name: str, state: str) -> Reason:
    return Reason(Cause.CONTROLLER_FAULT, controller=name, state=state)


def _answer(node: Node, client: Any) -> Any:
    """It asks again, since a server drops its replies to a client that it has yet to find."""
    deadline_s = time.monotonic() + 2 * PATIENCE_S
    while time.monotonic() < deadline_s:
        if client.wait_for_service(_POLL_S):
            answer = client.call_async(client.srv_type.Request())
            rclpy.spin_until_future_complete(node, answer, timeout_sec=_ANSWER_S)
            if answer.done():
                return answer.result()
    raise IwrError(f"Nothing answers on {client.srv_name}. Check the rig's driver key.")


@dataclass
class _Poll:
    """A timer's callback. It asks for one of the manager's lists, and judges each answer."""

    client: Any
    judge: Callable[[Any], Reason | None]
    on_fault: Callable[[Reason], None]
    _answered_s: float = math.inf
    _asked_s: float = -math.inf

    def __call__(self) -> None:
        now_s = time.monotonic()
        self._answered_s = min(self._answered_s, now_s)
        if now_s - self._answered_s > PATIENCE_S:
            self.on_fault(_controller_is("controller_manager", "silent"))
        elif self._answered_s > self._asked_s or now_s - self._asked_s > _ANSWER_S:
            self._asked_s = now_s
            self.client.call_async(self.client.srv_type.Request()).add_done_callback(self._on_list)

    def _on_list(self, answer: Any) -> None:
        self._answered_s = time.monotonic()
        if fault := self.judge(answer.result()):
            self.on_fault(fault)


def _commanding(listed: list[Any], joints: set[str], kind: str) -> Any:
    fitting = [
        controller
        for controller in listed
        if controller.type.endswith(kind)
        and {name.rpartition("/")[0] for name in controller.required_command_interfaces} == joints
    ]
    require(fitting, f"No {kind} is configured for {', '.join(sorted(joints))}. Load one.")
    chosen = max(fitting, key=lambda controller: controller.state == _ACTIVE)
    require(
        chosen.state == _ACTIVE,
        f"The controller {chosen.name} is {chosen.state}. Run: ros2 control set_controller_state "
        f"{chosen.name} active",
    )
    return chosen


class Ros2ControlMotors:
    """Nothing is sent until the command first changes, and nothing more after a fault.

    A controller that comes back holds the arm wherever it is by then, and our old target would
    make it jump. So only a new graph may go on.
    """

    def __init__(self, node: Node, rig: Rig, on_joints: OnJoints) -> None:
        self._node, self._rig, self._controllers = node, rig, Controllers(node, rig)
        arm, gripper, actions = self._controllers.arm, self._controllers.gripper, _interfaces()[0]
        self._arm_name = f"{rig.driver_namespace}/{arm.name}"
        self._arm = node.create_publisher(JointTrajectory, f"{self._arm_name}/joint_trajectory", 1)
        self._is_parallel = gripper.type.startswith("parallel_gripper")  # Humble has the older one.
        self._action = (
            actions.ParallelGripperCommand if self._is_parallel else actions.GripperCommand
        )
        goals = f"{rig.driver_namespace}/{gripper.name}/gripper_cmd"
        self._gripper = ActionClient(node, self._action, goals)
        require(self._gripper.wait_for_server(PATIENCE_S), f"Nothing answers on {goals}.")
        self._readings = Readings(node, rig, on_joints, in_newton_metres=True)
        self._before: Joints | None = None
        self._is_sending, self._finger_m, self._goal_s = False, math.nan, -math.inf
        judges = self._controllers.controller_fault, self._controllers.hardware_fault
        for client, judge in zip(self._controllers.lists, judges, strict=True):
            node.create_timer(_POLL_S, _Poll(client, judge, self._readings.latch))

    @staticmethod
    def check(rig: Rig) -> None:
        _interfaces()

    @property
    def fault(self) -> Reason | None:
        """MoveIt commands the controller through its action, whose clients follow its status."""
        status = f"{self._arm_name}/follow_joint_trajectory/_action/status"
        if self._node.count_publishers(self._arm.topic) > 1 or self._node.count_subscribers(status):
            self._readings.latch(Reason(Cause.SECOND_COMMANDER))
        return self._readings.fault

    def send(self, command: Joints, time_s: float) -> None:
        before, self._before = self._before or command, command
        self._readings.commanded = command.angles
        if self._readings.fault or self._readings.is_silent:
            return
        if (command.angles != before.angles).any():
            self._is_sending = True
        if self._is_sending:  # It is repeated while the arm holds, in case a message was lost.
            self._arm.publish(self._trajectory(before.angles, command.angles))
        if math.isnan(self._finger_m):
            self._finger_m = before.finger_m
        if command.finger_m != self._finger_m and time.monotonic() - self._goal_s >= _GOAL_S:
            self._finger_m, self._goal_s = self._next_goal_m(command.finger_m), time.monotonic()
            self._gripper.send_goal_async(self._goal()).add_done_callback(self._on_goal)

    def _next_goal_m(self, wanted_m: float) -> float:
        """A step on from the last goal. Fingers that an object holds apart open from there."""
        lowest_m = self._finger_m - _GOAL_STEP_M
        highest_m = max(self._finger_m, self._readings.finger_m) + _GOAL_STEP_M
        return min(max(wanted_m, lowest_m), highest_m)

    def _trajectory(self, before: np.ndarray, after: np.ndarray) -> JointTrajectory:
        period = Duration(nanosec=round(1e9 * self._rig.period_s))
        points = [
            JointTrajectoryPoint(positions=before.tolist()),
            JointTrajectoryPoint(positions=after.tolist(), time_from_start=period),
        ]
        return JointTrajectory(joint_names=self._rig.model.joint_names, points=points)

    def _goal(self) -> Any:
        gripper, goal = self._rig.model.gripper, self._action.Goal()
        position = float(gripper.to_joint(self._finger_m))
        if self._is_parallel:
            goal.command = JointState(name=[gripper.joint], position=[position])
        else:
            goal.command.position = position
        return goal

    def _on_goal(self, answer: Any) -> None:
        if not answer.result().accepted:
            self._readings.latch(
                _controller_is(self._controllers.gripper.name, "refusing commands")
            )

    def close(self) -> None:
        """Both controllers hold their last command."""
        self._gripper.destroy()
