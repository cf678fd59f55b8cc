"""The real arm node, driving a made-up arm through made-up motors."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rclpy.serialization import serialize_message
from sensor_msgs.msg import CompressedImage, JointState

from iwr.ros import messages
from iwr_core import open_dataset
from iwr_core.data.recording.recorder import Recording, Topic, about_episode
from iwr_core.robot.arms import ARMS
from iwr_core.robot.chunk import Chunk, Point
from iwr_core.robot.rig import load_rig
from iwr_core.robot.task import Task
from robot.arms.seven_joints import MODEL
from robot.bench import FRAME, Bench, state
from support import flat_jpeg, run_iwr, wait_until

RIG = "arm: seven\nlimits: {silence_s: 1, homing_speed_rad_s: 1.5}\n"


@pytest.fixture(autouse=True)
def _rig(monkeypatch):
    monkeypatch.setitem(ARMS, "seven", MODEL)
    Path("rig.yaml").write_text(RIG)


@pytest.fixture
def _arm_node(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]), prepend=os.pathsep)
    with subprocess.Popen([sys.executable, "-m", "ros.drivers.ideal_motors"]) as node:
        yield
        node.terminate()
    assert node.returncode == 0


@pytest.mark.usefixtures("_arm_node")
def test_the_arm_node_homes_drives_stops_and_parks_it(probe):
    def joints():
        message = wait_until(lambda: probe.newest.get("/seven/joint_states"), "the motors")
        return dict(zip(message.name, message.position, strict=True))

    def squeezed():
        probe.send(probe.position(), finger_m=0.010)
        time.sleep(0.03)
        return joints()["jaw"] == pytest.approx(1.2)

    probe.listen(JointState, "/seven/joint_states")
    probe.position()
    probe.call("arm/home")
    wait_until(lambda: probe.arm.get("interrupted_by_code") == "homing", "homing")
    wait_until(lambda: probe.arm["mode"] == "holding", "the start pose")
    assert_allclose(probe.position("arm/state"), [0.42, 0, 0.12], atol=1e-6)
    assert joints()["jaw"] == pytest.approx(0.2)

    probe.drive([0.5, 0.03, 0.1])  # The WidowX's box ends at 0.45.
    wait_until(squeezed, "the gripper")
    angles = np.array([joints()[name] for name in MODEL.joint_names])
    assert_allclose(MODEL.forward(angles).position, [0.5, 0.03, 0.1], atol=1e-6)

    probe.call("arm/stop")
    wait_until(lambda: probe.arm["reason_code"] == "stop_requested", "the stop")
    assert probe.stays(lambda: probe.send([0.45, 0, 0.1]))
    probe.call("arm/resume")
    probe.call_when_ready("arm/park")
    asleep = pytest.approx([*MODEL.sleep_rad, 0.2])
    wait_until(lambda: list(joints().values()) == asleep, "the sleep pose")


def test_its_motion_comes_back_from_a_recording():
    bench = Bench(load_rig("rig.yaml"))
    about = about_episode(Task(name="wipe", instruction="wipe"), bench.rig, False)
    recording = Recording(Path("demos/wipe"), about)
    for tick in range(41):  # It goes left at 25 mm a second.
        now_s, arm = bench.now_s, bench.arm
        bench.send("teleop", (0.1, state(x=0.42, y=0.0025 * (tick + 1), z=0.12)))
        chunk = Chunk(now_s, FRAME, (Point(now_s, arm.target),))
        head = messages.header(now_s, FRAME)
        for name, message in {
            "camera/main/compressed": CompressedImage(header=head, data=flat_jpeg(4 * tick)),
            "arm/state": messages.pose_message(arm.measured, now_s, FRAME),
            "arm/target": messages.pose_message(arm.target, now_s, FRAME),
            "arm/diagnostics": messages.status_message(arm.status, "", now_s, FRAME),
            "teleop/chunk": messages.chunk_message(chunk),
        }.items():
            kind = type(message)
            type_name = f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"
            topic = Topic.of(name, type_name)
            recording.add(topic, round(now_s * 1e9), serialize_message(message))
        bench.run(0.1)
    recording.finish().rename("demos/wipe/000.mcap")
    (demo,) = open_dataset("demos/wipe")
    assert len(demo.actions) > 15
    assert_allclose(demo.states[:, [0, 2]], [[0.42, 0.12]] * len(demo.states), atol=1e-6)
    assert_allclose(np.median(demo.actions, axis=0), [0, 0.005, 0, 0, 0, 0, 1], atol=1e-6)


@pytest.mark.parametrize("command", ["driver", "recover"])
def test_the_interbotix_commands_refuse_it(command):
    assert "the rig has a seven on ideal" in run_iwr(command, fails=True).err


def test_a_driver_that_is_not_in_the_table_is_refused(command):
    Path("rig.yaml").write_text("driver: interbotics:wx250s")
    refusal = command("park").stderr
    assert "Unknown kind of driver 'interbotics'. Did you mean 'interbotix'?" in refusal
