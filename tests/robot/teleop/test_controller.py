import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from iwr_core.robot.arms.pwm_gripper import PwmGripper
from iwr_core.robot.grip import Grip
from iwr_core.robot.observation import Observation
from iwr_core.robot.pose import Pose
from iwr_core.robot.teleop.controller import Controller, Sample
from iwr_core.robot.teleop.oculus import Log, parse_line
from iwr_core.robot.teleop.pace import RateLimit
from robot.bench import LIMITER, state

POSE = "1 0 0 0.1 0 1 0 -0.2 0 0 1 -0.3 0 0 0 1 "


def drive(controller, *samples, target=None):
    """The last sample's target, after a grip at the origin."""
    arm = Pose.from_state(state() if target is None else target)
    for sample in (Sample(np.zeros(3)), Sample(np.zeros(3), pressed=frozenset(["grip"])), *samples):
        chunk, _ = controller.update(sample, Observation(1.0, "arm", arm, arm), may_move=True)
    return chunk.points[0].pose.state


def gripping(position=(0, 0, 0), turn=(0, 0, 0), trigger=0.0):
    rotation = Rotation.from_rotvec(turn).as_matrix()
    return Sample(np.array(position, float), rotation, trigger, frozenset(["grip"]))


@pytest.mark.parametrize(
    ("degrees", "moved"), [(0, [-0.015, -0.01, 0.02]), (180, [0.015, 0.01, 0.02])]
)
def test_vrs_axes_map_to_the_robots_as_in_bridges_two_set_ups(degrees, moved):
    after = drive(
        Controller(LIMITER, np.radians(degrees)), gripping([0.01, 0.02, 0.015], [0, 0.1, 0], 1.0)
    )
    assert_allclose(after - state(), [*moved, 0, 0, 0.1, -1], atol=1e-12)


def test_forward_is_set_by_pointing_and_by_yaw_alone():
    controller, arm = Controller(LIMITER), Observation(1.0, "arm", *[Pose.from_state(state())] * 2)
    left_and_up = Rotation.from_euler("xy", [0.6, np.pi / 2]).as_matrix()
    pointing = Sample(np.zeros(3), left_and_up, pressed=frozenset(["stick_forward"]))
    assert [controller.update(pointing, arm, True)[1] for _ in range(2)] == [
        {"stick_forward"},
        set(),
    ]
    assert_allclose(drive(controller, gripping([-0.02, 0, 0])), state(x=0.32), atol=1e-12)


def test_a_new_grip_does_not_drop_what_is_held():
    closed = state(opening=0)
    assert drive(Controller(LIMITER), gripping(trigger=0.3), target=closed)[6] == 0
    assert drive(Controller(LIMITER), gripping(trigger=1), gripping(trigger=0.3), target=closed)[
        6
    ] == pytest.approx(0.7)


def test_oculus_readers_lines_are_read_for_either_hand():
    words = "R,A,RG,rightJS 0.0 0.9,rightTrig 0.8,rightGrip 1.0,L,Y,leftJS 0.0 0.0,leftTrig 0.0"
    line = f"12-25 10:00:00.1 1 1 I wE9ryARX: l:{POSE}|r:{POSE}&{words}\r\n"
    right, left = parse_line(line, "right"), parse_line(line, "left")
    assert (right.pressed, right.trigger, left.pressed) == (
        {"primary", "grip", "stick_forward"},
        0.8,
        {"secondary"},
    )
    assert_allclose([right.position, left.position], [[0.1, -0.2, -0.3]] * 2)
    assert parse_line("--------- beginning of main", "right") is None


@pytest.mark.parametrize(
    "payload",
    [
        f"r:{POSE}",
        f"r:{POSE}&RG,rightJS 0 0,rightTrig 0",
        f"l:{POSE}&R,rightJS 0 0,rightTrig 0",
        f"r:{'0 ' * 16}&R,rightJS 0 0,rightTrig 0",
        f"r:{'nan ' * 16}&R,rightJS 0 0,rightTrig 0",
        f"r:{POSE[:20]}&R,rightJS 0 0,rightTrig",
        "",
    ],
)
def test_a_garbled_line_is_a_hand_that_is_not_tracked(payload):
    assert parse_line(f"I wE9ryARX: {payload}", "right").position is None


def test_the_gripper_is_left_on_only_when_it_has_stalled_on_something():
    def unattended(setpoint_m, fingers_m, empty=0.11):
        gripper = PwmGripper(Grip(empty))
        for tick, finger_m in enumerate(fingers_m):
            gripper.pwm(setpoint_m, finger_m, tick * 0.02)
        return gripper.unattended_pwm

    assert PwmGripper(Grip()).pwm(0.021, 0.020, 0) == pytest.approx(105)
    assert unattended(0.010, [0.022] * 20) == -250
    assert unattended(0.010, [0.0128] * 20) == 0  # closed on nothing
    assert unattended(0.010, [0.0128] * 20, empty=None) == -250  # or on a pot's rim
    assert unattended(0.010, [0.022] * 20 + [0.021]) == -250  # The object gives way.
    assert unattended(0.010, np.linspace(0.035, 0.018, 20)) == 0  # still closing
    assert unattended(0.035, [0.022] * 20) == 0  # opening


def test_the_gripper_never_gets_more_than_its_motor_can_sustain():
    gripper = PwmGripper(Grip())
    assert [gripper.pwm(setpoint_m, 0.022, 0) for setpoint_m in (0.01, 0.035)] == [-250, 250]


def log_line(sent_s, z=0.0, buttons="RG,"):
    pose = f"1 0 0 0 0 1 0 0 0 0 1 {z} 0 0 0 1 "
    return f"  {sent_s:.3f}  1  1 I wE9ryARX: r:{pose}&R,{buttons}rightJS 0 0,rightTrig 0"


def test_old_lines_that_come_in_a_burst_move_nothing_and_press_nothing_but_stop():
    log = Log("right")
    backlog = [log.sample(log_line(1.7e9 + i / 72, i / 500), 50.0) for i in range(72)]
    assert all(sample.position is None for sample in backlog)
    assert log.sample(log_line(1.7e9 + 1.3), 50.3).position is not None
    late = log.sample(log_line(1.7e9 + 1.4, buttons="RG,A,RJ,"), 50.7)
    assert (late.position, late.pressed) == (None, {"grip", "stick"})
    assert log.late_for_s == pytest.approx(0.4)
    assert log.sample(log_line(1.7e9 + 1.7), 50.7).position is not None


def test_a_late_line_under_a_held_button_is_no_second_press():
    log, controller = Log("right"), Controller(LIMITER)
    arm = Observation(1.0, "arm", *[Pose.from_state(state())] * 2)
    presses = [
        controller.update(log.sample(log_line(1.7e9 + sent_s, buttons="B,"), now_s), arm, True)[1]
        for sent_s, now_s in ((0.0, 50.0), (0.3, 50.3), (0.4, 50.7), (0.7, 50.7))
    ]
    assert presses == [set(), {"secondary"}, set(), set()]


def test_a_rate_limit_lets_a_burst_through_and_then_only_its_rate():
    limit = RateLimit(per_s=100, burst=50)
    assert not limit.allows(51, 0.0)
    assert sum(limit.allows(10, tick / 1000) for tick in range(1050)) == 15
