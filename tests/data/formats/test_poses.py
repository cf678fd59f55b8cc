"""A real WidowX's poses are rewritten with SciPy as other programs write them, and read back."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from data.helpers import run_suggested, write_lerobot
from iwr_core import open_dataset
from support import run_iwr

WIDOWX = "import", "set", "--out", "store", "--action-space", "widowx"
POINTING_DOWN = {  # Each frame's rotation where Bridge's angles are zero.
    "bridge": Rotation.identity(),
    "x-forward": Rotation.from_euler("y", np.pi / 2),
    "z-forward": Rotation.from_euler("x", np.pi),
}
WRITERS = {
    "euler": lambda turns: turns.as_euler("xyz"),
    "axis-angle": lambda turns: turns.as_rotvec(),
    "xyzw": lambda turns: turns.as_quat(),
    "wxyz": lambda turns: turns.as_quat()[:, [3, 0, 1, 2]],
}


@pytest.fixture
def demo(palo):
    return next(iter(open_dataset(palo)))


def rows_of(demo, rotation, frame):
    """The action is the next pose, and then the gripper's command."""
    turns = Rotation.from_euler("xyz", demo.states[:, 3:6].copy()) * POINTING_DOWN[frame]
    states = np.column_stack([demo.states[:, :3], WRITERS[rotation](turns), demo.states[:, 6]])
    return states, np.column_stack([np.roll(states[:, :-1], -1, axis=0), demo.actions[:, 6]])


def write(rows, **options):
    write_lerobot(Path("set"), [rows], cameras=(), **options)


def assert_is(demo):
    (episode,) = open_dataset("store")
    assert episode.action_space == demo.action_space
    assert_allclose(episode.states, demo.states[: len(episode)], atol=1e-5)
    assert_allclose(episode.actions, demo.actions[: len(episode)], atol=1e-5)
    assert len(episode) >= len(demo) - 1


@pytest.mark.parametrize("frame", POINTING_DOWN)
@pytest.mark.parametrize("rotation", WRITERS)
def test_an_unnamed_pose_is_asked_about_and_then_converted(demo, rotation, frame):
    write(rows_of(demo, rotation, frame))
    assert "with --rotation" in run_iwr(*WIDOWX, fails=True).err
    run_iwr(*WIDOWX, "--rotation", rotation, "--tool-frame", frame)
    assert_is(demo)


@pytest.mark.parametrize("frame", POINTING_DOWN)
@pytest.mark.parametrize(
    ("rotation", "names"),
    [
        ("axis-angle", "axis_angle1 axis_angle2 axis_angle3"),
        ("xyzw", "rx ry rz rw"),
        ("wxyz", "quat.w quat.x quat.y quat.z"),
    ],
)
def test_names_give_the_rotation_and_the_suggested_frame_is_right(demo, rotation, names, frame):
    names = ["x", "y", "z", *names.split(), "gripper"]
    write(rows_of(demo, rotation, frame), names=(names, names), robot="widowx")
    assert "--action-space widowx" in run_iwr(*WIDOWX[:4], fails=True).err
    said = run_iwr(*WIDOWX, fails=True).err
    assert "--rotation" not in said
    run_suggested(said)
    assert_is(demo)


def test_axis_angle_is_not_taken_for_bridges_angles_when_the_actions_are_its_differences(demo):
    states, _ = rows_of(demo, "axis-angle", "bridge")
    rows = states[:-1], np.column_stack([np.diff(states[:, :6], axis=0), demo.actions[:-1, 6]])
    names = ["x", "y", "z", "rotvec.0", "rotvec.1", "rotvec.2", "gripper"]
    write(rows, names=(names, None), robot="widowx")
    assert "cannot tell" in run_iwr(*WIDOWX[:4], fails=True).err
    assert "--tool-frame" in run_iwr(*WIDOWX, fails=True).err


def test_named_columns_may_come_in_any_order(demo):
    order = [6, 0, 1, 2, 5, 4, 3]
    names = np.array(["x", "y", "z", "roll", "pitch", "yaw", "gripper"])[order].tolist()
    write((demo.states[:, order], demo.actions[:, order]), names=(names, names), robot="widowx")
    run_iwr(*WIDOWX[:4])
    assert_is(demo)


def test_degrees_millimetres_and_a_width_are_refused_until_they_are_scaled(demo):
    states, actions = rows_of(demo, "euler", "bridge")
    names = ["x", "y", "z", "roll", "pitch", "yaw", "width"]
    write((states * [*[1000] * 3, *[np.degrees(1)] * 3, 0.07], actions), names=(names, None))
    assert "convert their units with --scale" in run_iwr(*WIDOWX, fails=True).err
    flags = ["--scale", "x=0.001,y=0.001,z=0.001"]
    said = run_iwr(*WIDOWX, *flags, fails=True).err
    assert "too large for radians" in said
    flags[1] = said.split("--scale ")[-1].split()[0]
    assert "width, reaches 0.07" in run_iwr(*WIDOWX, *flags, fails=True).err
    run_iwr(*WIDOWX, *flags, "--scale", f"width={1 / 0.07}")
    assert_is(demo)


def test_a_quaternion_with_no_opening_is_not_taken_for_angles_and_an_opening(demo):
    states, actions = rows_of(demo, "xyzw", "bridge")
    write((states[:, :7], actions))
    assert "and the opening" in run_iwr(*WIDOWX, fails=True).err
