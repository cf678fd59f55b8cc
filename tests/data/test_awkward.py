"""Data sets that other programs wrote awkwardly. Each one's `case.md` has the right values."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

from data.helpers import info, run_suggested, writable_copy
from iwr_core import open_dataset
from iwr_core.common.workspace import Workspace
from iwr_core.pipeline.runs.stores import as_store, converted_for
from iwr_core.robot.arms.wx250s import forward
from iwr_core.robot.pose import Pose
from support import run_iwr


def imported(path, *flags, out="store"):
    said = run_iwr("import", path, *flags, "--out", out).err
    return list(open_dataset(out)), said


def frame_ids(episode):
    """Cell b of a frame's 4 x 4 grid is white if bit b of its id is set."""
    centres = (episode.image(t)[32::64, 32::64, 1].ravel()[:12] for t in range(len(episode)))
    return [int((cells > 127) @ 2 ** np.arange(12)) for cells in centres]


def assert_own_frames(episodes, lengths):
    expected = [list(range(200 * number, 200 * number + n)) for number, n in lengths.items()]
    assert list(map(frame_ids, episodes)) == expected


def test_episodes_that_claim_the_same_frames_are_never_stored(case):
    path = case("lerobot-merged-overlap")
    assert "the same frames" in run_iwr("import", path, "--out", "store", fails=True).err
    assert info(path, "--cameras", "none")["steps"] == 84


def test_only_the_overlapping_episodes_are_skipped(case):
    writable_copy(case("lerobot-stale-file-index"), Path("set"))
    rows = pq.read_table(table := "set/meta/episodes/chunk-000/file-000.parquet").to_pylist()
    for end in ("from", "to"):
        rows[1][f"videos/observation.images.front/{end}_timestamp"] -= 0.2
    pq.write_table(pa.Table.from_pylist(rows), table)
    episodes, said = imported("set")
    assert "skipped episode_000000" in said
    assert_own_frames(episodes, {2: 24, 3: 21, 4: 23})


def test_a_renamed_task_is_taken_from_the_table_of_tasks(case):
    found = info(case("lerobot-renamed-task"), "--match", "sink")
    assert (found["instructions"], found["steps"]) == ({"put the cup in the sink": 2}, 40)


def test_of_several_tasks_the_first_rows_counts(case):
    assert info(path := case("lerobot-several-tasks"))["instructions"] == {"open the drawer": 2}
    assert [info(path, "--match", word)["episodes"] for word in ("sink", "drawer")] == [0, 2]


def test_an_episode_is_found_in_another_file_than_the_listed_one(case):
    episodes, _ = imported(case("lerobot-stale-file-index"))
    assert_own_frames(episodes, dict(enumerate([20, 22, 24, 21, 23])))
    assert_allclose(episodes[2].actions[0, :3], [2.182, 10.307, 25.594], atol=1e-3)
    assert_allclose(episodes[4].actions[0, :2], [44.912, -14.917], atol=1e-3)


def test_an_episode_that_was_never_encoded_is_skipped(case):
    episodes, said = imported(path := case("lerobot-unencoded-video"))
    assert "skipped episode_000002: it has no video" in said
    assert_own_frames(episodes, {0: 24, 1: 22})
    assert info(path, "--cameras", "none")["steps"] == 66


def test_an_unfinished_recording_spoils_no_earlier_one(case):
    episodes, said = imported(case("lerobot-unfinished-session"))
    assert list(map(len, episodes)) == [20, 20]
    assert "file-001.parquet is damaged" in said
    assert "recording may not have been finished" in said


def test_a_row_gets_its_own_frame_whatever_the_wall_clock_said(case):
    assert_own_frames(imported(case("lerobot-wall-clock"))[0], dict.fromkeys(range(3), 60))


def test_liberos_tasks_are_read_from_the_names_of_files(case):
    steps = {}
    for episode in imported(case("libero-no-noops"))[0]:
        steps[episode.instruction] = steps.get(episode.instruction, 0) + len(episode)
    assert steps == {
        "open the top drawer of the cabinet": 42,
        "put the black bowl on the plate": 40,
    }


def test_the_scale_reaches_a_turn_that_the_prior_never_makes(case, tiny):
    data = [f"--{n}={case('prior-constant-action') / n}.hdf5" for n in ("demos", "prior")]
    said = run_iwr("teach", *data, "--cameras=none", "--name=r", "--preset", tiny, "--rule=all").err
    scale = json.loads(Path("runs/r/policy.json").read_text())["learned"]["scaling"]["action"]
    assert scale["centre"][5] + scale["half_range"][5] == pytest.approx(0.8)
    assert "other units" not in said


def test_another_robots_rlds_is_not_taken_for_bridge(case):
    path = case("rlds-other-robot")
    for command in (["info"], ["import", "--out", "store"]):
        assert "not a WidowX's poses" in run_iwr(*command, path, fails=True).err
    assert info(path, "--action-space", "widowx")["steps"] == 42


def test_actions_may_be_in_a_group(case):
    keys = ",".join(f"action_dict/{key}" for key in ("abs_pos", "abs_rot_6d", "gripper"))
    episodes, _ = imported(case("robomimic-action-dict"), "--action", keys)
    assert (sum(map(len, episodes)), episodes[0].action_space.kind) == (42, "unknown")
    first = [-0.1192, -0.0216, 1.0157, 1, 0, 0, 0, -1, 0, -1]
    assert_allclose(episodes[0].actions[0], first, atol=1e-4)


def test_demos_in_other_units_are_refused_until_they_are_converted_or_trusted(case, tiny):
    demos, prior = (case("units-mismatch") / name for name in ("demos", "prior"))
    retrieve = "retrieve", "--prior", prior, "--preset", tiny, "--rule=all"
    said = run_iwr(*retrieve, "--demos", demos, fails=True).err
    assert "times smaller in every column of the state" in said
    run_suggested(said)
    for before, after in zip(*map(open_dataset, (demos, "stores/demos-converted")), strict=True):
        assert_allclose(after.states, np.degrees(before.states), rtol=1e-5)
        assert_allclose(after.actions, np.degrees(before.actions), rtol=1e-5)
    run_iwr(*retrieve, "--demos", "stores/demos-converted")
    imported(demos, "--trust-units")
    run_iwr(*retrieve, "--demos", "store")
    assert "--scale 57.2958" in run_iwr("import", prior, demos, "--out", "both", fails=True).err
    assert len(imported(prior, "stores/demos-converted", out="both")[0]) == 13


def test_a_pitch_that_points_down_is_asked_about_and_then_converted(case):
    path = case("widowx-pitch-down")
    assert "--action-space" in run_iwr("import", path, "--out", "store", fails=True).err
    run_suggested(run_iwr("import", path, "--action-space=widowx", "--out=store", fails=True).err)
    pose = Pose.from_state(next(iter(open_dataset("store"))).states[0])
    assert_allclose(pose.rotation[:, 0], [0.07, 0, -1], atol=0.01)


def test_joints_are_matched_by_name_between_folders_and_between_demos_and_a_prior(case):
    monday, friday = (case("bag-joint-order") / day for day in ("monday", "friday"))
    together, _ = imported(monday, friday)
    demos, prior = (as_store([path], Workspace(Path())) for path in (friday, monday))
    converted = converted_for(demos, prior, Workspace(Path()))
    for episodes in (together, [*open_dataset(prior.path), *open_dataset(converted.path)]):
        (space,) = {episode.action_space for episode in episodes}
        joints = [space.state_names.index(f"{name}_joint") for name in ("shoulder_pan", "elbow")]
        assert list(map(len, episodes)) == [30, 30]
        first = [episode.states[0, joints] for episode in episodes]
        assert_allclose(first, [[-1.2, -0.3091], [-1.1159, -0.3859]], atol=1e-4)
        assert_allclose(episodes[1].actions[:-1], episodes[1].states[1:])


def test_alohas_hdf5(case):
    (episode,), _ = imported(case("aloha-hdf5"))
    assert (len(episode), episode.action_space.kind, episode.rate_hz) == (20, "unknown", 50)
    assert_allclose(episode.actions[0, :3], [0.8179, 0.933, -0.9491], atol=1e-4)


def test_alohas_jpeg_files_may_be_strings(case):
    (episode,), _ = imported(case("aloha-jpeg-strings"))
    assert len(episode) == 8
    assert_allclose(episode.actions[0, :3], [0.459, -0.649, 0.726], atol=1e-3)
    assert_red_and_blue(episode)


def test_alohas_jpeg_files_may_have_their_true_colours(case):
    _, said = imported(path := case("aloha-true-colours"))
    assert "--jpeg-colours true" in said
    assert (
        "another store"
        in run_iwr("import", path, "--jpeg-colours=true", "--out=store", fails=True).err
    )
    (episode,), said = imported(path, "--jpeg-colours", "true", out="true")
    assert_red_and_blue(episode)
    assert "Swapping" not in said


def test_a_ros2_bag_with_no_gripper_gives_poses_once_the_gripper_is_stated(case):
    said = run_iwr("import", path := case("ros2-bag"), "--out", "store", fails=True).err
    assert "has no left_finger" in said
    run_suggested(said)
    (episode,), ((closed,), _) = (
        open_dataset("store"),
        imported(path, "--fixed-gripper=closed", out="b"),
    )
    assert (len(episode), episode.action_space.kind) == (19, "reached-motion")
    first = forward(np.array([0.467314, 0.10373, -0.148986, 0.134336, -0.275338, 0.005824]))
    assert_allclose(episode.states[0], first.state, atol=1e-4)
    assert ({*episode.actions[:, 6]}, {*closed.actions[:, 6]}) == ({1}, {0})


def closed_steps(episode):
    return np.flatnonzero(episode.actions[:, 6] == 0).tolist()


def assert_red_and_blue(episode):
    for step in range(len(episode)):
        assert_allclose(episode.image(step)[128, [64, 192]], [(220, 40, 30), (20, 60, 210)], atol=6)


@pytest.mark.parametrize(
    "name", ["clock-ahead", "reindexed", "sim-time", "split-no-metadata", "two-publishers"]
)
def test_one_pick_and_place_however_its_bag_was_recorded(case, name):
    (episode,), said = imported(case(f"bag-{name}"))
    assert (episode.rate_hz, episode.action_space.kind) == (5, "reached-motion")
    assert frame_ids(episode) == list(range(0, 60, 2))
    assert_allclose(episode.states[0], [0.3, 0, 0.13, 0, 0, 0, 1], atol=1e-6)
    assert_allclose(episode.actions[0], [-0.0025, -0.01, -0.0125, 0, 0, 0, 1], atol=1e-6)
    assert closed_steps(episode) == list(range(8, 25))
    assert "Warning" not in said


@pytest.mark.parametrize(
    ("name", "folder"), [("bayer", "compressed"), ("bayer", "raw"), ("grey-twin", "demo")]
)
def test_a_bags_frames_keep_their_colours(case, name, folder):
    (episode,), _ = imported(case(f"bag-{name}") / folder)
    assert len(episode) == 30
    assert_red_and_blue(episode)


@pytest.mark.parametrize(
    ("name", "steps", "closed"),
    [("gentle-grasp", 35, range(8, 30)), ("starts-holding", 15, range(10))],
)
def test_a_bags_gripper_is_closed_while_it_holds(case, name, steps, closed):
    (episode,), _ = imported(case(f"bag-{name}"))
    assert (len(episode), closed_steps(episode)) == (steps, list(closed))
