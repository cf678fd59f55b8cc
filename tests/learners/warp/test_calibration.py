"""The calibration on three arms: against the simulator's camera, and on real recordings."""

import dataclasses
import math
import runpy
from pathlib import Path

import numpy as np
import pytest

from iwr_core import open_dataset
from iwr_core.data import pixels
from iwr_core.data.source import Part
from iwr_core.learners.warp.fitting import is_calibrated
from iwr_core.learners.warp.paths import holds_in, tidied
from iwr_core.learners.warp.perception.footage import Footage
from iwr_core.sim.environment import TaskSpec
from iwr_core.sim.sink.environment import Sink
from iwr_core.sim.sink.rooms.room import Room

BENCHMARK = Path(__file__).parents[3] / "benchmarks/real_grasps.py"


def footage_of(*demos):
    def stored(demo):
        return dataclasses.replace(
            demo, cameras={"main": lambda n: pixels.to_stored(demo.original(n))}
        )

    return Footage(list(map(stored, demos)), list(map(tidied, demos)), "main", 0)


def test_one_demo_calibrates_the_simulators_camera():
    (demo,) = Sink.scripted_demos(TaskSpec("dev-chocolate"), 1, 0).read(Part("all", ""), None)
    footage, true, z_m = footage_of(demo), Room("task/porch").camera, demo.states[:, 2].min()
    points = np.array([(x, y, z_m) for x in (0.22, 0.29, 0.36) for y in (-0.12, 0, 0.12)])
    forward, left, up = ((points - true.position_m) @ true.rotation).T
    seen = np.c_[-0.75 * left, -up] / (forward * math.tan(math.radians(true.fovy_deg) / 2))[:, None]
    errors_m = footage.calibration.camera.on_plane(128 * seen + 127.5, z_m) - points
    assert is_calibrated(footage) and np.linalg.norm(errors_m, axis=1).mean() < 0.025


def test_a_real_widowx_grasps_where_the_red_object_is(palo):
    footage = footage_of(*open_dataset(palo))
    assert is_calibrated(footage)
    for path, images in zip(footage.paths, footage.images, strict=True):
        grasp = path[holds_in(path[None])[-1].closed, :3]
        x, y = footage.calibration.camera.project(grasp).astype(int)
        red, green, _ = images[0][y - 6 : y + 7, x - 6 : x + 7].reshape(-1, 3).T.astype(int)
        assert (red > 1.5 * green).mean() > 0.25  # On it or its rim. The cloth is pale green.


@pytest.mark.parametrize(("camera", "is_fixed"), [(0, True), (1, True), (2, False)])
def test_a_real_frankas_outside_cameras_pass_the_check_and_its_wrist_camera_fails(
    samples, camera, is_fixed
):
    demo = next(runpy.run_path(str(BENCHMARK))["franka"](samples, camera))
    assert is_calibrated(footage_of(demo)) == is_fixed
