import sys

import numpy as np
import pytest

from iwr_core import load_policy
from iwr_core.suites.arena import Arena, Seen, succeeds
from support import run_iwr


class Scripted(Arena):
    """It ends as it is told to at the fifth step, and keeps what it is sent."""

    step_limit = 8

    def __init__(self, ending):
        super().__init__(["main"])
        self.ending, self.sent = ending, []

    def seen(self):
        ending = self.ending if len(self.sent) == 5 else {}
        image = np.full((32, 32, 3), 20 * len(self.sent), np.uint8)
        return Seen(np.full(7, len(self.sent) / 10), {"main": image}, **ending)

    def reset(self, seed, condition):
        return self.seen()

    def step(self, action):
        self.sent.append(action)
        return self.seen()

    def close(self):
        pass


@pytest.mark.parametrize(
    ("ending", "won", "steps"),
    [({"succeeded": True}, True, 5), ({"lost": True}, False, 5), ({}, False, 8)],
)
def test_a_trial_plays_the_head_of_each_chunk_until_it_ends(trained, ending, won, steps):
    policy, arena = load_policy(trained), Scripted(ending)
    assert (succeeds(policy, arena, 0, 1), len(arena.sent)) == (won, steps)
    policy.reset()
    start, executed = Scripted({}).seen(), policy.checkpoint.config.execution.executed_steps
    chunk = policy.predict([start.images], [start.state])
    assert np.array_equal(arena.sent[:executed], chunk[:executed])
    assert not np.array_equal(arena.sent[executed], chunk[executed])


@pytest.mark.parametrize(("sweep", "module"), [("square", "robosuite"), ("libero", "libero")])
def test_a_missing_simulator_is_named_before_any_work(monkeypatch, sweep, module):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"needs {module} (" in run_iwr("sweep", sweep, fails=True).err
