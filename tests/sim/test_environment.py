import contextlib
import functools
import itertools
import sys
import types
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from iwr_core import load_policy
from iwr_core.evaluation.sweeps.rows import read_rows
from iwr_core.learners.inference import TrainedPolicy
from iwr_core.robot.ending import Ending
from iwr_core.robot.execution import Execution, Replay, start_rollout
from iwr_core.robot.rig import load_rig
from iwr_core.robot.task import load_task
from iwr_core.sim import rollout
from iwr_core.sim.environment import SIMULATORS, Environment, Judgement, SimObservation
from iwr_core.sim.rollout import ChunkPlayer, play_actions, roll_out
from iwr_core.sim.sink.environment import Sink
from support import run_iwr


class Scripted(Environment):
    """It ends as it is told to at the fifth step, and keeps the actions that it is sent."""

    def __init__(self, ending):
        self.ending, self.sent = ending, []

    def reset(self, seed, condition):
        self.sent.clear()

    def step(self, command):
        self.sent.append(command)

    def observe(self):
        image = np.full((32, 32, 3), 20 * len(self.sent), np.uint8)
        return SimObservation(np.full(7, len(self.sent) / 10), {"main": image})

    def judge(self):
        return Judgement(Ending(self.ending) if self.ending and len(self.sent) == 5 else None)


@pytest.mark.parametrize(
    ("ending", "won", "steps"),
    [("success", True, 5), ("unrecoverable", False, 5), (None, False, 8)],
)
def test_a_trial_plays_the_head_of_each_chunk_until_it_ends(trained, ending, won, steps):
    policy, environment = load_policy(trained), Scripted(ending)
    executed = policy.checkpoint.config.execution.executed_steps
    outcome = roll_out(environment, functools.partial(play_actions, policy, executed, 8))
    assert (outcome.ending.code == "success", len(environment.sent)) == (won, steps)
    assert outcome.ending == Ending(ending or "step_limit")
    policy.reset()
    start = Scripted(None).observe()
    chunk = policy.predict([start.images], [start.state])
    assert np.array_equal(environment.sent[:executed], chunk[:executed])
    assert not np.array_equal(environment.sent[executed], chunk[executed])


@pytest.mark.parametrize(("delay_s", "waited_s"), [(0.1, 0.1), (None, 0.7)])
def test_the_arm_waits_for_a_fixed_delay_or_for_as_long_as_the_prediction_took(
    monkeypatch, delay_s, waited_s
):
    ticks = itertools.count(step=0.7)
    monkeypatch.setattr(rollout, "time", types.SimpleNamespace(monotonic=lambda: next(ticks)))
    policy, plan = Replay(np.zeros((4, 7)), 2), start_rollout(Execution(), 1, 4, 0.25)
    player = ChunkPlayer(policy, plan, delay_s)
    with contextlib.closing(Sink(load_rig("sim"), load_task("corn").sim)) as sink:
        chunk = next(player([seen := sink.observe()]))
    assert chunk.points[0].time_s - seen.time_s == pytest.approx(waited_s)
    assert player.slowest_s == pytest.approx(0.7)


def test_a_new_simulator_takes_one_file_and_one_line_and_runs_through_a_sweep(monkeypatch):
    Path("g.yaml").write_text(
        "extends: square\nsimulator: Slider\nscripted: {prior_episodes: 8}\nseeds: [0]\n"
        "trials: 6\ntasks: [{name: centre, num_demos: 8}]\nmethods: [{name: iwr, fraction: 0.5}]"
    )
    assert "Unknown simulator 'Slider'" in run_iwr("sweep", "g.yaml", fails=True).err
    monkeypatch.setitem(SIMULATORS, "slider", "sim.slider:Slider")
    with mock.patch.object(TrainedPolicy, "predict", side_effect=ValueError("a bug")):
        failed = run_iwr("sweep", "g.yaml", "--steps", 150, fails=True).err
    assert "gets no row: a trial was ended by a fault of the policy" in failed
    said = run_iwr("sweep", "g.yaml", "--steps", 150).out
    (row,) = read_rows(Path("sweeps/g/results.csv"))
    assert (row.outcomes, row.kept) == ("SSFSSF", 8 * 12 // 2)
    assert ("| iwr | 67 (" in said, "Learned from states: iwr." in said) == (True, True)
    assert "1 of 1 cells are done" in run_iwr("sweep", "g.yaml", "--steps", 150).err


@pytest.mark.parametrize(
    ("sweep", "module"),
    {
        "square": "robosuite",
        "libero": "libero",
        "metaworld": "metaworld",
        "pusht": "gym_pusht",
    }.items(),
)
def test_a_missing_simulator_is_named_before_any_work(monkeypatch, sweep, module):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"needs {module} (" in run_iwr("sweep", sweep, fails=True).err
