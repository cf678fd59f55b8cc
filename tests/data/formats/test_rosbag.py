"""Bags that the library `rosbags` wrote. No real recording of an arm was to be had."""

import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rosbags.rosbag2 import StoragePlugin, Writer

from data.helpers import info, run_suggested
from iwr_core import open_dataset
from iwr_core.data.formats.rosbag import messages
from iwr_core.robot.arms import wx250s
from iwr_core.robot.pose import Pose
from support import run_iwr

START_S = 1_700_000_000


def message(kind, *fields):
    return messages.typestore().types[kind](*fields)


def header(time_s):
    stamp = message("builtin_interfaces/msg/Time", *divmod(round(1e9 * time_s), 10**9))
    stamp.sec += START_S
    return message("std_msgs/msg/Header", stamp, "")


def joints(time_s, positions):
    values = np.array([*positions.values()], float)
    return message(messages.JOINT_STATE, header(time_s), [*positions], values, *np.zeros((2, 0)))


def image(time_s, red, side=8):
    rows = np.pad(
        np.full((side, side, 3), (0, 0, red), np.uint8).reshape(side, -1), [(0, 0), (0, 2)]
    )
    fields = side, side, "bgr8", 0, rows.shape[1], rows.ravel()
    return message(messages.IMAGE, header(time_s), *fields)


def write_bag(path, timed, plugin=StoragePlugin.MCAP):
    store, connections = messages.typestore(), {}
    with Writer(Path(path), version=9, storage_plugin=plugin) as bag:
        bag.set_custom_data("task", "wipe")
        for time_s, topic, sent in sorted(timed, key=lambda row: row[0]):
            if topic not in connections:
                connections[topic] = bag.add_connection(topic, sent.__msgtype__, typestore=store)
            data = store.serialize_cdr(sent, sent.__msgtype__)
            bag.write(connections[topic], START_S * 10**9 + round(1e9 * time_s), data)


def other_arm(count=20, side=8):
    """In step t, the joints are at t and -t, the command is t + 0.5, and the frame's red is 5 t."""
    for t in range(count):
        yield t / 10, "/joint_states", joints(t / 10, {"a": t})
        yield t / 10, "/joint_states", joints(t / 10, {"finger": -t})
        yield (
            t / 10 + 0.12,
            "/front/image_raw",
            image(t / 10, 5 * t % 256, side),
        )  # It arrives late.
        layout = message("std_msgs/msg/MultiArrayLayout", [], 0)
        yield t / 10 + 0.01, "/arm/commands", message(messages.ARRAY, layout, np.array([t + 0.5]))


def widowx(states, topic="/wx250s/joint_states"):
    for t, state in enumerate(states):
        angles = dict(
            zip(wx250s.JOINT_NAMES, wx250s.inverse(pose := Pose.from_state(state)), strict=True)
        )
        yield t / 5, topic, joints(t / 5, {"left_finger": pose.finger_m, "gripper": 0} | angles)
        yield t / 5, "/camera/color/image_raw", image(t / 5, t)


def reds(episode):
    return [int(episode.image(t)[0, 0, 0]) for t in range(len(episode))]


@pytest.mark.parametrize("plugin", StoragePlugin)
def test_topics_are_paired_by_their_stamps(plugin):
    write_bag("bag", other_arm(), plugin)
    for path in ("bag", *Path("bag").glob("bag*")):
        (episode,), steps = open_dataset(path), np.arange(20)
        assert (episode.rate_hz, episode.action_space.state_names) == (10, ("a", "finger"))
        assert_allclose(episode.states, np.column_stack([steps, -steps]))
        assert_allclose(episode.actions[:, 0], steps + 0.5)
        assert reds(episode) == list(5 * steps)
        assert episode.image(3)[0, 0, 0] == 15
    assert info("bag", "--action", "none")["instructions"] == {"wipe": 1}


def test_a_real_demo_comes_back_from_its_joints(palo):
    demo = next(iter(open_dataset(palo)))
    write_bag("demos/drawer/one", widowx(demo.states))
    run_iwr("import", "demos/drawer", "--keep-idle", "--out", "store")
    (episode,) = open_dataset("store")
    assert_allclose(episode.states, demo.states[:-1], atol=1e-9)
    assert_allclose(episode.actions[:, :6], demo.actions[:-1, :6], atol=1e-9)
    changes = [np.flatnonzero(np.diff(e.actions[:, 6])) for e in (episode, demo)]
    assert_allclose(*changes, atol=2)
    assert episode.action_space == demo.action_space


def test_pauses_and_silences_are_left_out_and_no_label_spans_a_gap():
    x_m = 0.2 + 0.01 * np.array([0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8])
    timed = list(widowx([[x, 0, 0.1, 0, 0, 0, 1] for x in x_m]))
    del timed[2 * 6 + 1]
    timed[2 * 9 - 1][2].position[2:] = -np.pi  # What the driver sends after a failed read.
    write_bag("bag", timed)
    (episode,) = open_dataset("bag")
    assert reds(episode) == [0, 3, 4, 7]
    assert_allclose(episode.actions[:, 0], 0.01)


def test_where_several_readings_fit_they_are_listed_with_their_flag():
    states = [[x, 0, 0.1, 0, 0, 0, 1] for x in (0.2, 0.21, 0.22)]
    more = [(t / 5, "/side/image_raw", image(t / 5, 0)) for t in range(3)]
    right = list(widowx(states, "/right/joint_states"))[::2]
    write_bag("bag", [*widowx(states, "/left/joint_states"), *right, *more])
    flags = []
    for asked, answer in {
        "/left/joint_states, /right/joint_states. Name one": "--state=right/joint_states",
        "and so have other arms": "--action-space=widowx",
    }.items():
        assert asked in run_iwr("import", "bag", "--out", "store", *flags, fails=True).err
        flags.append(answer)
    said = run_iwr("import", "bag", "--out", "store", *flags, fails=True).err
    assert "has the cameras camera, side" in said
    assert "2 steps" in run_suggested(said).out
    assert info("bag", *flags, "--cameras", "/side/image_raw")["cameras"] == ["main"]


@pytest.mark.parametrize("plugin", StoragePlugin)
def test_a_damaged_bag_is_named_and_skipped(plugin):
    write_bag("bags/1", other_arm(), plugin)
    shutil.copytree("bags/1", "bags/0")
    (file,) = Path("bags/0").glob("1*")
    file.write_bytes(file.read_bytes()[:3000])
    done = run_iwr("import", "bags", "--out", "store")
    assert ("skipped 0: bags/0 is damaged" in done.err, "20 steps" in done.out) == (True, True)


@pytest.mark.parametrize("kind", ["mcap", "sqlite3"])
def test_rosbag2s_own_bags_open_and_are_refused_for_what_they_lack(samples, kind):
    said = run_iwr("info", samples / "rosbag/talker" / kind, fails=True).err
    assert "with no sensor_msgs/JointState, only /rosout, /topic" in said


def test_frames_are_not_kept_in_memory():
    write_bag("bag", other_arm(200, side=300))
    tracemalloc.start()
    assert len(reds(*open_dataset("bag"))) == 200
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * 300 * 300 * 3 / 4
