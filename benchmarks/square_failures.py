"""Counts how the policies of the sweep `square` fail, in that sweep's own trials.

python benchmarks/square_failures.py sweeps/square/runs/square-br-1 ...
"""

import argparse
import functools
from collections import Counter
from pathlib import Path

from iwr_core.learners.inference import load_policy
from iwr_core.pipeline.runs.run import Run
from iwr_core.sim.environment import SimObservation, TaskSpec
from iwr_core.sim.rollout import Outcome, play_actions, roll_out
from iwr_core.sim.square.environment import Square

TRIALS = 50
NUT_HEIGHT = 11  # The index in the state: nine values of the arm, then the nut's x, y and z.
LIFTED_M = 0.92  # The nut lies at 0.83, and is dropped there from 0.89.
ENDS = "Success", "Never lifted", "Wrong peg", "Lifted, but on no peg"


def how_it_ended(outcome: Outcome[SimObservation]) -> str:
    lifted = any(seen.state[NUT_HEIGHT] > LIFTED_M for seen in outcome.frames[1:])
    code = outcome.ending.code
    return ENDS[[code == "success", not lifted, code == "unrecoverable", True].index(True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="+", type=Path)
    square = Square(TaskSpec("square"))
    print("| Run |", " | ".join(ENDS), "|\n" + "|---" * (1 + len(ENDS)) + "|")
    for path in parser.parse_args().runs:
        policy, seed, ends = load_policy(path, "cpu"), Run.read(path).recipe.seed, Counter()
        executed_steps = policy.checkpoint.config.execution.executed_steps
        controller = functools.partial(play_actions, policy, executed_steps, square.step_limit)
        for condition in range(1, TRIALS + 1):
            square.reset(seed, condition)
            ends[how_it_ended(roll_out(square, controller))] += 1
        print("|", path.name, "|", " | ".join(str(ends[end]) for end in ENDS), "|", flush=True)


if __name__ == "__main__":
    main()
