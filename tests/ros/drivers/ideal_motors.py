"""Motors that follow at once. Run as a module, this is the arm node with them and seven joints."""

from sensor_msgs.msg import JointState

from iwr.drivers.motors import MOTORS
from iwr.nodes.arm import ArmNode
from iwr.ros import messages
from iwr.ros.node import run_node
from iwr_core.robot.arms import ARMS
from iwr_core.robot.health import Joints
from robot.arms import seven_joints


class IdealMotors:
    """Each reading goes out on the driver's topic, and the arm gets it back from there."""

    fault = None

    def __init__(self, node, rig, on_joints):
        model, self._joints = rig.model, Joints(rig.model.sleep_rad, 0.035)
        states = node.create_publisher(JointState, rig.joint_topic, 1)
        node.create_timer(
            0.02, lambda: states.publish(messages.joints_message(model, self._joints, 0, ""))
        )
        node.create_subscription(
            JointState, rig.joint_topic, lambda m: on_joints(messages.joints_of(model, m), 0), 1
        )

    @staticmethod
    def check(rig):
        """They need nothing installed."""

    def send(self, command, time_s):
        self._joints = command

    def close(self):
        """There is nothing to switch off."""


if __name__ == "__main__":
    ARMS["seven"], MOTORS["ideal"] = seven_joints.MODEL, IdealMotors
    run_node("arm", ArmNode)
