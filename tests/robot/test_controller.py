import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from iwr_core import IwrError
from iwr_core.robot.controller import Controller, Sample
from iwr_core.robot.gripper import Gripper
from iwr_core.robot.observation import Observation
from iwr_core.robot.oculus import parse_line
from iwr_core.robot.pose import Pose
from iwr_core.robot.rig import Rig, load_rig
from iwr_core.robot.setup import RigDraft
from robot.bench import state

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
    ("degrees", "moved"), [(0, [-0.03, -0.01, 0.02]), (180, [0.03, 0.01, 0.02])]
)
def test_vrs_axes_map_to_the_robots_as_in_bridges_two_set_ups(degrees, moved):
    after = drive(Controller(np.radians(degrees)), gripping([0.01, 0.02, 0.03], [0, 0.2, 0], 1.0))
    assert_allclose(after - state(), [*moved, 0, 0, 0.2, -1], atol=1e-12)


def test_forward_is_set_by_pointing_and_by_yaw_alone():
    controller, arm = Controller(), Observation(1.0, "arm", *[Pose.from_state(state())] * 2)
    left_and_up = Rotation.from_euler("xy", [0.6, np.pi / 2]).as_matrix()
    pointing = Sample(np.zeros(3), left_and_up, pressed=frozenset(["stick_forward"]))
    assert [controller.update(pointing, arm, True)[1] for _ in range(2)] == [
        {"stick_forward"},
        set(),
    ]
    assert_allclose(drive(controller, gripping([-0.05, 0, 0])), state(x=0.35), atol=1e-12)


def test_a_new_grip_does_not_drop_what_is_held():
    closed = state(opening=0)
    assert drive(Controller(), gripping(trigger=0.3), target=closed)[6] == 0
    assert drive(Controller(), gripping(trigger=1), gripping(trigger=0.3), target=closed)[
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
    def unattended(wish_m, fingers_m):
        gripper = Gripper()
        for tick, finger_m in enumerate(fingers_m):
            gripper.pwm(wish_m, finger_m, tick * 0.02)
        return gripper.unattended_pwm

    assert Gripper().pwm(0.021, 0.020, 0) == pytest.approx(105)
    assert unattended(0.010, [0.022] * 20) == -350
    assert unattended(0.010, [0.0128] * 20) == 0  # closed on nothing
    assert unattended(0.010, np.linspace(0.035, 0.018, 20)) == 0  # still closing
    assert unattended(0.035, [0.022] * 20) == 0  # opening


def test_a_rig_draft_refuses_nonsense_and_keeps_the_file_that_it_replaces(tmp_path):
    draft, path = RigDraft(Rig(name="01")), tmp_path / "rig.yaml"

    def mark(step, **changes):
        draft.mark(step, *[Pose.from_state(state(**changes))] * 2)

    mark("floor", z=0.02)
    with pytest.raises(IwrError, match="near right, far left, start"):
        draft.save(path)
    mark("near_right", x=0.4, y=0.1, z=0.2)  # Either corner may be either.
    mark("far_left", x=0.2, y=-0.1)
    mark("start", x=0.45)
    with pytest.raises(IwrError, match="start_state is not allowed"):
        draft.save(path)
    mark("start", yaw=0.1)
    draft.camera_controls = {"main": {"focus": 35.0}}
    path.write_text("the old one")
    draft.save(path)
    rig = load_rig(str(path))
    assert (rig.name, rig.camera.focus, rig.limits.box_low_m) == ("01", 35, (0.2, -0.1, 0.014))
    assert [backup.read_text() for backup in tmp_path.glob("*.bak")] == ["the old one"]
