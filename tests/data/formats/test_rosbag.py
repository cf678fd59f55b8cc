"""Bags that the library `rosbags` wrote. No real recording of an arm was to be had."""

import gzip
import shutil
import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import yaml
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


def restamped(timed, topic, stamp_s):
    for time_s, name, sent in timed:
        if name == topic:
            stamp = sent.header.stamp
            sent.header = header(stamp_s(stamp.sec - START_S + stamp.nanosec / 1e9))
        yield time_s, name, sent


def assert_paired(episode, count=20):
    assert reds(episode) == list(range(0, 5 * count, 5))
    assert_allclose(episode.states[:, 0], np.arange(count))
    assert_allclose(episode.actions[:, 0], np.arange(count) + 0.5)


def prompt_camera(count=20):
    for time_s, topic, sent in other_arm(count):
        yield time_s - 0.09 * (topic == "/front/image_raw"), topic, sent


@pytest.mark.parametrize("topic", ["/front/image_raw", "/joint_states"])
@pytest.mark.parametrize("ahead_s", [0.2, 0.6, -0.6, -3600, 3600])
def test_a_clock_that_is_ahead_or_behind_is_corrected(topic, ahead_s, caplog):
    write_bag("bag", restamped(prompt_camera(), topic, lambda time_s: time_s + ahead_s))
    assert_paired(*open_dataset("bag"))
    assert ("--max-latency 0.8" in caplog.text) == (ahead_s == -0.6)


def test_a_robot_whose_one_clock_is_off_is_still_paired_by_its_stamps():
    timed = other_arm()
    for topic in ("/front/image_raw", "/joint_states"):
        timed = restamped(timed, topic, lambda time_s: time_s - 40)
    write_bag("bag", timed)
    assert_paired(*open_dataset("bag"))


@pytest.mark.parametrize("stamp_s", [lambda t: -START_S, int, lambda t: t + 99 * (t > 1)])
def test_stamps_that_are_zero_coarse_or_jump_give_way_to_arrivals(stamp_s):
    write_bag("bag", restamped(prompt_camera(), "/front/image_raw", stamp_s))
    assert_paired(*open_dataset("bag"))


def test_a_camera_that_really_is_slow_keeps_its_stamps_with_the_flag():
    write_bag("bag", [(t + 0.5 * ("front" in topic), topic, m) for t, topic, m in other_arm()])
    run_iwr("import", "bag", "--max-latency", 0.8, "--out", "store")
    (episode,) = open_dataset("store")
    assert_allclose(episode.states[:, 0], np.arange(20))
    assert_allclose(reds(episode), 5 * np.arange(20), atol=2)


@pytest.mark.parametrize("wall_s", [lambda t: 2.5 * t, lambda t: t / 3, lambda t: t + t**2])
def test_commands_without_stamps_follow_simulated_time(wall_s):
    write_bag("bag", [(500 + wall_s(t), topic, sent) for t, topic, sent in other_arm()])
    (episode,) = open_dataset("bag")
    assert episode.rate_hz == 10
    assert_paired(episode)


def write_loose(folder, name, pieces, plugin):
    Path(folder).mkdir()
    for number, timed in enumerate(pieces):
        write_bag(f"{folder}-{number}", timed, plugin)
        (file,) = Path(f"{folder}-{number}").glob(f"{folder}*")
        file.rename(f"{folder}/{name}_{number}{file.suffix}")


@pytest.mark.parametrize("plugin", StoragePlugin)
@pytest.mark.parametrize("folder", ["demo", "renamed"])
def test_the_files_of_a_split_bag_are_one_episode_without_metadata(plugin, folder):
    timed = sorted(other_arm(48), key=lambda row: row[0])
    write_loose(folder, "demo", [timed[n : n + 16] for n in range(0, len(timed), 16)], plugin)
    (episode,) = open_dataset(folder)
    assert_paired(episode, 48)
    assert episode.image(30)[0, 0, 0] == 150
    Path(folder, "metadata.yaml").touch()
    assert_paired(*open_dataset(folder), 48)


@pytest.mark.parametrize("plugin", StoragePlugin)
@pytest.mark.parametrize("apart_s", [0, 10])
def test_separate_bags_with_numbered_names_stay_separate(plugin, apart_s):
    takes = [[(t + n * apart_s, *rest) for t, *rest in other_arm()] for n in range(3)]
    write_loose("take", "take", takes, plugin)
    assert list(map(len, open_dataset("take"))) == [20, 20, 20]


def test_a_split_bag_whose_last_file_was_cut_off_is_not_half_read():
    timed = sorted(other_arm(), key=lambda row: row[0])
    write_loose("demo", "demo", [timed[:40], timed[40:]], StoragePlugin.MCAP)
    (last := Path("demo/demo_1.mcap")).write_bytes(last.read_bytes()[:3000])
    assert "demo_1.mcap is damaged" in run_iwr("info", "demo", fails=True).err


@pytest.mark.parametrize("plugin", StoragePlugin)
def test_a_reindexed_bag_keeps_its_instruction(plugin):
    write_bag("bag", other_arm(), plugin)
    about = yaml.safe_load((path := Path("bag/metadata.yaml")).read_text())
    about["rosbag2_bagfile_information"]["storage_identifier"] = ""
    path.write_text(yaml.safe_dump(about))
    (episode,) = open_dataset("bag")
    assert episode.instruction == "wipe"
    assert_paired(episode)


def test_twins_and_depth_are_not_cameras_and_a_depth_cameras_colours_are():
    def compressed(time_s, format, data):
        return message(messages.COMPRESSED_IMAGE, header(time_s), format, np.frombuffer(data, "u1"))

    timed, colour = [], "/depth_camera/color/image_raw"
    for time_s, topic, sent in other_arm():
        timed.append((time_s, colour if "front" in topic else topic, sent))
        if "front" in topic:
            depth = message(messages.IMAGE, sent.header, 2, 2, "16UC1", 0, 4, np.ones(8, "u1"))
            packed = struct.pack("<IIBII", 8, 8, 0, 26, 4) + b"bgr8" + gzip.compress(sent.data)
            timed += [
                (time_s, f"{colour}/zstd", compressed(time_s - 0.12, "zstd", packed)),
                (time_s, f"{colour}/compressed", compressed(time_s, "bgr8; tiff compressed ", b"")),
                (time_s, "/range/image", depth),
                (time_s, "/range/image/compressedDepth", compressed(time_s, "16UC1; x", b"")),
            ]
    write_bag("all", timed)
    write_bag("zstd", [row for row in timed if row[1] != colour])
    for (episode,) in map(open_dataset, ("all", "zstd")):
        assert [*episode.cameras] == ["main"]
        assert_paired(episode)


def test_a_gripper_on_a_slow_topic_of_its_own_is_asked_for_and_then_read():
    timed = list(widowx([[0.2 + 0.01 * t, 0, 0.1, 0, 0, 0, 1] for t in range(11)]))
    for _, _, sent in timed[::2]:
        sent.name, sent.position = sent.name[2:], sent.position[2:]
    for time_s, finger_m in ((0, 0.035), (0.9, 0.035), (1.3, 0.02), (2, 0.02)):
        timed.append((time_s, "/hand/joint_states", joints(time_s, {"left_finger": finger_m})))
    write_bag("bag", timed)
    for out, flags in (("a", ()), ("b", ("--state", "wx250s/joint_states"))):
        run_suggested(run_iwr("import", "bag", *flags, "--out", out, fails=True).err)
        (episode,) = open_dataset(out)
        assert episode.actions[:, 6].tolist() == [1] * 5 + [0] * 5


def test_a_planned_trajectory_commands_each_of_its_points_in_turn():
    def plan(*points):
        rows = [
            message(
                "trajectory_msgs/msg/JointTrajectoryPoint",
                np.array([float(position)]),
                *np.zeros((3, 0)),
                message("builtin_interfaces/msg/Duration", 0, round(due_s * 1e9)),
            )
            for due_s, position in points
        ]
        return message(messages.TRAJECTORY, header(0), ["a"], rows)

    timed = [row for row in other_arm(8) if row[1] != "/arm/commands"]
    timed.append((0, "/arm/joint_trajectory", plan((0.2, 1), (0.4, 2), (0.7, 3), (0.9, 4))))
    timed.append((0.6, "/arm/joint_trajectory", plan((0.5, 9))))
    write_bag("bag", timed)
    (episode,) = open_dataset("bag")
    assert episode.actions[:, 0].tolist() == [1, 1, 2, 2, 3, 3, 9, 9]
