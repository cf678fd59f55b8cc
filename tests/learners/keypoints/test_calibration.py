"""The calibration against the simulator's own camera, in rooms where wrong cameras fit well."""

import dataclasses
import math

import numpy as np
import pytest

from iwr_core.data.importing.importer import import_sources
from iwr_core.learners.keypoints.calibration import calibrate
from iwr_core.robot.task import SimTask, load_task
from iwr_core.sim.sink.prior import ScriptedDemos
from iwr_core.sim.sink.rooms.room import Room
from sim.sink.rooms.suite import RIG


@pytest.mark.parametrize(
    ("item", "place", "room"),
    [("chocolate", "basket", "trial room 12"), ("courgette", "bowl", "trial room 5")],
    ids=["a level camera fits the path", "the camera is at the side"],
)
def test_one_demo_calibrates_the_camera(item, place, room, tmp_path):
    task = load_task("dev-potato", tmp_path)
    task = dataclasses.replace(task, sim=SimTask(item=item, place=place, room=room))
    store = import_sources([ScriptedDemos(RIG, task, 1, 0)], tmp_path / "demo")
    demo = store.episode(store.entries[0])
    matrix = calibrate([demo], seed=0).camera.matrix.numpy()

    true, z_m = Room(f"task/{room}").camera, demo.states[:, 2].min()
    points = np.array([(x, y, z_m) for x in (0.22, 0.29, 0.36) for y in (-0.12, 0, 0.12)])
    forward, left, up = ((points - true.position_m) @ true.rotation).T
    seen = np.c_[-0.75 * left, -up, forward * math.tan(math.radians(true.fovy_deg) / 2)]
    back = seen @ np.linalg.inv(np.c_[matrix[:, :2], matrix[:, 2:] @ (z_m, 1)]).T
    errors_m = back[:, :2] / back[:, 2:] - points[:, :2]
    # A detector makes up for an offset, so only the rest counts.
    assert np.linalg.norm(errors_m - errors_m.mean(axis=0), axis=1).mean() < 0.02
