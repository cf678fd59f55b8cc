"""Writes each sweep's tables and plot beside its rows in benchmarks/results/.

python benchmarks/tables.py
"""

from pathlib import Path
from tempfile import TemporaryDirectory

from iwr_core.common.workspace import Workspace
from iwr_core.evaluation.sweeps.config import load_sweep
from iwr_core.evaluation.sweeps.runner import Sweeper
from iwr_core.pipeline.runs.request import Request

ROOT = Path(__file__).resolve().parents[1]
SWEEPS = [*ROOT.glob("config/sweeps/*.yaml"), ROOT / "benchmarks/square/square-causes.yaml"]

if __name__ == "__main__":
    # A workspace's own runs would add notes, so an empty one keeps the files the same for everyone.
    with TemporaryDirectory() as empty:
        workspace = Workspace.at(Path(empty))
        for file in SWEEPS:
            rows = ROOT / f"benchmarks/results/{file.stem}.csv"
            if rows.exists():
                sweep = load_sweep(str(file), workspace)
                Sweeper(sweep, Request(workspace=workspace), rows).report()
