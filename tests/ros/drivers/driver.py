"""Stand-ins on the graph for the Interbotix driver (xs_sdk_obj.cpp) and for a camera's driver."""

import array
import itertools
import json
import threading
import time

import numpy as np
import rclpy
from rcl_interfaces.msg import ParameterValue
from rcl_interfaces.srv import GetParameters
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import Image, JointState
from std_msgs.msg import String

from ros.drivers.bus import ARM, START, Bus
from support import wait_until

SERVICES = [
    "get_robot_info",
    "get_motor_registers",
    "set_motor_registers",
    "torque_enable",
    "reboot_motors",
]


class OwnThread:
    """A node that does one thing at a time, so that whatever delays it delays all of its work."""

    def __init__(self, context, name):
        self.node = rclpy.create_node(name, context=context, start_parameter_services=False)
        self._executor, self._closing = SingleThreadedExecutor(context=context), threading.Event()
        self._executor.add_node(self.node)
        self._thread = threading.Thread(target=self._spin)

    def start(self):
        self._thread.start()
        return self

    def _spin(self):
        while not self._closing.is_set():
            self._executor.spin_once(timeout_sec=0.05)

    def close(self):
        self._closing.set()
        self._thread.join()
        self._executor.shutdown()
        self.node.destroy_node()


class StandIn(Bus, OwnThread):
    """Each write of a register or of the gripper holds up its joint states, as does a reboot."""

    def __init__(self, context, angles=START, arm="wx250s"):
        Bus.__init__(self, angles, arm=arm)
        OwnThread.__init__(self, context, "xs_sdk")
        self.silent, self.commands, self.pwms, self.calls = False, [], [], []
        self.info = {
            "joint_names": ARM,
            "mode": "position",
            "profile_type": "time",
            "joint_lower_limits": [-3.14158, -1.885, -2.147, -3.14158, -1.745, -3.14158],
            "joint_upper_limits": [3.14158, 1.990, 1.606, 3.14158, 2.147, 3.14158],
        }
        if arm == "vx300s":
            self.info["joint_lower_limits"][1:5] = -1.850, -1.763, -3.14158, -1.868
            self.info["joint_upper_limits"][1:5] = 1.257, 1.606, 3.14158, 2.234
            self.finger_m, self.object_m, self.widest_m = 0.055, 0.021, 0.057
        node, self._stepped_s, self._steps = self.node, time.monotonic(), 0
        self._states = node.create_publisher(JointState, f"/{arm}/joint_states", 10)
        node.create_subscription(
            String, group := f"/{arm}/commands/joint_group", self._on_group, 10
        )
        # The driver's queue drops commands when this thread stalls. The log of them must not.
        node.create_subscription(String, group, self._log_group, 1000)
        node.create_subscription(String, f"/{arm}/commands/joint_single", self._on_single, 10)
        for name in SERVICES:
            node.create_service(GetParameters, f"/{arm}/{name}", self._service(name))
        node.create_timer(0.01, self._step)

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

    def _on_group(self, message):
        self.write_commands(*json.loads(message.data))

    def _log_group(self, message):
        self.commands.append(json.loads(message.data)[1])

    def _on_single(self, message):
        self.write_joint_command(*json.loads(message.data))
        self.pwms.append(self.pwm)

    def _step(self):
        dt_s, self._stepped_s = min(0.05, time.monotonic() - self._stepped_s), time.monotonic()
        self.advance(dt_s)
        self._steps += 1
        if not self.silent:
            position, effort = self.joint_states()
            names = [*ARM, "gripper", "left_finger", "right_finger"]
            message = JointState(name=names, position=position, effort=effort)
            message.header.stamp = self.node.get_clock().now().to_msg()
            self._states.publish(message)

    def drain(self):
        """Returns once it has taken every command that has reached it. Its queues hold 10."""
        steps = self._steps
        wait_until(lambda: self._steps > steps + 20, "the driver")


class CameraStandIn(OwnThread):
    """Raw 640 x 480 red, as BGR with padded rows, and stamped by a clock that is not the arm's."""

    def __init__(self, context, topic="/usb_cam/image_raw", qos=10):
        super().__init__(context, "usb_cam")
        self.frozen = False
        rng, frames = np.random.default_rng(0), []
        for _ in range(8):
            rows = np.zeros((480, 1928), np.uint8)
            rows[:, 2:1920:3] = rng.integers(196, 205, (480, 640))
            data = array.array("B", rows.tobytes())
            frames.append(Image(height=480, width=640, step=1928, encoding="bgr8", data=data))
        self._frames, self._frame = itertools.cycle(frames), frames[0]
        self.publisher = self.node.create_publisher(Image, topic, qos)
        self.node.create_timer(1 / 15, self._show)

    def _show(self):
        self._frame = self._frame if self.frozen else next(self._frames)
        self.publisher.publish(self._frame)
