"""Which moments of a recording become training steps. The messages are rclpy's own."""

import array
import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.serialization import serialize_message
from sensor_msgs.msg import CompressedImage

from iwr.bringup.settings import Settings
from iwr.nodes.parts.programs import load_programs
from iwr.ros import messages
from iwr_core import IwrError, open_dataset
from iwr_core.data import pixels
from iwr_core.data.action_space import ROBOSUITE, WIDOWX
from iwr_core.data.episode import Episode
from iwr_core.data.recording.bag import Bag
from iwr_core.data.recording.recorder import Recording, Topic, about_episode
from iwr_core.data.recording.review import check_same_frame_size, check_same_rig, review
from iwr_core.robot.arms import ARMS
from iwr_core.robot.chunk import Chunk, Point
from iwr_core.robot.pose import Pose
from iwr_core.robot.rig import Camera, Rig
from iwr_core.robot.task import Task
from robot.bench import state
from support import flat_jpeg, run_iwr

RIG = Rig(name="lab", cameras=(Camera(topic="/front/image_raw", rate_hz=10),))
FOLDER = Path("demos/wipe")
STEP_M = 0.005  # The arm goes left at 25 mm a second.


def record(change=lambda tick, moment: None, rig=RIG, source="teleop", simulated=False):
    """Six seconds, in ticks of 0.1 s. `change` may alter each moment, or set a part to None."""
    recording = Recording(FOLDER, about_episode(Task(name="wipe", instruction="x"), rig, simulated))
    for tick in range(61):
        time_s, y = 100 + tick / 10, tick * STEP_M / 2
        moment = {"frame": tick, "measured": y, "target": y, "command": y}
        change(tick, moment)
        frame, *ys = moment.values()
        measured, target, command = (y is not None and Pose.from_state(state(y=y)) for y in ys)
        image = CompressedImage(data=array.array("B", flat_jpeg(4 * frame)))
        hits = DiagnosticStatus(values=[KeyValue(key="limit_hits", value="0")])
        report = DiagnosticArray(status=[hits])
        image.header.stamp = report.header.stamp = messages.stamp(time_s)
        chunk = Chunk(time_s, "arm", (Point(time_s + 0.1, command),))
        for name, message in {
            "camera/main/compressed": image,
            "arm/state": measured and messages.pose_message(measured, time_s, "arm"),
            "arm/target": messages.pose_message(target, time_s, "arm"),
            "arm/diagnostics": report,
            f"{source}/chunk": command and messages.chunk_message(chunk),
        }.items():
            if message:
                kind = type(message)
                type_name = f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"
                topic = Topic.of(name, type_name)
                recording.add(topic, round(time_s * 1e9), serialize_message(message))
    return recording.finish()


def home_between_two_grips(tick, moment):
    if 20 < tick <= 40:
        back = max(0.0, 0.05 - (tick - 24) * 0.005) if tick > 24 else 0.05
        moment.update(measured=back, target=back, command=None)
    elif tick > 40:
        moment.update(dict.fromkeys(["measured", "target", "command"], (tick - 40) * STEP_M / 2))


def during(**parts):
    return lambda tick, moment: moment.update(parts if 20 < tick < 40 else {})


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (home_between_two_grips, "moved between two grips"),
        (during(frame=20), "no fresh frame"),
        (during(measured=None), "no fresh frame or pose"),
        (during(measured=0.05), "idle"),  # as release 1 recorded silent motors
    ],
)
def test_no_label_spans_what_is_left_out_and_each_step_keeps_its_own_frame(change, warning):
    path = record(change)
    (episode,) = open_dataset(path)
    assert np.abs(episode.actions[:, 1]).max() < STEP_M * 1.001
    assert 18 <= len(episode) == review(path)["steps"] <= 22
    assert warning in " ".join(review(path)["warnings"])
    ticks = np.array([episode.image(step).mean() / 4 for step in range(len(episode))])
    assert (np.diff(ticks) > 0.5).all()
    if change is not home_between_two_grips:
        np.testing.assert_allclose(episode.states[:, 1], ticks * STEP_M / 2, atol=1e-3)


def test_a_pause_with_the_grip_released_costs_no_step():
    def pause(tick, moment):
        y = (tick if tick <= 20 else max(20, tick - 20)) * STEP_M / 2
        moment.update(measured=y, target=y, command=None if 20 < tick < 40 else y)

    (episode,) = open_dataset(record(pause))
    np.testing.assert_allclose(episode.actions[:, 1], [STEP_M] * 20)


def test_a_rollout_opens_whole_and_a_demo_that_nobody_drove_does_not():
    path = record(source="policy")
    (episode,) = open_dataset(path)
    np.testing.assert_allclose(episode.actions[:, 1], [STEP_M] * 30)
    idle = record(lambda _, moment: moment.update(command=None))
    assert "never driven" in review(idle)["warnings"][0]


def test_a_trial_of_release_1_is_read_by_info_and_import():
    trials = Path(__file__).parents[2] / "stored/version-1/evaluations/corn-e5c2af/trials"
    path = shutil.copy(trials / "001.mcap", "001.mcap")
    assert "iwr-recording" in run_iwr("info", path).out
    run_iwr("import", path, "--out", "store", "--keep-idle")
    (episode,) = open_dataset("store")  # It lasted 1.3 s, on a rig with one step a second.
    before, after = (seen.measured.position for seen in Bag(Path(path)).observations(1))
    np.testing.assert_allclose(episode.actions[:, :3], [after - before], atol=1e-6)


def test_demos_from_another_topic_rate_or_size_are_not_mixed_in_silence():
    path = record()
    assert not review(path)["warnings"]
    check_same_rig(FOLDER, RIG)
    check_same_frame_size(FOLDER, flat_jpeg(0))
    for key, value in {"topic": "/side/image_raw", "rate_hz": 30}.items():
        other = dataclasses.replace(RIG, cameras=(dataclasses.replace(RIG.camera, **{key: value}),))
        with pytest.raises(IwrError, match=f"main.{key} was"):
            check_same_rig(FOLDER, other)
    assert (
        "gave 10 frames a second, where the rig file says 30"
        in review(record(rig=other))["warnings"][0]
    )
    with pytest.raises(IwrError, match=r"gives 64 x 36 pixels.*have 32 x 24"):
        check_same_frame_size(FOLDER, pixels.encode(np.zeros((36, 64, 3), np.uint8)))


def test_demos_from_another_arm_are_not_mixed(monkeypatch):
    record()
    monkeypatch.setitem(ARMS, "twin", ARMS["wx250s"])
    with pytest.raises(IwrError, match='arm was "wx250s" and is "twin"'):
        check_same_rig(FOLDER, dataclasses.replace(RIG, arm="twin"))


def test_a_replay_passes_the_same_guards_as_a_policy(monkeypatch):
    simulated = record(rig=Rig(name="sim"), simulated=True)
    assert load_programs(Settings(replay=str(simulated), sim=True))[""].step_limit == 30
    with pytest.raises(IwrError, match="never drives a real arm"):
        load_programs(Settings(replay=str(simulated), sim=False))
    numbers, space = np.ones((5, 7)), dataclasses.replace(WIDOWX, kind=ROBOSUITE)
    foreign = Episode("square", "", numbers, numbers, numbers, {}, "panda", 20.0, space)
    monkeypatch.setattr("iwr.nodes.parts.programs.open_dataset", lambda _: [foreign])
    with pytest.raises(IwrError, match="robosuite-commands, which must not drive"):
        load_programs(Settings(replay="square.hdf5", sim=True))
