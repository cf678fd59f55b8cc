"""Writes the sweeps' tables into docs/results.md, from the rows in benchmarks/results/.

python benchmarks/tables.py
"""

import re
import shutil
from pathlib import Path

from iwr_core.common.workspace import Workspace
from iwr_core.evaluation.sweeps.config import load_sweep
from iwr_core.evaluation.sweeps.runner import Sweeper
from iwr_core.pipeline.runs.request import Request

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs/results.md"


def tables(place: re.Match[str]) -> str:
    name, workspace = place["sweep"], Workspace.at()
    rows, text = ROOT / f"benchmarks/results/{name}.csv", "It has not been run.\n"
    if rows.exists():
        (file,) = *ROOT.glob(f"config/sweeps/{name}.yaml"), *ROOT.glob(f"benchmarks/*/{name}.yaml")
        sweep = load_sweep(str(file), workspace)
        text = Sweeper(sweep, Request(workspace=workspace), rows).report()
        shutil.copyfile(rows.with_suffix(".png"), PAGE.parent / f"images/{name}.png")
        text += f"\n![The table as bars, with a dot for each run](images/{name}.png)\n"
    return f"<!-- rows: {name} -->\n{text}<!-- end -->"


if __name__ == "__main__":
    places = re.compile(r"<!-- rows: (?P<sweep>[\w-]+) -->.*?<!-- end -->", re.DOTALL)
    PAGE.write_text(places.sub(tables, PAGE.read_text(encoding="utf-8")), encoding="utf-8")
