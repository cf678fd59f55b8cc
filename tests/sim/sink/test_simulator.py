import contextlib
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from iwr_core import open_dataset
from iwr_core.data import pixels
from iwr_core.robot.arms import wx250s
from iwr_core.robot.health import Joints
from iwr_core.robot.pose import Pose
from iwr_core.robot.rig import load_rig
from iwr_core.robot.task import load_task
from iwr_core.sim.sink import model
from iwr_core.sim.sink.environment import Sink
from iwr_core.sim.sink.prior import PRIOR_ITEMS, demonstrate
from iwr_core.sim.sink.props import COUNTER_M, Prop, Scene
from iwr_core.sim.sink.scenes import draw_scene, simulated
from iwr_core.sim.sink.world import World

from .replay import replay

RIG, CORN = load_rig("sim"), load_task("corn")


def scene(number):
    return draw_scene(CORN.sim, f"test/{number}")


@pytest.fixture(scope="module")
def simulation():
    with contextlib.closing(Sink(RIG, CORN.sim)) as simulation:
        yield simulation


def test_mujocos_arm_has_the_real_arms_kinematics():
    world = World(RIG, scene(0))
    for angles in np.random.default_rng(0).uniform(wx250s.LOWER_RAD, wx250s.UPPER_RAD, (20, 6)):
        world.place_arm(Joints(angles, 0.035))
        tool, pose = world.data.site("tool"), wx250s.forward(angles)
        assert_allclose(tool.xpos, pose.position, atol=1e-9)
        assert_allclose(tool.xmat.reshape(3, 3), pose.rotation, atol=1e-9)


def test_it_lags_and_sags_as_the_real_arm_did_on_the_same_commands(recordings, monkeypatch):
    monkeypatch.setattr(model, "_toy_sink", lambda: "")  # They were recorded at another table.
    wished, real, ours = [], [], []
    for observed, _ in recordings:
        world = World(RIG, Scene((), "", ""))
        world.place_arm(Joints(observed["qpos"][0], 0.035))
        for target, state in zip(observed["desired_state"], observed["full_state"], strict=True):
            world.command(Joints(wx250s.inverse(Pose.from_state(target)), 0.035))
            world.step(0.11)  # Bridge looks this long after each command.
            ours.append(wx250s.forward(world.joints().angles).position)
            world.step(0.09)
            wished.append(target[:3])
            real.append(state[:3])
    wished, real, ours = np.array(wished), np.array(real), np.array(ours)

    def traits(path):
        trail = np.linalg.norm(path - wished, axis=1)
        commands, moves = np.diff(wished, axis=0), np.diff(path, axis=0)
        fits = [
            np.corrcoef(commands[:-3].ravel(), moves[k : k - 3].ravel())[0, 1] for k in range(3)
        ]
        return (
            np.median(trail),
            np.quantile(trail, 0.95),
            np.median((path - wished)[:, 2]),
            np.argmax(fits),
        )

    for name, path in (("real", real), ("simulated", ours)):
        print(f"{name}: trail, its 95th percentile, sag, lag in steps: {np.round(traits(path), 4)}")
    print(f"They are {np.median(np.linalg.norm(ours - real, axis=1)):.4f} m apart at the median.")
    assert_allclose(traits(ours), traits(real), atol=0.003)
    assert np.median(np.linalg.norm(ours - real, axis=1)) < 0.006


def test_the_camera_stands_where_bridges_does(simulation):
    """SimplerEnv's fit looks at (0.336, 0.008, 0), with a focal length of 623.6 px at 640."""
    camera = simulation.world.data.camera("main")
    ray = -camera.xmat.reshape(3, 3)[:, 2]
    assert_allclose(camera.xpos - ray * camera.xpos[2] / ray[2], [0.336, 0.008, 0], atol=0.005)
    simulation.restart(RIG, scene(1))
    red, green, blue = np.moveaxis(
        pixels.decode(simulation.world.frames()["main"]).astype(int), 2, 0
    )
    rows, columns = np.nonzero((red - blue > 110) & (green - blue > 90))
    x, y, z = (simulation.world.item_pose().position - camera.xpos) @ camera.xmat.reshape(3, 3)
    focal = 623.588 * 256 / 640
    assert_allclose(
        [columns.mean(), rows.mean()], [128 - focal * x / z, 96 + focal * y / z], atol=3
    )


def test_start_states_are_seeded_and_cover_ten_by_ten_centimetres():
    corns = [(p.x_m, p.y_m) for n in range(1000) for p in scene(n).props if p.kind == "corn"]
    assert scene(3) == scene(3) != scene(4)
    assert (np.ptp(corns, axis=0) > 0.099).all()


@pytest.mark.parametrize(
    ("where", "expected"), [((0.28, 0.06), True), ((0.28, -0.03), False), ((0.41, 0.06), False)]
)
def test_success_is_the_corn_at_rest_on_the_plate(where, expected):
    dishes = Prop("plate", 0.28, 0.06), Prop("bowl", 0.41, 0.06)
    world = World(RIG, Scene((Prop("corn", *where), *dishes), "corn", "plate"))
    world.data.qpos[10] += 0.02
    world.step(0.04)
    assert not world.succeeded()  # It is falling.
    world.step(1.5)
    assert world.succeeded() == expected


def test_the_operator_succeeds_and_no_two_attempts_are_alike(simulation):
    episodes = []
    for number in range(6):
        simulation.restart(RIG, scene(number // 2))
        episodes.append(demonstrate(simulation, RIG, f"test/{number}", ""))
    assert all(episodes)
    assert np.abs(episodes[0].states[:15] - episodes[1].states[:15]).max() > 0.003
    assert 0.4 < episodes[0].states[:, 6].min() < 0.6  # The fingers stop at the corn's 26 mm.


@pytest.mark.parametrize("number", range(4))
def test_a_demos_labels_replayed_by_the_policys_path_reach_the_grasp(simulation, number):
    simulation.restart(RIG, scene(number))
    demo = demonstrate(simulation, RIG, f"test/{number}", "")
    grasp = int(np.argmax(demo.actions[:, 6] == 0)) + 2
    simulation.restart(RIG, scene(number))
    outcome = replay(simulation, demo, grasp)
    assert np.linalg.norm(outcome.frames[-1].measured.position - demo.states[grasp, :3]) < 0.010


def test_an_arm_that_presses_on_the_counter_stops_and_the_trial_is_forfeited(simulation):
    simulation.reset(0, 1)
    down = SimpleNamespace(actions=np.tile([0, 0.01, -0.02, 0, 0, 0, 1], (30, 1)))
    ending = replay(simulation, down, 30).ending
    assert (ending.code, ending.forfeits) == ("safety_stop", True)
    assert str(ending) == f"a safety stop: {simulation.arm.reason}"


def test_only_friction_holds_the_corn(simulation):
    def highest_m(friction):
        simulation.restart(RIG, scene(0))
        simulation.world.model.geom_friction[:] *= friction
        replay(simulation, demo, top)
        return simulation.world.item_pose().position[2] - COUNTER_M

    simulation.restart(RIG, scene(0))
    demo = demonstrate(simulation, RIG, "test/0", "")
    top = int(np.argmax(np.where(demo.actions[:, 6] == 0, demo.states[:, 2], 0)))
    assert highest_m(1) > 0.04
    assert highest_m(0.001) < 0.025


@pytest.mark.parametrize("name", ["carrot", "eggplant"])
def test_the_operator_does_the_other_tasks_and_a_replay_reaches_their_sub_goals_in_order(
    simulation, name
):
    task = load_task(name)
    start = draw_scene(simulated(task), "test/0")
    simulation.restart(RIG, start)
    assert not any(simulation.world.subgoals())
    demo = demonstrate(simulation, RIG, "test/0", "")
    releases = np.flatnonzero(np.diff(demo.actions[:, 6]) > 0)
    outcomes = []
    for steps in (3, *releases, len(demo)):
        simulation.restart(RIG, start)
        outcome = replay(simulation, demo, steps)
        failure = None if outcome.ending.code == "success" else outcome.judgement.failure
        outcomes.append((outcome.judgement.reached, failure))
    stalled = [(count, "stalled") for count in range(1, len(task.subgoals))]
    assert outcomes == [(0, "no grasp"), *stalled, (len(task.subgoals), None)]


def test_a_bowl_in_the_rack_is_no_success_without_the_eggplant_in_it():
    def subgoals(eggplant, bowl):
        props = Prop("eggplant", *eggplant), Prop("bowl", *bowl), Prop("rack", 0.4, -0.06)
        world = World(RIG, Scene(props, "eggplant", "bowl", "rack"))
        world.data.qpos[[10, 17]] += 0.012, 0.004
        world.step(1.5)
        return world.subgoals()[1:]

    assert subgoals((0.25, -0.1), (0.4, -0.06)) == [False, False]
    assert subgoals((0.25, 0.06), (0.25, 0.06)) == [True, False]
    assert subgoals((0.4, -0.06), (0.4, -0.06)) == [True, True]


def test_the_prior_is_varied_and_never_holds_a_tasks_item(sim_data):
    assert len(PRIOR_ITEMS) == 10
    assert not {"corn", "carrot", "eggplant"} & set(PRIOR_ITEMS)
    assert len({episode.instruction for episode in open_dataset(sim_data / "prior")}) == 6
