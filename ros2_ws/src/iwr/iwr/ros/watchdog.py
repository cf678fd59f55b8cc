"""Detects a stalled node by its missing heartbeats.

The arm would move on without the console, teleop, the recorder or the evaluator, but then Stop
would not work, or nothing would be recorded.
"""

from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import TimeReference

from iwr.ros.node import IwrNode

_TOPIC = "_watchdog"  # The underscore hides it, as it is not a public topic.
_PERIOD_S = 0.5
_SILENCE_S = 3.0


def send_heartbeats(node: IwrNode) -> None:
    publisher = node.create_publisher(TimeReference, _TOPIC, qos_profile_sensor_data)
    heartbeat = TimeReference(source=node.get_name())
    heartbeat.header.frame_id = node.settings.frame_id
    node.create_timer(_PERIOD_S, lambda: publisher.publish(heartbeat))


class Watchdog:
    """Watches every node that has sent at least one heartbeat.

    Silence is counted in this node's timer ticks, so its own stall is not blamed on another node.
    """

    def __init__(self, node: IwrNode) -> None:
        self._node = node
        self._missed: dict[str, int] = {}
        node.create_subscription(TimeReference, _TOPIC, self._on_heartbeat, qos_profile_sensor_data)
        node.create_timer(_PERIOD_S, self._count)

    def _on_heartbeat(self, heartbeat: TimeReference) -> None:
        if self._node.is_ours(heartbeat):
            self._missed[heartbeat.source] = 0

    def _count(self) -> None:
        self._missed = {name: missed + 1 for name, missed in self._missed.items()}

    @property
    def stalled(self) -> list[str]:
        return [name for name, missed in self._missed.items() if missed * _PERIOD_S > _SILENCE_S]

    def forget_stalled(self) -> None:
        for name in self.stalled:
            del self._missed[name]
