"""A stand-in for ros2_control, with the controllers that the WidowX AI's launch file starts.

Written from joint_trajectory_controller.cpp, trajectory.cpp and the parallel gripper's
controller, with their default parameters. No reply says that a command was dropped.
"""

import json
import time

import numpy as np
from diagnostic_msgs.srv import SelfTest
from rclpy.action import ActionServer, GoalResponse
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
from test_msgs.action import Fibonacci
from trajectory_msgs.msg import JointTrajectory

from ros.drivers.driver import OwnThread

JOINTS, FINGER = [f"joint_{number}" for number in range(6)], "left_carriage_joint"
PERIOD_S, LAG_S, FINGER_M_S = 0.01, 0.05, 0.0875
TYPES = {
    "arm_controller": "joint_trajectory_controller/JointTrajectoryController",
    "gripper_controller": "parallel_gripper_action_controller/GripperActionController",
}


def seconds(stamp):
    return stamp.sec + 1e-9 * stamp.nanosec


class Controllers(OwnThread):
    def __init__(self, context, joints=JOINTS, angles=0.0):
        super().__init__(context, "controller_manager")
        self.joints, self.states = joints, dict.fromkeys(TYPES, "active")
        self.angles, self.efforts = np.zeros(len(joints)) + angles, np.zeros(len(joints))
        self.finger_m = self.finger_goal_m = 0.04
        self.commands, self.received = [self.angles], 0  # What the hardware gets, at each update.
        self.finger_goals_m, self.finger_commands = [], "position"
        self.hardware, self.wraps = "active", False  # Kinova's driver wraps its angles.
        self._new = self._path = None
        node, self._updated_s = self.node, time.monotonic()
        self._publisher = node.create_publisher(JointState, "/joint_states", 10)
        node.create_subscription(
            JointTrajectory, "/arm_controller/joint_trajectory", self._take, 10
        )
        node.create_service(SelfTest, "/controller_manager/list_controllers", self._list)
        node.create_service(Trigger, "/controller_manager/list_hardware_components", self._hardware)
        self._server = ActionServer(
            node,
            Fibonacci,
            "/gripper_controller/gripper_cmd",
            self._grip,
            goal_callback=self._judge,
        )
        node.create_timer(PERIOD_S, self._update)

    def _list(self, _, response):
        listed = [
            {"name": name, "type": TYPES[name], "state": state, "required_command_interfaces": own}
            for (name, state), own in zip(self.states.items(), self._interfaces(), strict=True)
        ]
        response.id = json.dumps(listed)
        return response

    def _interfaces(self):
        return [f"{joint}/position" for joint in self.joints], [f"{FINGER}/{self.finger_commands}"]

    def _hardware(self, _, response):
        """On Humble a fault leaves it unconfigured, its controllers active and its states old."""
        own = [{"name": name} for names in self._interfaces() for name in names]
        arm = {"name": "trossen_arm", "state": {"label": self.hardware}, "command_interfaces": own}
        sensor = {"name": "scale", "state": {"label": "inactive"}, "command_interfaces": []}
        response.message = json.dumps([sensor, arm])
        return response

    def _judge(self, goal):
        return GoalResponse.REJECT if goal.order == -1 else GoalResponse.ACCEPT

    def _grip(self, handle):
        self.finger_goal_m = handle.request.order * 1e-6
        self.finger_goals_m.append(self.finger_goal_m)
        handle.succeed()
        return Fibonacci.Result()

    def _take(self, message):
        """The newest sound trajectory replaces any other, unless the controller is inactive."""
        self.received += 1
        times_s, start_s = (
            [seconds(p.time_from_start) for p in message.points],
            seconds(message.header.stamp),
        )
        is_sound = sorted(message.joint_names) == sorted(self.joints) and times_s
        is_sound = (
            is_sound and (np.diff(times_s) > 0).all() and not any(message.points[-1].velocities)
        )
        is_late = is_sound and start_s and start_s + times_s[-1] < time.time()
        if is_sound and not is_late and self.states["arm_controller"] == "active":
            order = [message.joint_names.index(joint) for joint in self.joints]
            self._new = start_s, times_s, np.array([p.positions for p in message.points])[:, order]

    def _update(self):
        dt_s, self._updated_s = min(0.05, time.monotonic() - self._updated_s), time.monotonic()
        if self._new:  # It starts from the measured state, and not from the last command.
            (start_s, times_s, points), self._new = self._new, None
            times_s = np.add(times_s, start_s - time.time() if start_s else 0)
            if times_s[0] > 0:
                times_s, points = np.append(0, times_s), np.vstack([self.angles, points])
            self._path, self._time_s = (times_s, points), 0.0
        if self._path and self.states["arm_controller"] == "active":  # The last point is held.
            self._time_s += PERIOD_S
            times_s, points = self._path
            self.commands.append(np.array([np.interp(self._time_s, times_s, c) for c in points.T]))
        if self.hardware == "active":
            self.advance(dt_s)
        angles = np.angle(np.exp(1j * self.angles)) if self.wraps else self.angles
        positions, efforts = [self.finger_m, *angles], [np.nan, *self.efforts]
        self._publisher.publish(
            JointState(name=[FINGER, *self.joints], position=positions, effort=efforts)
        )

    def advance(self, dt_s):
        self.angles = self.angles + (self.commands[-1] - self.angles) * min(1, dt_s / LAG_S)
        self.finger_m += np.clip(
            self.finger_goal_m - self.finger_m, *FINGER_M_S * dt_s * np.array([-1, 1])
        )

    def close(self):
        self._closing.set()
        self._thread.join()
        self._server.destroy()
        super().close()
