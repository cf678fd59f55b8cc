"""A stand-in for the Interbotix driver and for a camera's, written from their interfaces.

Like the real driver it guards nothing, and its gripper's PWM stays on until it is replaced.
"""

import array
import json
import time

import numpy as np
from rcl_interfaces.msg import ParameterValue
from rcl_interfaces.srv import GetParameters
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Image, JointState
from std_msgs.msg import String

ARM = ["waist", "shoulder", "elbow", "forearm_roll", "wrist_angle", "wrist_rotate"]
SERVICES = [
    "get_robot_info",
    "get_motor_registers",
    "set_motor_registers",
    "torque_enable",
    "reboot_motors",
]
SLEEP = [0, -1.80, 1.55, 0, 0.8, 0]
START = [0, 0.022012, 0.183101, 0, 1.365683, 0]


class StandIn:
    def __init__(self, node, angles=START):
        self.angles, self.goal, self.finger_m, self.pwm = (
            np.array(angles),
            np.array(angles),
            0.035,
            0.0,
        )
        self.object_m = 0.0125  # where the fingers stall; this is closed on nothing
        self.efforts, self.silent, self.frozen = np.zeros(6), False, False
        self.commands, self.calls = [], []
        self.registers = {
            "Profile_Velocity": [2000] * 7,
            "Profile_Acceleration": [300] * 7,
            "Torque_Enable": [1] * 7,
            "Hardware_Error_Status": [0] * 7,
        }
        self.info = {
            "joint_names": ARM,
            "mode": "position",
            "profile_type": "time",
            "joint_lower_limits": [-3.14158, -1.885, -2.147, -3.14158, -1.745, -3.14158],
            "joint_upper_limits": [3.14158, 1.990, 1.606, 3.14158, 2.147, 3.14158],
        }
        self._node, self._rng, self._stepped_s = node, np.random.default_rng(0), time.monotonic()
        self._states = node.create_publisher(JointState, "/wx250s/joint_states", 10)
        self._images = node.create_publisher(Image, "/usb_cam/image_raw", qos_profile_sensor_data)
        node.create_subscription(String, "/wx250s/commands/joint_group", self._on_group, 10)
        node.create_subscription(String, "/wx250s/commands/joint_single", self._on_single, 10)
        for name in SERVICES:
            node.create_service(GetParameters, f"/wx250s/{name}", self._service(name))
        node.create_timer(0.02, self._step)
        node.create_timer(0.07, self._show)

    def _service(self, name):
        def respond(request, response):
            fields = json.loads(request.names[0])
            if not name.startswith("get_"):
                self.calls.append((name, fields))
            response.values = [
                ParameterValue(string_value=json.dumps(getattr(self, name)(**fields) or {}))
            ]
            return response

        return respond

    def get_robot_info(self, cmd_type, name):
        return {("group", "arm"): self.info, ("single", "gripper"): {"mode": "pwm"}}[cmd_type, name]

    def get_motor_registers(self, cmd_type, name, reg, value):
        assert (cmd_type, name) == ("group", "all")
        return {"values": self.registers[reg]}

    def set_motor_registers(self, cmd_type, name, reg, value):
        assert (cmd_type, name) == ("group", "arm")
        self.registers[reg][:6] = [value] * 6

    def torque_enable(self, cmd_type, name, enable):
        self.registers["Torque_Enable"][ARM.index(name)] = int(enable)

    def reboot_motors(self, cmd_type, name, enable, smart_reboot):
        for values in self.registers.values() if name in ARM else ():
            values[ARM.index(name)] = 0

    def _on_group(self, message):
        name, values = json.loads(message.data)
        assert (name, len(values)) == ("arm", 6)
        self.goal = np.array(values)
        self.commands.append(self.goal)

    def _on_single(self, message):
        name, self.pwm = json.loads(message.data)
        assert name == "gripper"
        assert abs(self.pwm) <= 350

    def _step(self):
        dt_s, self._stepped_s = min(0.05, time.monotonic() - self._stepped_s), time.monotonic()
        self.angles = self.angles + (self.goal - self.angles) * dt_s / 0.15
        self.finger_m = float(
            np.clip(self.finger_m + self.pwm / 350 * 0.045 * dt_s, self.object_m, 0.037)
        )
        if not self.silent:
            self._states.publish(
                JointState(
                    name=[*ARM, "gripper", "left_finger", "right_finger"],
                    position=[*self.angles.tolist(), 0.0, self.finger_m, -self.finger_m],
                    effort=[*self.efforts.tolist(), 0.0, 0.0, 0.0],
                )
            )

    def _show(self):
        """Red, as BGR with padded rows, and stamped by a clock that is not the arm's."""
        rows = np.zeros((48, 200), np.uint8)
        rows[:, 2:192:3] = 200 if self.frozen else self._rng.integers(190, 210, (48, 64))
        data = array.array("B", rows.tobytes())
        self._images.publish(Image(height=48, width=64, step=200, encoding="bgr8", data=data))
