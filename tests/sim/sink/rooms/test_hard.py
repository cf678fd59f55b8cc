"""The tasks of `rooms-hard`: their starts, their operators and their rules of success."""

import contextlib
import dataclasses
import math
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from iwr_core import IwrError
from iwr_core.common.files import digest
from iwr_core.data import pixels
from iwr_core.robot.task import load_task
from iwr_core.sim.sink.engine import mujoco
from iwr_core.sim.sink.environment import Sink
from iwr_core.sim.sink.hard_bodies import BEADS, PEG_M, cup_centre
from iwr_core.sim.sink.judge import Judge
from iwr_core.sim.sink.model import scene_xml
from iwr_core.sim.sink.operator import operator_for
from iwr_core.sim.sink.prior import attempt
from iwr_core.sim.sink.props import COUNTER_M
from iwr_core.sim.sink.rooms_prior import KINDS
from iwr_core.sim.sink.scenes import draw_scene, simulated
from iwr_core.sim.sink.world import World

from .suite import HARD, RIG, TASKS


def world_of(name, key="trial/0/1"):
    return World(HARD[name].on(RIG), draw_scene(simulated(HARD[name]), key))


def put(world, kind, offset, turn_rad=0.0):
    """Sets a thing at an offset from the place, and turned from it, in the place's frame."""
    frame = Rotation.from_matrix(world.pose_of(world.scene.place).rotation)
    turned = (frame * Rotation.from_euler("z", turn_rad)).as_quat()
    world.joint_of(kind).qpos = [*world.place_position() + frame.apply(offset), *np.roll(turned, 1)]
    mujoco.mj_forward(world.model, world.data)


def settled(world):
    for _ in range(100):
        world.step(0.02)
    return world


@pytest.mark.parametrize("name", HARD)
def test_the_operator_does_every_task_within_the_default_limits(name):
    rig, task = HARD[name].on(RIG), simulated(HARD[name])
    with contextlib.closing(Sink(rig, task)) as sink:
        sink.restart(rig, scene := draw_scene(task, "demo/0/0"))
        assert not any(sink.world.subgoals())
        steps = len(attempt(sink, rig, operator_for(scene, "demo/0/0", rig)))
    assert sink.world.succeeded()
    assert (rig.limits, sink.arm.limit_hits) == (RIG.limits, 0)
    assert 2 < HARD[name].step_limit / steps < 4


def test_no_room_or_item_is_another_tasks_or_the_priors():
    tasks = [*TASKS.values(), *map(simulated, HARD.values())]
    assert len({task.room for task in tasks}) == len({task.item for task in tasks}) == 24
    assert not {kind for items, _, _ in KINDS for kind in items} & {task.item for task in tasks}


def test_the_truck_starts_anywhere_and_at_any_heading():
    task = simulated(HARD["museum-truck"])
    trucks = [draw_scene(task, f"trial/9/{number}").props[0] for number in range(60)]
    assert (np.ptp([(p.x_m, p.y_m, p.yaw_rad) for p in trucks], axis=0) > (0.18, 0.27, 5.6)).all()


def test_the_shelfs_height_varies_by_10_cm():
    tops_m = [world_of("pottery-shelf", f"trial/9/{n}").place_position()[2] for n in range(30)]
    assert 0.085 < np.ptp(tops_m) <= 0.1


def test_only_the_simulated_rig_gets_the_side_camera_and_it_has_another_view():
    task = HARD["pottery-shelf"]
    assert task.on(RIG, simulated=False).cameras == RIG.cameras
    assert task.on(task.on(RIG)) == task.on(RIG)
    with contextlib.closing(world_of(task.name)) as world:
        main, side = (pixels.decode(jpeg).astype(float) for jpeg in world.frames().values())
    assert np.abs(main - side).mean() > 15
    axes = (world.data.camera(name).xmat[2::3] for name in ("main", "side"))
    assert np.dot(*axes) < math.cos(math.radians(50))


@pytest.mark.parametrize(
    ("off_m", "turn_deg", "parked"),
    [(0.018, 22, True), (0.022, 0, False), (0, -28, False), (0, 180, False)],
)
def test_a_truck_must_be_in_the_bay_and_face_its_stripe(off_m, turn_deg, parked):
    put(world := world_of("museum-truck"), "truck", (off_m, 0, 0.012), math.radians(turn_deg))
    assert settled(world).succeeded() == parked


@pytest.mark.parametrize(
    ("offset", "shelved"),
    [((-0.01, 0.02, 0.035), True), ((0, 0, 0.045), False), ((0, 0, -0.03), False)],
    ids=["set down", "dropped on it", "under it"],
)
def test_an_item_must_be_set_down_on_top_of_the_shelf(offset, shelved):
    put(world := world_of("pottery-shelf"), "tea", offset)
    world.let_go_at_m = world.item_pose().position[2]
    assert settled(world).succeeded() == shelved


@pytest.mark.parametrize(("last_m", "poured"), [(0.03, True), (0.07, False)])
def test_one_spilled_bead_spoils_the_pouring(last_m, poured):
    world, judge = world_of("bistro-pour"), Judge()
    for bead, x_m in zip(BEADS, [*np.linspace(-0.039, 0.018, 6), last_m], strict=True):
        put(world, bead, (x_m, 0, 0.006))
    judge.watch(settled(world), 0)
    assert world.subgoals() == [False, True, poured]
    assert poured or judge.failure == "dropped"


def test_a_full_cup_that_stands_in_the_basin_has_poured_nothing():
    world = world_of("bistro-pour")
    cup = world.item_pose()
    shift = world.place_position() + np.array([0, 0, 0.024]) - cup.position
    for kind in ("cup", *BEADS):
        world.joint_of(kind).qpos[:3] += shift - cup.rotation @ cup_centre(world.scene.thing)
    beads = np.array([settled(world).data.body(BEADS[0]).xpos]) - world.place_position()
    assert np.linalg.norm(beads) < 0.04
    assert not any(world.subgoals())


@pytest.mark.parametrize(
    ("offset", "hung"),
    [
        (PEG_M / 2, True),
        (PEG_M / 2 + (0, 0.046, 0), False),
        (PEG_M + np.array([0.02, 0, 0]), False),
    ],
    ids=["on it", "beside it", "short of it"],
)
def test_the_peg_must_pass_through_the_ring(offset, hung):
    put(world := world_of("cloakroom-ring"), "ring", offset, math.pi / 2)
    assert world.subgoals()[1] == hung
    assert settled(world).succeeded() == hung
    assert (world.item_pose().position[2] > COUNTER_M + 0.06) == hung


def test_the_hard_tasks_are_frozen():
    """If this fails, the committed rows are of another benchmark. Undo it, or rerun them."""
    held = []
    for task in HARD.values():
        for absent in (False, True):
            sim = dataclasses.replace(simulated(task), absent=absent, bumped_rad=0.07)
            scene = draw_scene(sim, "trial/0/1")
            numbers = re.findall(
                r"-?\d+\.?\d*(?:e-?\d+)?", scene_xml(scene, 256, 192, task.on(RIG))
            )
            sums = np.abs(np.array(numbers, float)).sum(), *scene.bump_rad
            held.append([task.step_limit, task.start_state, *(f"{value:.3f}" for value in sums)])
    assert digest(held) == "649bda565efde9ba"


@pytest.mark.parametrize(
    ("sim", "message"),
    [
        ("{item: corn, place: peg, room: a}", "A peg needs one of these.*: ring, bangle"),
        ("{item: cup, place: plate, room: a}", "A basin needs one of these"),
        ("{item: corn, place: plate, absent: true}", "absent needs a room"),
        ("{item: corn, place: plate, room: a, absent: true, moved_m: 0.05}", "Keep one"),
    ],
)
def test_a_task_that_cannot_be_set_up_says_why(sim, message):
    Path("t.yaml").write_text(f"instruction: do it\nsim: {sim}")
    with pytest.raises(IwrError, match=message):
        simulated(load_task("t.yaml"))
