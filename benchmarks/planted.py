"""Scripted demos as recordings, and faults to plant in the simulator. The tests use them too."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from iwr_core.common.files import visible
from iwr_core.data.recording.recorder import about_episode
from iwr_core.evaluation.simulated.recording import write_recording
from iwr_core.robot.rig import load_rig
from iwr_core.robot.task import Task
from iwr_core.sim.sink.engine import mujoco
from iwr_core.sim.sink.environment import Sink
from iwr_core.sim.sink.operator import operator_for
from iwr_core.sim.sink.prior import attempt
from iwr_core.sim.sink.scenes import draw_scene, simulated
from iwr_core.sim.sink.world import World

TURN_RAD, STRENGTH = np.radians(4), 0.25


def record_demo(folder: Path, task: Task, scene: str) -> bool:
    """Adds the scripted operator's attempt at a scene to a folder of demos, if it succeeds."""
    rig, drawn = task.on(load_rig("sim")), draw_scene(simulated(task), scene)
    with contextlib.closing(Sink(rig, simulated(task))) as sink:
        sink.restart(rig, drawn)
        frames = attempt(sink, rig, operator_for(drawn, scene, rig))
        if succeeded := sink.world.succeeded():
            path = folder / f"{len(visible(folder, '*.mcap')):03d}.mcap"
            write_recording(path, about_episode(task, rig, True) | {"scene": scene}, frames)
    return succeeded


def move_the_camera(model: Any) -> None:
    turn = np.array([np.cos(TURN_RAD / 2), 0, np.sin(TURN_RAD / 2), 0])
    mujoco.mju_mulQuat(quat := model.camera("main").quat, quat.copy(), turn)


def weaken_the_elbow(model: Any) -> None:
    model.actuator_gainprm[2] *= STRENGTH
    model.actuator_biasprm[2] *= STRENGTH


@contextlib.contextmanager
def planted(fault: Any) -> Iterator[None]:
    """Applies `fault` to every MuJoCo model that this process loads."""
    load = World._load

    def faulty(world: World, scene: Any) -> None:
        load(world, scene)
        fault(world.model)

    with mock.patch.object(World, "_load", faulty):
        yield
