"""Which recorded demos Keep leaves out."""

import dataclasses
from pathlib import Path

import pytest

import planted
from iwr_core.learners.keypoints.screening import failure_of
from iwr_core.robot.grip import Grip
from iwr_core.robot.rig import load_rig
from iwr_core.robot.task import load_task

GRIP, FOLDER = load_rig("sim").grip(simulated=True), Path("demos")


@pytest.fixture
def record(monkeypatch):
    """A scripted demo. Where its fingers are not open, they may be given another reading."""
    write = planted.write_recording

    def record(task="corn", opening=None):
        def reading(pose):
            state = [*pose.state[:6], opening]
            return pose.from_state(state) if opening and pose.opening < 0.9 else pose

        def changed(seen):
            target = reading(seen.target) if opening == 1 else seen.target
            return dataclasses.replace(seen, measured=reading(seen.measured), target=target)

        def write_changed(path, about, frames):
            write(path, about, list(map(changed, frames)))

        monkeypatch.setattr(planted, "write_recording", write_changed)
        assert planted.record_demo(FOLDER, load_task(task), "demo/0/0")
        return max(FOLDER.glob("*.mcap"))

    return record


@pytest.mark.parametrize("task", ["corn", "dev-drawer", "dev-push", "dev-wipe"])
def test_a_good_demo_is_kept(record, task):
    assert failure_of(record(task), GRIP) is None


def test_a_grasp_of_air_is_named_by_the_rigs_reading_or_by_the_other_demos(record):
    air = record(opening=0.05)
    assert (failure_of(air, GRIP), failure_of(air, Grip())) == (
        "the fingers closed on nothing",
        None,
    )
    record()
    assert failure_of(air, Grip()) == "the fingers closed on nothing"


def test_a_demo_with_no_grasp_is_named_until_one_like_it_has_been_kept(record):
    record()
    assert failure_of(record(opening=1), GRIP) == "it has no grasp, unlike the other demos"
    assert failure_of(record(opening=1), GRIP) is None
