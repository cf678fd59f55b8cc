"""Real data sets of each version. Columns of images, and Bridge's relabelled copy, are built here
from their description and were never checked on a real one."""

import itertools
import json
import subprocess
import sys
from pathlib import Path

import av
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from data.helpers import edit_info, info, run_suggested, writable_copy, write_lerobot
from iwr_core import IwrError, open_dataset
from iwr_core.data import pixels
from iwr_core.data.formats.lerobot.video_clip import Clip
from iwr_core.data.import_options import ImportOptions
from iwr_core.data.importing.sources import open_source, read_all
from iwr_core.data.labels import LABEL_KIND
from iwr_core.data.store.store import Store
from support import run_iwr, write_raw_episode


@pytest.fixture(scope="module")
def sets(samples):
    return samples / "lerobot"


def frames_of(root, pattern, numbers):
    """By counting from the start of the file, with no seeking and no timestamps."""
    with av.open(str(next(root.rglob(pattern)))) as video:
        counted = enumerate(itertools.islice(video.decode(video=0), max(numbers) + 1))
        return {n: frame.to_ndarray(format="rgb24") for n, frame in counted if n in numbers}


def test_bridges_commands_are_relabelled(sets):
    root = sets / "bridge-v3.0"
    (episode,) = open_dataset(root)
    rows = pq.read_table(root / "data/chunk-000/file-000.parquet").to_pydict()
    assert episode.instruction == "Put the pot to the left of the purple item."
    command = [-0.008885, 0.019043, 0.009157, -0.000013, -0.019323, 0.043384, 1]
    assert_allclose(episode.commands[1], command, atol=1e-6)
    assert_allclose(episode.actions[:, :6], np.diff(rows["observation.state"], axis=0)[:, :6])
    run_iwr("import", root, "--out", "store")
    assert (Store(Path("store")).label_kind, Store(Path("store")).steps) == (LABEL_KIND, 28)
    expected = frames_of(root, "*.mp4", range(28))  # It has one key frame, and frames out of order.
    for step in (20, 3, 3, 4, 27, 0):
        assert_array_equal(episode.image(step), expected[step])
    assert next(iter(open_dataset("store"))).frame(9) == pixels.to_stored(expected[9])


def test_another_robots_actions_are_kept_as_they_are(sets):
    result = run_iwr("import", sets / "fractal-v3.0", "--out", "store")
    assert "cannot drive the WidowX" in result.err
    (episode,) = open_dataset("store")
    assert (episode.instruction, episode.rate_hz) == ("move orange near green rice chip bag", 3)
    assert (episode.states.shape, episode.action_space.kind) == ((37, 8), "unknown")
    known = [0.135452, 0.086633, 0.015847, 0.231714, -0.137317, 0.160716, 1]
    assert_allclose(episode.actions[1], known, atol=1e-6)


def test_episodes_that_share_a_video_get_their_own_frames(sets):
    episodes = list(open_dataset(sets / "so101-v3.0"))
    assert [len(episode) for episode in episodes] == [383, 386, 379, 382, 90, 162]
    known = [-0.400467, -1.77065, 1.72999, 0.990426, -0.138092, 0.484904]
    assert_allclose(episodes[0].actions[1], known, atol=5e-6)
    places = {382: (0, 382), 383: (1, 0), 384: (1, 1), 1529: (3, 381), 1530: (4, 0), 1781: (5, 161)}
    places |= {1600: (4, 70), 1567: (4, 37), 1568: (4, 38)}
    expected = frames_of(sets / "so101-v3.0", "*.mp4", places)
    assert len({frame.tobytes() for frame in expected.values()}) == len(places)
    for row, (number, step) in places.items():
        assert_array_equal(episodes[number].image(step), expected[row])


def test_version_2_0_with_timestamps_that_start_one_step_late(sets):
    episodes = list(open_dataset(sets / "gr1-sim-v2.0"))
    assert [len(episode) for episode in episodes] == [416, 470, 470, 412, 328]
    assert_allclose(episodes[0].actions[1, :4], [-0.007916, 0.097818, 0.035774, -2.0981], atol=5e-6)
    for step, frame in frames_of(sets / "gr1-sim-v2.0", "*4.mp4", (0, 1, 249, 250, 327)).items():
        assert_array_equal(episodes[4].image(step), frame)


def test_version_2_1_with_no_action_column_asks_for_one(sets):
    root = sets / "franka-sim-v2.1"
    error = run_iwr("import", root, "--out", "store", fails=True).err
    assert "no column 'observation.state' or 'action'" in error
    assert "action.gripper_close (1)" in error
    assert (info(root)["episodes"], info(root)["steps"]) == (4, 1667)
    assert (
        "Did you mean 'action.joints'"
        in run_iwr(
            "info", root, "--state", "state.joints", "--action", "action.joint", fails=True
        ).err
    )
    options = ImportOptions(
        state=("state.joints",), action=("action.joints", "action.gripper_close")
    )
    episodes = list(read_all(open_source(root, options)))
    assert [len(episode) for episode in episodes] == [412, 411, 398, 446]
    assert episodes[0].instruction == "Move the shoe to the top of the cooking pot."
    assert (episodes[0].actions.shape[1], episodes[0].actions[1, -1]) == (8, -1)
    assert_array_equal(episodes[2].image(51), frames_of(root, "*2.mp4", [51])[51])
    result = run_iwr(
        "import", root, *options.flags(), "--cameras", "none", "--match", "MUG", "--out", "s"
    )
    assert "1 episodes, 411 steps" in result.out
    assert "not the paper's subset" in result.err


def test_seeking_finds_every_frame_of_a_video_with_open_groups(tmp_path):
    with av.open("video.mp4", "w") as video:
        options = {"x264-params": "keyint=7:open-gop=1:bframes=3:b-adapt=0:scenecut=0"}
        stream = video.add_stream("h264", 10, options=options, width=32, height=32)
        for level in range(0, 240, 6):
            frame = av.VideoFrame.from_ndarray(np.full((32, 32, 3), level, np.uint8), "rgb24")
            video.mux(stream.encode(frame))
        video.mux(stream.encode(None))
    clip = Clip(tmp_path / "video.mp4", 1.0, 4.0, np.arange(30) / 10, 10)
    order = np.random.default_rng(0).permutation(30)
    assert_allclose([clip(step).mean() for step in order], 6 * (10 + order), atol=2.9)
    with pytest.raises(IwrError, match="last longer than its part"):
        Clip(tmp_path / "video.mp4", 1.0, 3.9001, np.arange(30) / 10, 10)(0)


@pytest.fixture
def arm(recordings):
    """A real WidowX's states and commands, with as many of each."""
    return [
        (observed["full_state"][:-1].copy(), np.array([output["actions"] for output in outputs]))
        for observed, outputs in recordings
    ]


def test_relabelled_actions_are_neither_relabelled_nor_trimmed(palo, arm, tmp_path):
    labelled = next(iter(open_dataset(palo)))
    states, actions = labelled.states.copy(), labelled.actions.copy()
    states[50:, 5] += 2 * np.pi  # The converters do not wrap angles.
    actions[49, 5] += 2 * np.pi
    padded = np.insert(states, 6, 0, axis=1).astype(np.float32)
    write_lerobot(tmp_path / "set", [(padded, actions.astype(np.float32))], robot="widowx")
    (episode,) = open_dataset("set")
    assert episode.action_space.kind == LABEL_KIND
    assert_allclose(episode.actions, labelled.actions, atol=1e-6)
    assert_allclose(episode.states, states, atol=1e-6)


def test_an_unnamed_robot_that_could_be_a_widowx_is_asked_about(palo, arm, tmp_path):
    write_lerobot(tmp_path / "my set", arm[:1])
    error = run_iwr("import", "my set", "--out", "kept", fails=True).err
    assert "cannot tell" in error
    run_suggested(error)
    assert_array_equal(next(iter(open_dataset("kept"))).actions, arm[0][1])
    run_iwr("import", "my set", "--action-space", "widowx", "--out", "ours")
    expected = next(iter(open_dataset(palo))).actions[:-1]
    assert_allclose(next(iter(open_dataset("ours"))).actions, expected)


def test_a_widowx_with_joint_actions_is_not_taken_for_bridge(recordings, tmp_path):
    observed = recordings[0][0]
    joints = np.column_stack([observed["qpos"], observed["full_state"][:, 6]])
    write_lerobot(tmp_path / "set", [(joints[:-1], joints[1:])], robot="widowx")
    run_suggested(run_iwr("import", "set", "--out", "store", fails=True).err)
    assert Store(Path("store")).label_kind == "unknown"
    write_lerobot(tmp_path / "degrees", [(np.degrees(joints[:-1]), joints[1:])], robot="widowx")
    assert (
        "a WidowX's states"
        in run_iwr("info", "degrees", "--action-space", "widowx", fails=True).err
    )


@pytest.mark.parametrize("opened, closed", [(0, 1), (-1, 1), (1, -1)])
def test_another_gripper_sense_is_noticed_and_turned(palo, arm, tmp_path, opened, closed):
    states, commands = arm[0]
    commands[:, 6] = closed + commands[:, 6] * (opened - closed)
    write_lerobot(tmp_path / "set", [(states, commands)], robot="widowx", cameras=())
    error = run_iwr("import", "set", "--out", "store", fails=True).err
    assert f"--gripper {opened} {closed}" in error
    assert "does not fit" in run_iwr("info", "set", "--gripper", closed, opened, fails=True).err
    run_suggested(error)
    expected = next(iter(open_dataset(palo))).actions[:-1]
    assert_allclose(next(iter(open_dataset("store"))).actions, expected)


def small(root, count=1, **options):
    rng = np.random.default_rng(0)
    return write_lerobot(root, [(rng.random((4, 3)), rng.random((4, 2)))] * count, **options)


@pytest.mark.parametrize(
    "cameras, flags, levels",
    [
        (("hand_eye", "side"), (), {"main": 102, "wrist": 2}),
        (("side", "front"), (), {"main": 102, "side": 2}),
        (("left", "right", "wrist"), ("--cameras", "right,wrist"), {"main": 102, "wrist": 202}),
    ],
)
def test_the_main_camera_is_detected_or_named(tmp_path, cameras, flags, levels):
    small(tmp_path / "set", cameras=cameras)
    run_iwr("import", "set", *(flags or ["--all-cameras"]), "--out", "store")
    (episode,) = open_dataset("store")
    assert {c: episode.image(2, c).mean() for c in episode.cameras} == pytest.approx(levels, abs=1)


def test_a_depth_cameras_colours_are_kept_and_its_depth_is_not(tmp_path):
    small(tmp_path / "set", cameras=("front_depth", "depth_camera_rgb"))
    (episode,) = open_dataset("set")
    assert ([*episode.cameras], episode.image(2).mean()) == (["main"], pytest.approx(102, abs=1))
    assert info("set", "--cameras", "front_depth")["cameras"] == ["main"]


def test_teach_gives_the_import_command_that_answers_a_question(tmp_path):
    small(tmp_path / "my démos", cameras=("left", "right"))
    error = run_iwr("teach", "--demos", "my démos", "--rule", "none", fails=True).err
    assert "nothing says which is the main one" in error
    assert "Then name stores/my démos here" in error
    run_suggested(error)
    assert info("stores/my démos")["steps"] == 4


def rewritten(column, values):
    def damage(path):
        pq.write_table(pa.table(pq.read_table(path).to_pydict() | {column: values}), path)

    return damage


DAMAGE = {
    "is missing": Path.unlink,
    "is damaged": lambda path: path.write_bytes(path.read_bytes()[:-20]),
    "invalid start byte": lambda path: path.write_bytes(
        path.read_bytes().replace(b"act", b"\xb3ct")
    ),
    "Git LFS pointer": lambda path: path.write_text("version https://git-lfs.github.com/spec/v1"),
    "not the 4 that are listed": lambda path: pq.write_table(pq.read_table(path)[:3], path),
    "lacks the column": lambda path: pq.write_table(pq.read_table(path).drop(["action"]), path),
    "differ in length": rewritten("action", [[1.0], [1.0, 2.0, 3.0], [1.0, 2.0], [1.0, 2.0]]),
    "does not hold 2 numbers": rewritten("action", ["up"] * 4),
    "NaN": rewritten("action", [[1.0, None]] * 4),
    "skips or repeats": rewritten("frame_index", [0, 1, 3, 4]),
    "leaves the data set": rewritten("observation.images.front", [{"path": "../x.png"}] * 4),
}


@pytest.mark.parametrize("reason", DAMAGE)
def test_a_bad_episode_is_named_and_the_rest_are_imported(tmp_path, reason):
    small(tmp_path / "set", 3)
    DAMAGE[reason](tmp_path / "set/data/0.parquet")
    result = run_iwr("import", "set", "--out", "store")
    assert "skipped episode_000000" in result.err
    assert reason in result.err
    assert "2 episodes, 8 steps" in result.out


@pytest.mark.parametrize(
    "changes, reason",
    [
        ({"data_path": "../{episode_index}.parquet"}, "leaves the data set's folder"),
        ({"data_path": "/tmp/{episode_index}.parquet"}, "leaves the data set's folder"),
        ({"data_path": "{episode_index.__class__}"}, "is none of"),
        ({"data_path": "{episode_index:9999999999d}"}, "other than a width"),
        ({"data_path": None}, "cannot be filled"),
        ({"codebase_version": "v1.6"}, "is LeRobot v1.6"),
        ({"fps": 0}, "fps is 0"),
        ({"features": {"action": {}}}, "lacks 'dtype'"),
        (
            {
                "features": {
                    "state": {"dtype": "int8", "shape": [9**9]},
                    "action": {"dtype": "int8", "shape": [1]},
                }
            },
            "outside 1 to 1,024",
        ),
    ],
)
def test_a_bad_description_is_refused(tmp_path, changes, reason):
    edit_info(small(tmp_path / "set"), **changes)
    assert reason in run_iwr("info", "set", fails=True).err


def test_a_video_that_is_absent_damaged_or_a_playlist_is_never_half_read(sets, tmp_path):
    root = writable_copy(sets / "fractal-v3.0", tmp_path / "set")
    video = next(root.rglob("*.mp4"))
    whole = video.rename(video.with_name("whole.mp4"))
    assert "none of its videos" in run_iwr("import", root, "--out", "a", fails=True).err
    cut, odd = whole.read_bytes()[:100_000], whole.read_bytes().replace(b"av01", b"what")
    for content in (cut, odd, b"ffconcat version 1.0\nfile whole.mp4\n"):
        video.write_bytes(content)
        assert "file-000.mp4" in run_iwr("import", root, "--out", "a", fails=True).err


def test_a_path_too_high_or_too_low(tmp_path):
    for name in ("a", "b", "c"):
        small(tmp_path / "sets" / name)
    edit_info(tmp_path / "sets/c", codebase_version="v9")
    summary = info("sets")
    assert (summary["episodes"], summary["skipped"][0]["name"]) == (2, "c")
    assert "Name the folder above it" in run_iwr("info", "sets/a/meta/info.json", fails=True).err


def test_a_task_that_is_not_listed_comes_from_the_table_of_tasks(tmp_path):
    root = small(tmp_path / "set", task="")
    rewritten("task_index", [3] * 4)(root / "data/0.parquet")
    (root / "meta/tasks.jsonl").write_text(json.dumps({"task_index": 3, "task": "rinse"}))
    assert info(root, "--match", "rinse")["instructions"] == {"rinse": 1}


def test_flags_for_columns_are_refused_where_columns_are_fixed():
    write_raw_episode(Path("traj0"))
    assert "--state is for lerobot" in run_iwr("info", "traj0", "--state", "qpos", fails=True).err


def test_info_and_help_import_no_torch(sets, palo, octo, samples):
    paths = [sets / "so101-v3.0", palo, octo, samples / "robomimic/tfds"]
    script = (
        "import sys; from iwr_core.cli.main import main; main([])\n"
        "assert not any(main(['info', path]) for path in sys.argv[1:])\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, *paths], check=True, capture_output=True)
