"""Another driver's camera topic, at full size and over real DDS."""

import array
import time

import pytest
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import ReliabilityPolicy, qos_profile_sensor_data
from sensor_msgs.msg import Image

from iwr.drivers.camera_topic import TopicFeed
from iwr_core.data.recording import camera_frames
from iwr_core.data.recording.camera_feed import GRACE_S
from iwr_core.robot.rig import Camera
from ros.drivers.driver import CameraStandIn
from support import wait_until

TOPIC = "/usb_cam/image_raw"


@pytest.fixture
def listener(_own_domain):
    context = rclpy.Context()
    context.init(args=[], initialize_logging=False)
    node, frames = rclpy.create_node("listener", context=context), []
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(node)
    feed = TopicFeed(node, Camera(topic=TOPIC), 0.25, lambda jpeg, _: frames.append(jpeg))

    def until(condition, what):
        def step():
            feed.poll()
            executor.spin_once(timeout_sec=0.01)
            return condition()

        return wait_until(step, what)

    yield feed, frames, until
    executor.shutdown()
    node.destroy_node()
    context.shutdown()


def reliabilities(probe):
    return [s.qos_profile.reliability for s in probe.node.get_subscriptions_info_by_topic(TOPIC)]


def test_no_raw_frame_is_lost_from_a_reliable_publisher(listener, probe):
    _, frames, until = listener
    publisher = probe.node.create_publisher(Image, TOPIC, 10)
    until(publisher.get_subscription_count, "the subscription")
    assert until(lambda: reliabilities(probe), "its terms") == [ReliabilityPolicy.RELIABLE]
    for count in range(1, 21):
        data = array.array("B", [count * 10]) * (480 * 1920)
        publisher.publish(Image(height=480, width=640, step=1920, encoding="rgb8", data=data))
        until(lambda count=count: len(frames) == count, "the frame")
    assert {camera_frames.size_of(frame) for frame in frames} == {(640, 480)}


def test_each_wrong_topic_is_named_and_a_restarted_driver_is_followed(listener, probe, start):
    feed, frames, until = listener

    def says(words):
        until(lambda: words in feed.fault(time.monotonic() + GRACE_S), words)

    says(f"nothing publishes {TOPIC}. Start its driver. IWR listens with ROS_DOMAIN_ID=")
    publisher = probe.node.create_publisher(Image, TOPIC, 10)
    says(f"nothing comes from {TOPIC}")
    depth = Image(height=2, width=2, step=4, encoding="16UC1", data=array.array("B", bytes(8)))

    def refused():
        publisher.publish(depth)
        return "depth, not colour" in str(feed.fault(time.monotonic()))

    until(refused, "the refusal")
    assert frames == []
    probe.node.destroy_publisher(publisher)
    start(CameraStandIn, TOPIC, qos_profile_sensor_data)
    until(lambda: frames, "a frame from a publisher that is best effort")
    says("make the driver's topic reliable")
