"""robomimic's files are real. LIBERO's is built from its script, and never met a real one."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from data.helpers import info, run_suggested
from iwr_core import open_dataset
from iwr_core.data.store.store import Store
from support import run_iwr


@pytest.fixture(scope="module")
def with_images(samples):
    return samples / "robomimic/tfds/mh_lift_image.hdf5"


@pytest.fixture
def low_dim(samples, tmp_path):
    return shutil.copyfile(samples / "robomimic/tfds/ph_lift_low_dim.hdf5", tmp_path / "lift.hdf5")


def test_images_and_actions_are_as_the_simulator_has_them(with_images):
    (episode,) = open_dataset(with_images)
    assert_allclose(episode.actions[0], [0, 0, 0, -0.063483, 0.240987, -0.005706, -1], atol=1e-6)
    assert_allclose(episode.states[0, :3], [-0.094605, -0.005227, 1.02927], atol=5e-6)
    run_iwr("import", with_images, "--all-cameras", "--out", "store")
    store = Store(Path("store"))
    assert (store.label_kind, store.action_space.action_names[-1]) == (
        "robosuite-commands",
        "gripper",
    )
    assert (store.steps, store.rate_hz, store.entries[0].cameras) == (48, 20, ("main", "wrist"))
    with h5py.File(with_images) as file:
        demo = file["data/demo_0"]
        assert_array_equal(store.episode(store.entries[0]).actions, demo["actions"])
        assert_array_equal(episode.image(7), demo["obs/agentview_image"][7])
        assert_array_equal(episode.image(7, "wrist"), demo["obs/robot0_eye_in_hand_image"][7])


def test_a_file_with_no_images_gives_states_of_the_named_columns(low_dim):
    assert "robot0_gripper_qpos,object" in run_iwr("info", low_dim).err
    run_iwr("import", low_dim, "--state", "object,robot0_eef_pos", "--out", "store")
    first, second = open_dataset("store")
    assert (first.states.shape, second.states.shape, first.cameras) == ((59, 13), (58, 13), {})
    known = [0.296, 0.167, -0.15, 0.014514, 0.197456, 0.044605, -1]
    assert_allclose(second.actions[0], known, atol=1e-6)
    with h5py.File(low_dim) as file:
        assert_array_equal(second.states[:, :10], file["data/demo_1/obs/object"])


def test_a_raw_demonstration_is_refused_for_its_lack_of_observations(samples):
    error = run_iwr("import", samples / "robomimic/robosuite", "--out", "store", fails=True).err
    assert "no obs/" in error
    assert "dataset_states_to_obs.py" in error
    run_suggested(error)
    (episode,) = open_dataset("store")
    assert (episode.states.shape, episode.actions[0].tolist()) == ((412, 32), [0] * 6 + [-1])


def test_match_takes_the_name_of_a_mask(low_dim):
    with h5py.File(low_dim, "a") as file:
        file["mask/better"] = [b"demo_1", b"demo_70"]
    assert info(low_dim, "--match", "better")["steps"] == 58


def test_absolute_actions_are_not_taken_for_steps(low_dim):
    with h5py.File(low_dim, "a") as file:
        for demo in file["data"].values():
            demo["actions"][:, :3] = demo["obs/robot0_eef_pos"][()] + 0.05 * demo["actions"][:, :3]
    assert info(low_dim)["kinds"][0]["kind"] == "unknown"


@pytest.mark.parametrize(
    "controller, kind",
    [
        ({"type": "OSC_POSE", "control_delta": True}, "robosuite-commands"),
        ({"type": "BASIC", "body_parts": {"right": {"type": "OSC_POSE"}}}, "robosuite-commands"),
        ({"type": "OSC_POSE", "control_delta": False}, "unknown"),
        ({"type": "JOINT_VELOCITY"}, "unknown"),
    ],
)
def test_the_rate_and_the_controller_come_from_the_file(low_dim, controller, kind):
    settings = {"control_freq": 10, "controller_configs": controller}
    with h5py.File(low_dim, "a") as file:
        file["data"].attrs["env_args"] = json.dumps({"env_name": "Lift", "env_kwargs": settings})
    summary = info(low_dim)
    assert (summary["kinds"][0]["kind"], summary["kinds"][0]["rate_hz"]) == (kind, 10)
    assert summary["instructions"] == {"Lift": 2}


def test_liberos_images_are_turned_upright_and_not_mirrored(tmp_path):
    upright = np.zeros((3, 128, 128, 3), np.uint8)
    upright[:, :64, :64] = 255
    actions = np.tile([0.5, 0, 0, 0, 0, 0, -1], (3, 1))
    (tmp_path / "libero_90").mkdir()
    for task in ("KITCHEN_SCENE1_open", "STUDY_SCENE1_shut"):
        with h5py.File(f"libero_90/{task}_demo.hdf5", "w") as file:
            data = file.create_group("data")
            data.attrs["macros_image_convention"] = "opengl"
            data.attrs["problem_info"] = json.dumps({"language_instruction": ['"', task[-4:], '"']})
            for name in ("demo_10", "demo_2"):
                data[f"{name}/actions"] = actions
                for key, width in {
                    "ee_pos": 3,
                    "ee_ori": 3,
                    "gripper_states": 2,
                    "ee_states": 6,
                }.items():
                    data[f"{name}/obs/{key}"] = np.zeros((3, width))
                for key in ("agentview_rgb", "eye_in_hand_rgb"):
                    data[f"{name}/obs/{key}"] = upright[:, ::-1]
    (tmp_path / "libero_90/._KITCHEN_SCENE1_open_demo.hdf5").write_text("a Mac's")
    first, second, third, _ = open_dataset("libero_90")
    assert [first.name[-6:], second.name[-7:], third.instruction] == ["demo_2", "demo_10", "shut"]
    assert (first.states.shape, first.action_space.kind) == ((3, 8), "robosuite-commands")
    assert_array_equal(first.actions, actions)
    assert_array_equal([first.image(0), first.image(0, "wrist")], upright[:2])
    assert info("libero_90", "--match", "kitchen")["instructions"] == {"open": 2}


def virtual(demo):
    layout = h5py.VirtualLayout((59, 7), float)
    layout[:] = h5py.VirtualSource("other.h5", "actions", (59, 7))
    demo.create_virtual_dataset("actions", layout)


DAMAGE = [
    ("no numbers in actions", lambda demo: None),
    ("is a link", lambda demo: demo.update(actions=h5py.ExternalLink("other.h5", "actions"))),
    (
        "another file",
        lambda demo: demo.create_dataset(
            "actions", (59, 7), float, external=[("other.h5", 0, 9999)]
        ),
    ),
    ("another file", virtual),
    (
        "over 100,000 steps",
        lambda demo: demo.create_dataset("actions", (10**12, 7), float, chunks=(9, 7)),
    ),
    ("never written", lambda demo: demo.create_dataset("actions", (59, 7), float)),
    ("59 states for 50 actions", lambda demo: demo.update(actions=np.ones((50, 7)))),
    ("NaN", lambda demo: demo.update(actions=np.full((59, 7), np.nan))),
]


@pytest.mark.parametrize("reason, damage", DAMAGE)
def test_a_bad_demo_is_named_and_nothing_outside_the_file_is_read(low_dim, reason, damage):
    with h5py.File("other.h5", "w") as other:
        other["actions"] = np.ones((59, 7))
    with h5py.File(low_dim, "a") as file:
        del file["data/demo_0/actions"]
        damage(file["data/demo_0"])
    summary = info(low_dim)
    assert (summary["steps"], summary["skipped"][0]["name"]) == (58, "lift.hdf5/demo_0")
    assert reason in summary["skipped"][0]["reason"]


def test_a_file_that_is_cut_or_of_another_kind_is_refused(low_dim):
    low_dim.write_bytes(low_dim.read_bytes()[:50_000])
    assert "lift.hdf5 is damaged" in run_iwr("info", low_dim, fails=True).err
    h5py.File("weights.h5", "w").close()
    assert "neither robomimic's nor LIBERO's" in run_iwr("info", "weights.h5", fails=True).err


def test_unlike_episodes_never_share_a_store(with_images, low_dim, octo):
    error = run_iwr("import", with_images, low_dim, "--out", "a", fails=True).err
    assert "only one has a camera" in error
    error = run_iwr("import", low_dim, octo, "--out", "b", fails=True).err
    for difference in (
        "'reached-motion'",
        "'robosuite-commands'",
        "in each state",
        "steps a second",
    ):
        assert difference in error
    assert [path.name for path in Path("b").iterdir()] == [".lock"]
