"""Noticing a node that has stalled.

The arm would move on without the console, teleop, the recorder or the evaluator, but then Stop
would not work, or nothing would be recorded.
"""

from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import TimeReference

from iwr.node import IwrNode

_TOPIC = "_pulse"  # Hidden, and no part of the public surface.
_PERIOD_S = 0.5
_SILENCE_S = 3.0


def send_pulses(node: IwrNode) -> None:
    publisher = node.create_publisher(TimeReference, _TOPIC, qos_profile_sensor_data)
    pulse = TimeReference(source=node.get_name())
    pulse.header.frame_id = node.settings.frame_id
    node.create_timer(_PERIOD_S, lambda: publisher.publish(pulse))


class Pulses:
    """Of each node that has been heard once.

    Silence is counted in the listener's own ticks, so a stall of its own blames no other node.
    """

    def __init__(self, node: IwrNode) -> None:
        self._node = node
        self._missed: dict[str, int] = {}
        node.create_subscription(TimeReference, _TOPIC, self._on_pulse, qos_profile_sensor_data)
        node.create_timer(_PERIOD_S, self._count)

    def _on_pulse(self, pulse: TimeReference) -> None:
        if self._node.is_ours(pulse):
            self._missed[pulse.source] = 0

    def _count(self) -> None:
        self._missed = {name: missed + 1 for name, missed in self._missed.items()}

    @property
    def stalled(self) -> list[str]:
        return [name for name, missed in self._missed.items() if missed * _PERIOD_S > _SILENCE_S]

    def forget_the_stalled(self) -> None:
        for name in self.stalled:
            del self._missed[name]
