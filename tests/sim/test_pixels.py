"""The suites from pixels. Those that need an environment of their own have its marker."""

import contextlib
import functools
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from iwr_core import IwrError, load_policy, open_dataset
from iwr_core.common.workspace import Workspace
from iwr_core.evaluation.sweeps.config import load_sweep
from iwr_core.evaluation.sweeps.rows import read_rows
from iwr_core.pipeline.runs.run import find_run
from iwr_core.sim.environment import SIMULATORS, TaskSpec
from iwr_core.sim.pixels import PixelEnvironment
from iwr_core.sim.rollout import play_actions, roll_out
from support import run_iwr

OUTSIDE = [
    pytest.param("metaworld-pixels", "drawer-open", marks=pytest.mark.metaworld),
    pytest.param("simpler", "dev-stack", marks=pytest.mark.maniskill),
    pytest.param("maniskill", "StackCube", marks=pytest.mark.maniskill),
]


class Reach(PixelEnvironment):
    """A hand must come to a goal. In the task `lagging`, it makes only half of each motion."""

    arm, tasks, cameras, step_limit = "pointer", ("near", "lagging"), ("main", "side"), 12

    def __init__(self, task):
        self.instruction, self.drawn = task.name, []

    def start(self, seed, condition):
        self.hand = np.zeros(3)
        self.goal = np.random.default_rng([seed, condition]).uniform(0.1, 0.101, 3)

    def state(self):
        return np.array([*self.hand, 0, 0, 0, 1])

    def draw(self, camera):
        self.drawn.append(camera)
        return np.full((48, 64, 3), 1000 * self.hand[0], np.uint8)

    def move(self, motion, is_open):
        self.hand = self.hand + motion[:3] / (1 + (self.instruction == "lagging"))
        self.succeeded |= bool(np.allclose(self.hand, self.goal, atol=0.002))

    def operate(self, seed, condition):
        self.reset(seed, condition)
        while not self.succeeded:
            yield np.array([*(self.goal - self.hand).clip(max=0.05), 0, 0, 0, 1])


@pytest.fixture
def reach(monkeypatch):
    monkeypatch.setitem(SIMULATORS, "maniskill", f"{__name__}:Reach")
    Path("g.yaml").write_text(
        "extends: maniskill\nscripted: {prior_episodes: 1, rooms: 1}\nseeds: [0]\ntrials: 3\n"
        "tasks: [{name: near, num_demos: 2}, {name: lagging, num_demos: 2}]"
    )


def test_a_sweep_scores_from_pixels_and_its_policies_never_drive_a_real_arm(reach):
    run_iwr("sweep", "g.yaml", "--method", "blind", "--jobs", 1)
    rows = read_rows(Path("sweeps/g/results.csv"))
    assert [(row.task, row.outcomes) for row in rows] == [("lagging", "FFF"), ("near", "SSS")]
    demos = [demo for store in Path("cache/scripted").iterdir() for demo in open_dataset(store)]
    assert {tuple(demo.cameras) for demo in demos} == {("main", "side")}
    assert min(int(demo.name.rpartition("/")[2]) for demo in demos) > 10**6  # No trial's start.
    run = "sweeps/g/runs/near-blind-0"
    assert load_policy(run).checkpoint.rig == "sim (arm pointer)"
    with pytest.raises(IwrError, match="real arm"):
        find_run(run, None, Workspace.at().for_arm(False))


def test_the_check_fails_a_harness_in_which_reached_motion_does_not_replay(reach):
    said = run_iwr("sweep", "g.yaml", "--check", "--jobs", 1, fails=True)
    assert (
        said.out == "near: 10/10 demos replay, simulated\nlagging: 0/10 demos replay, simulated\n"
    )
    assert "Fewer than 9 demos replay in lagging," in said.err


@pytest.mark.parametrize(("history", "shades"), [(1, [[0], [30]]), (2, [[0], [20, 30]])])
def test_only_the_frames_that_a_policy_sees_are_drawn_each_at_its_own_step(history, shades):
    seen, world = [], Reach(TaskSpec("near"))

    def predict(images, states):
        seen.append([int(frames["main"][0, 0, 0]) for frames in images])
        return np.tile([0.0101, 0, 0, 0, 0, 0, 1], (4, 1))

    policy = SimpleNamespace(history=history, cameras=("main",), reset=list, predict=predict)
    world.reset(0, 1)
    roll_out(world, functools.partial(play_actions, policy, 3, 4))
    assert (seen, set(world.drawn)) == (shades, {"main"})
    assert len(world.drawn) <= 2 * history


@pytest.mark.parametrize(("sweep", "task"), OUTSIDE)
def test_a_start_is_the_same_whatever_came_before_and_its_demo_replays(sweep, task):
    simulator = load_sweep(sweep, Workspace.at()).environment
    with contextlib.closing(simulator(TaskSpec(task))) as world:

        def first_frame(condition):
            world.reset(0, condition)
            return world.observe().images["main"].astype(int)

        before = first_frame(1)
        _, demo = world.demonstrate(0, 2, drawn=False)
        again, other = (abs(first_frame(condition) - before) > 30 for condition in (1, 2))
        assert before.shape == (480, 640, 3)
        assert again.sum() < 20 < other.sum()
        assert abs(demo.states[:, 3:5]).max() < 0.2  # The hand points down, as in Bridge's angles.
        world.reset(0, 1)
        resting = functools.partial(world._then_at_rest, np.array([[0.0] * 6 + [1]]))
        assert roll_out(world, resting).ending.code == "step_limit"
    assert simulator.replays(TaskSpec(task), 1, 0) == [True]


@pytest.mark.metaworld
def test_metaworlds_tasks_alternate_between_development_and_the_test():
    from metaworld.policies import ENV_POLICY_MAP

    for name, first in (
        ("metaworld-pixels-dev", 0),
        ("metaworld-pixels", 1),
        ("metaworld-pixels-1", 1),
    ):
        tasks = [f"{task.name}-v3" for task in load_sweep(name, Workspace.at()).tasks]
        assert tasks == sorted(ENV_POLICY_MAP)[first::2]


@pytest.mark.maniskill
@pytest.mark.parametrize(("task", "limit"), [("stack", 60), ("eggplant", 120)])
def test_simplers_trials_take_its_own_starts_and_last_its_own_steps_at_any_pace(task, limit):
    from iwr_core.sim.maniskill.simpler import Simpler

    with contextlib.closing(Simpler(TaskSpec(task))) as world:
        item, places = world._env.objs[world._env.source_obj_name], set()
        for condition in range(1, 25):
            world.reset(0, condition)
            places.add(
                np.concatenate([o.pose.raw_pose for o in world._env.objs.values()]).tobytes()
            )
        assert len(places) == 24
        if task == "stack":
            assert (world._places[:, 0, :2] - item.pose.p[:, :2]).norm(dim=1).min() < 1e-3
        world.keep_pace(0.4)
        resting = functools.partial(world._then_at_rest, np.array([[0.0] * 6 + [1]]))
        assert len(roll_out(world, resting).frames) - 1 == limit / 2
        assert int(world._env.elapsed_steps) == limit
