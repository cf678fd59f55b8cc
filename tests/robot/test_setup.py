"""The rig file that set-up drafts."""

from pathlib import Path

import pytest

from iwr_core import IwrError
from iwr_core.robot.limits import Limits
from iwr_core.robot.pose import Pose
from iwr_core.robot.rig import Camera, Rig, load_rig
from iwr_core.robot.setup import RigDraft, for_setting_up


def mark(draft, step, x=0.3, y=0.0, z=0.15, yaw=0.0, sag_m=0.011, openings=(1, 1)):
    measured, target = openings
    poses = [x, y, z - sag_m, 0, 0, yaw, measured], [x, y, z, 0, 0, yaw, target]
    return draft.mark(step, *map(Pose.from_state, poses))


def boxed(rig, sag_m=0.011):
    draft = RigDraft(rig)
    mark(draft, "empty", openings=(0.105, 0))
    mark(draft, "floor", z=0.02, sag_m=0)
    mark(draft, "near_right", x=0.4, y=0.1, z=0.2, sag_m=sag_m)  # Either corner may be either.
    mark(draft, "far_left", x=0.2, y=-0.1, sag_m=sag_m)
    return draft


@pytest.mark.parametrize(("sag_m", "floor_m"), [(0, 0.006), (0.011, 0.014), (0.018, 0.021)])
def test_the_floor_allows_for_the_arms_own_sag(sag_m, floor_m):
    mark(draft := boxed(Rig(name="bench"), sag_m), "start", sag_m=sag_m)
    assert draft.content()["limits"]["floor_m"] == floor_m


def test_the_empty_opening_is_taken_only_from_fingers_that_have_met():
    mark(draft := boxed(Rig(name="bench")), "start")
    for openings in ((0.2, 1), (0.5, 0)):
        with pytest.raises(IwrError, match="The fingers have not met"):
            mark(draft, "empty", openings=openings)
    assert draft.content()["empty_opening"] == 0.105


def test_a_draft_is_saved_only_whole_and_keeps_the_file_that_it_replaces():
    draft, path = boxed(Rig(name="01")), Path("rig.yaml")
    with pytest.raises(IwrError, match="not set yet: start"):
        draft.save(path)
    mark(draft, "start", yaw=0.1)
    draft.camera_controls = {"main": {"focus": 35.0}}
    path.write_text("the old one")
    draft.save(path)
    rig = load_rig(str(path))
    assert (rig.name, rig.camera.focus, rig.limits.box_low_m) == ("01", 35, (0.2, -0.1, 0.014))
    assert [backup.read_text() for backup in Path().glob("*.bak")] == ["the old one"]


def test_a_start_pose_outside_the_box_is_never_marked_whichever_was_set_first():
    draft = boxed(Rig(name="bench"))
    with pytest.raises(
        IwrError, match="cannot start here: the end effector would leave the workspace box"
    ):
        mark(draft, "start", x=0.42)
    assert "start" not in draft.marks
    for step, place in {
        "near_right": {"x": 0.28, "y": 0.1},
        "floor": {"z": 0.145, "sag_m": 0},
    }.items():
        draft = boxed(Rig(name="bench"))
        assert mark(draft, "start") == "Set."
        assert "start pose must be set again" in mark(draft, step, **place)
        assert "start" not in draft.marks


def test_a_box_that_is_too_small_is_named_as_soon_as_it_is_marked():
    draft = boxed(Rig(name="bench"))
    mark(draft, "start")
    assert not draft.problem
    mark(draft, "far_left", x=0.2, y=0.08)
    assert "under 5 cm wide" in draft.problem
    with pytest.raises(IwrError, match="under 5 cm wide"):
        draft.content()


def test_setting_up_keeps_the_rigs_own_limits_and_is_never_faster():
    own = {"effort_ma": (900,) * 6, "silence_s": 0.5, "tilt_rad": 0.9, "speed_m_s": 0.05}
    rig = Rig(name="bench", limits=Limits(floor_m=0.05, **own))
    draft, running = boxed(rig), for_setting_up(rig).limits
    mark(draft, "start")
    draft.save(Path("rig.yaml"))
    for limits in (running, load_rig("rig.yaml").limits):
        assert {name: getattr(limits, name) for name in own} == own
    assert (running.floor_m, running.speed_rad_s) == (-0.05, 0.6)


def test_a_topics_camera_is_saved_with_the_size_and_rate_that_it_sends():
    cameras = Camera(topic="/image_raw"), Camera(name="wrist", device="/dev/video0")
    draft = boxed(Rig(name="bench", cameras=cameras))
    mark(draft, "start")
    sent = {"width_px": 1280, "height_px": 720, "rate_hz": 7}
    draft.delivered = {"main": sent, "wrist": sent}
    saved = [(c["width_px"], c["rate_hz"]) for c in draft.content()["cameras"]]
    assert saved == [(1280, 10), (640, 30)]
