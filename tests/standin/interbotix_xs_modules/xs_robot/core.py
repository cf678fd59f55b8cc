"""Stands in for the toolbox's core. Its topics and services are the driver's, but carry JSON."""

import dataclasses
import json
from types import SimpleNamespace

import rclpy
from rcl_interfaces.srv import GetParameters
from rclpy.task import Future
from sensor_msgs.msg import JointState
from std_msgs.msg import String


class _Client:
    def __init__(self, node, name):
        self._client, self.srv_name = node.create_client(GetParameters, name), name
        self._client.wait_for_service()
        self.service_is_ready = self._client.service_is_ready

    def call_async(self, request):
        def unwrap(reply):
            answer.set_result(SimpleNamespace(**json.loads(reply.result().values[0].string_value)))

        answer, text = Future(), json.dumps(dataclasses.asdict(request))
        self._client.call_async(GetParameters.Request(names=[text])).add_done_callback(unwrap)
        return answer


class InterbotixRobotXSCore:
    def __init__(self, robot_model, robot_name, node):
        self.srv_get_info = _Client(node, f"/{robot_name}/get_robot_info")
        self.srv_get_reg = _Client(node, f"/{robot_name}/get_motor_registers")
        self.srv_set_reg = _Client(node, f"/{robot_name}/set_motor_registers")
        self.srv_torque = _Client(node, f"/{robot_name}/torque_enable")
        self.srv_reboot = _Client(node, f"/{robot_name}/reboot_motors")
        self._group = node.create_publisher(String, f"/{robot_name}/commands/joint_group", 10)
        self._single = node.create_publisher(String, f"/{robot_name}/commands/joint_single", 10)
        node.create_publisher(String, f"/{robot_name}/commands/joint_trajectory", 10)
        self.joint_states = None
        node.create_subscription(JointState, f"/{robot_name}/joint_states", self._on_states, 10)
        while self.joint_states is None:  # for ever, like the real one
            rclpy.spin_once(node)

    def _on_states(self, message):
        self.joint_states = message

    def robot_write_commands(self, group_name, commands):
        self._group.publish(String(data=json.dumps([group_name, commands])))

    def robot_write_joint_command(self, joint_name, command):
        self._single.publish(String(data=json.dumps([joint_name, command])))
