"""What each method of a scripted sweep kept: by third of the episode, and by where it ends.

python benchmarks/picks.py sink      # in the sweep's workspace, once a seed has been run
"""

import argparse
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from iwr_core.common.workspace import Workspace
from iwr_core.evaluation.sweeps.config import load_sweep
from iwr_core.pipeline.runs.run import SELECTION_FILE

GOALS = {  # what follows "put the ITEM" in the prior's episodes that do the task
    "corn": "on the plate",
    "carrot": "in the sink",
    "eggplant": "in the bowl, and the bowl in the rack",
    "square": "on the square peg",
}


def shares(selection: Path, goal: str) -> list[float]:
    table = pq.read_table(selection)
    _, episode, lengths = np.unique(
        table["episode"].to_numpy(), return_inverse=True, return_counts=True
    )
    third = (3 * (table["step"].to_numpy() + 0.5) / lengths[episode]).astype(int)
    right = np.array(
        [text.split(maxsplit=3)[3] == goal for text in table["instruction"].to_pylist()]
    )
    parts = third == 0, third == 1, (third == 2) & right, (third == 2) & ~right
    return [np.average(part, weights=table["copies"].to_numpy()) for part in parts]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sweep")
    workspace = Workspace.at()
    sweep = load_sweep(parser.parse_args().sweep, workspace)
    files = {
        (cell.task.name, cell.method.name): path
        for cell in sweep.cells()
        if (path := sweep.folder(workspace) / "runs" / cell.name / SELECTION_FILE).exists()
    }
    print("| Task | Method | First third | Second | Last, at the task's goal | Last, elsewhere |")
    print("|---|---|---|---|---|---|")
    for (task, method), path in files.items():
        cells = (f"{100 * share:.0f}" for share in shares(path, GOALS[task]))
        print("|", " | ".join([task, method, *cells]), "|")


if __name__ == "__main__":
    main()
