import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.spatial.transform import Rotation, Slerp

from iwr_core.robot import rotations
from iwr_core.robot.actions import add_motion, command_between
from iwr_core.robot.arms import wx250s
from iwr_core.robot.pose import Pose
from robot.bridge_rule import apply_command

# Interbotix's own description of the wx250s: a screw axis (omega, v) for each joint.
SCREWS = [
    (0, 0, 1, 0, 0, 0),
    (0, 1, 0, -0.11065, 0, 0),
    (0, 1, 0, -0.36065, 0, 0.04975),
    (1, 0, 0, 0, 0.36065, 0),
    (0, 1, 0, -0.36065, 0, 0.29975),
    (1, 0, 0, 0, 0.36065, 0),
]


def random_joints(count):
    rng = np.random.default_rng(0)
    return rng.uniform(wx250s.LOWER_RAD, wx250s.UPPER_RAD, (count, 6))


def test_rotations_match_scipy():
    turns = Rotation.random(300, np.random.default_rng(0))
    halves = Rotation.from_rotvec(np.eye(3) * (np.pi - 1e-9))
    for a, b in zip([*turns[:150], *halves], [*turns[150:], *turns[:3]], strict=True):
        matrix = a.as_matrix()
        assert_allclose(rotations.from_euler(*a.as_euler("xyz")), matrix, atol=1e-12)
        assert_allclose(rotations.from_euler(*rotations.to_euler(matrix)), matrix, atol=1e-9)
        assert_allclose(rotations.from_quaternion(*a.as_quat()), matrix, atol=1e-12)
        assert abs(np.dot(rotations.to_quaternion(matrix), a.as_quat())) == pytest.approx(1)
        angle = rotations.angle_between(matrix, b.as_matrix())
        assert angle == pytest.approx((a * b.inv()).magnitude(), abs=1e-6)
        between = Slerp([0, 1], Rotation.concatenate([a, b]))(0.3).as_matrix()
        assert_allclose(rotations.interpolate(matrix, b.as_matrix(), 0.3), between, atol=1e-9)


def test_euler_angles_survive_gimbal_lock():
    matrix = Rotation.from_euler("xyz", [0.3, np.pi / 2, -0.8]).as_matrix()
    assert_allclose(rotations.from_euler(*rotations.to_euler(matrix)), matrix, atol=1e-8)


def test_forward_kinematics_match_the_vendors_product_of_exponentials():
    for joints in random_joints(50):
        expected = np.eye(4)
        for (x, y, z, *v), angle in zip(SCREWS, joints, strict=True):
            twist = [[0, -z, y, v[0]], [z, 0, -x, v[1]], [-y, x, 0, v[2]], [0, 0, 0, 0]]
            expected = expected @ expm(np.array(twist) * angle)
        pose = wx250s.forward(joints)
        assert_allclose(pose.position, (expected @ [0.458325, 0, 0.36065, 1])[:3], atol=1e-12)
        assert_allclose(pose.rotation, expected[:3, :3], atol=1e-12)


@pytest.mark.parametrize(
    ("joints", "state"),
    [
        ([0, 0.022012, 0.183101, 0, 1.365683, 0], [0.3, 0, 0.15, 0, 0, 0]),
        (
            [0.3, -0.2, 0.4, 0.5, 1.0, -0.6],
            [0.272294, 0.151194, 0.184094, 0.258554, -0.536200, 0.633893],
        ),
        (
            [-0.13192235, -0.76238847, 0.44485444, -0.01994175, 1.7564081, -0.15953401],
            [0.120201, -0.019085, 0.246696, -0.039938, -0.127238, 0.025181],
        ),
    ],
)
def test_worked_numbers(joints, state):
    assert_allclose(wx250s.forward(np.array(joints)).state[:6], state, atol=2e-6)
    assert_allclose(wx250s.MODEL.solve(Pose.from_state([*state, 1])), joints, atol=2e-5)


def test_every_solution_reaches_its_pose():
    solved = 0
    for joints in random_joints(2000):
        pose = wx250s.forward(joints)
        if (solution := wx250s.MODEL.solve(pose)) is not None:
            solved += 1
            assert wx250s.forward(solution).distance_m(pose) < 1e-9
            assert wx250s.forward(solution).angle_rad(pose) < 1e-7
    assert solved > 1000


def test_a_straight_wrist_is_solved_and_what_cannot_be_reached_is_not():
    straight = wx250s.forward(np.array([0.1, 0.2, 0.1, 0.4, 0.0, 0.3]))
    assert wx250s.forward(wx250s.MODEL.solve(straight)).angle_rad(straight) < 1e-7
    for x in (0.8, np.nan):
        assert wx250s.MODEL.solve(Pose.from_state([x, 0, 0.1, 0, 0, 0, 1])) is None


def test_the_real_arms_joints_lie_on_our_branch_and_give_its_states(recordings):
    joints = np.concatenate([observed["qpos"] for observed, _ in recordings])
    states = np.concatenate([observed["full_state"] for observed, _ in recordings])
    poses = [wx250s.forward(row) for row in joints]
    assert_allclose([wx250s.MODEL.solve(pose) for pose in poses], joints, atol=1e-9)
    errors = np.abs([pose.state[:6] for pose in poses] - states[:, :6]).max(axis=1)
    assert np.quantile(errors, 0.25) < 1e-6  # The rest were read a moment apart.
    assert errors.max() < 0.02


@pytest.mark.parametrize(
    ("target", "measured", "command", "expected"),
    [
        (
            [0.3, 0, 0.15, 0, 0, 0],
            [0.3, 0, 0.15],
            [0.08, -0.01, 0.02, 0, 0, 0.1],
            [0.35, -0.01, 0.17, 0, 0, 0.1],
        ),
        (
            [0.3, 0.05, 0.1, 0.1, -0.2, 0.5],
            [0.29, 0.045, 0.108],
            [0.01, -0.02, 0.005, 0.05, 0.1, -0.15],
            [0.309880, 0.028962, 0.104300, 0.192481, -0.135343, 0.332045],
        ),
    ],
)
def test_bridges_rule_on_worked_numbers(target, measured, command, expected):
    after = apply_command(
        Pose.from_state([*target, 1]), np.array(measured), np.array([*command, 2])
    )
    assert_allclose(after.state, [*expected, 1], atol=1e-6)


def test_bridges_rule_gives_the_real_recorders_next_target(recordings):
    errors_m = []
    for observed, outputs in recordings:
        targets = [Pose.from_state(state) for state in observed["desired_state"]]
        for step, output in enumerate(outputs):
            measured = observed["full_state"][step, :3]
            after = apply_command(targets[step], measured, output["actions"])
            assert after.angle_rad(targets[step + 1]) < 1e-6
            assert_allclose(
                command_between(targets[step], measured, after), output["actions"], atol=1e-9
            )
            errors_m.append(after.distance_m(targets[step + 1]))
    assert np.median(errors_m) < 1e-4
    assert max(errors_m) < 2e-3


def test_adding_labels_retraces_the_real_arms_path(palo):
    from iwr_core import open_dataset

    for episode in open_dataset(palo):
        poses = add_motion(Pose.from_state(episode.states[0]), episode.actions)
        assert_allclose([p.state[:6] for p in poses[:-1]], episode.states[1:, :6], atol=1e-9)
