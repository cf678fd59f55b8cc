"""How the policies of the sweep `square` fail, in that sweep's own trials and environment.

python benchmarks/square_failures.py sweeps/square/runs/square-br-1 ...
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np

from iwr_core.pipeline.runs import Run
from iwr_core.policy.inference import load_policy
from iwr_core.suites.arena import Seen, succeeds
from iwr_core.suites.square import Square

TRIALS = 50
LIFTED_M = 0.92  # The nut lies at 0.83, and is dropped there from 0.89.
ENDS = "Success", "Never lifted", "Wrong peg", "Lifted, but on no peg"


class Watched(Square):
    def reset(self, seed: int, condition: int) -> Seen:
        self.lifted = self.lost = False
        return super().reset(seed, condition)

    def step(self, action: np.ndarray) -> Seen:
        seen = super().step(action)
        self.lifted |= self.observation["SquareNut_pos"][2] > LIFTED_M
        self.lost = seen.lost
        return seen


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="+", type=Path)
    arena = Watched(())
    print("| Run |", " | ".join(ENDS), "|\n" + "|---" * (1 + len(ENDS)) + "|")
    for path in parser.parse_args().runs:
        policy, seed, ends = load_policy(path, "cpu"), Run.read(path).recipe.seed, Counter()
        for condition in range(1, TRIALS + 1):
            won = succeeds(policy, arena, seed, condition)
            ends[ENDS[[won, not arena.lifted, arena.lost, True].index(True)]] += 1
        print("|", path.name, "|", " | ".join(str(ends[end]) for end in ENDS), "|", flush=True)


if __name__ == "__main__":
    main()
