"""The arm's poses, its planned chunk and its limit box, in the types that RViz draws."""

import itertools

from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from iwr.ros import messages
from iwr.ros.node import STATUS
from iwr_core.robot.arm import Arm
from iwr_core.robot.chunk import Chunk
from iwr_core.robot.limits import Limits
from iwr_core.robot.pose import Pose

FRAME = "base_link"  # A chunk's own frame differs with each graph, and RViz needs a fixed one.
_PERIOD_S = 0.1


class Visualisation:
    """It builds a message only while someone listens, so it costs the control loop nothing else."""

    def __init__(self, node: Node, arm: Arm, limits: Limits) -> None:
        self._node, self._arm = node, arm
        self.chunk = Chunk(0.0, "")  # The last one that the arm accepted.
        self._target = node.create_publisher(PoseStamped, "viz/target", 1)
        self._state = node.create_publisher(PoseStamped, "viz/state", 1)
        self._path = node.create_publisher(Path, "viz/chunk", 1)
        node.create_publisher(Marker, "viz/limits", STATUS).publish(_box(limits))
        node.create_timer(_PERIOD_S, self._publish)

    def _publish(self) -> None:
        arm, now_s = self._arm, self._node.get_clock().now().nanoseconds * 1e-9
        if arm.mode == "waiting":
            return
        for publisher, pose in ((self._target, arm.target), (self._state, arm.measured)):
            if publisher.get_subscription_count():
                publisher.publish(_stamped(pose, now_s))
        if self._path.get_subscription_count():
            points = self.chunk.points if arm.mode in ("teleop", "policy") else ()
            poses = [_stamped(pose, now_s) for _, pose in points[:: 1 + len(points) // 32]]
            self._path.publish(Path(header=messages.header(now_s, FRAME), poses=poses))


def _stamped(pose: Pose, time_s: float) -> PoseStamped:
    at = messages.transform(pose.position, pose.rotation)
    message = PoseStamped(header=messages.header(time_s, FRAME))
    message.pose.position = Point(x=at.translation.x, y=at.translation.y, z=at.translation.z)
    message.pose.orientation = at.rotation
    return message


def _box(limits: Limits) -> Marker:
    corners = itertools.product(*zip(limits.box_low_m, limits.box_high_m, strict=True))
    pairs = itertools.combinations(corners, 2)
    edges = [pair for pair in pairs if sum(a != b for a, b in zip(*pair, strict=True)) == 1]
    marker = Marker(header=messages.header(0.0, FRAME), ns="limits", type=Marker.LINE_LIST)
    marker.points = [Point(x=float(x), y=float(y), z=float(z)) for e in edges for x, y, z in e]
    marker.scale.x, marker.color = 0.003, ColorRGBA(r=0.3, g=0.6, b=1.0, a=1.0)
    return marker
