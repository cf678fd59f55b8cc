"""Draws docs/images/method.png: three retrieval rules on a made-up two-dimensional example.

python benchmarks/method_figure.py

Every score and selection in the picture comes from `iwr select`.
"""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from iwr_core.cli.main import main as iwr

IMAGE = Path(__file__).resolve().parents[1] / "docs/images/method.png"
FRACTION, BANDWIDTH = 0.1, 0.7  # The default bandwidth, 4, is for dozens of dimensions.
OPENING = 0.4  # Every task spends this share of an episode on the same approach.
GOALS = {"plate": 1.0, "sink": 0.0, "bowl": -1.0}
PRIOR_EPISODES, DEMOS, STEPS = {"plate": 50, "sink": 40, "bowl": 20}, 5, 25
RULES = {
    "l2": "Nearest to a demo step",
    "density": r"Highest $p_\mathrm{target}$",
    "iwr": r"Highest $p_\mathrm{target}\,/\,p_\mathrm{prior}$",
}
GREY, ORANGE, BLUE = "#c4c7cc", "#d97706", "#1d4ed8"


def episodes(rng: np.random.Generator, goal: str, count: int) -> np.ndarray:
    """The steps of episodes that begin alike and then head for one goal, as (count * STEPS, 2)."""
    progress = (np.arange(STEPS) + rng.random((count, STEPS))) / STEPS
    turned = np.clip((progress - OPENING) / (1 - OPENING), 0, 1)
    path = np.stack([3 * progress, GOALS[goal] * turned**0.8], axis=-1)
    offsets = rng.normal(0, 0.05, (count, 1, 2)) + rng.normal(0, 0.04, path.shape)
    return (path + offsets).reshape(-1, 2)


def select(demos: np.ndarray, prior: np.ndarray, rule: str) -> dict[str, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/{name}" for name in ("demos.npy", "prior.npy", "kept.parquet")]
        np.save(files[0], demos)
        np.save(files[1], prior)
        flags = [f"--rule={rule}", f"--fraction={FRACTION}", f"--bandwidth={BANDWIDTH}"]
        if code := iwr(["select", *files[:2], "--out", files[2], *flags]):
            raise SystemExit(code)
        table = pq.read_table(files[2])
    return {name: table[name].to_numpy() for name in table.column_names}


def draw_data(axes: Axes, demos: np.ndarray, prior: np.ndarray) -> None:
    axes.scatter(*prior.T, s=5, color=GREY, linewidths=0, label="prior")
    axes.scatter(*demos.T, s=9, color=ORANGE, linewidths=0, label="your demos")
    for goal, height in GOALS.items():
        axes.text(3.25, height, goal, va="center")
    axes.text(0.55, 0.3, "every task\nbegins alike", ha="center")
    axes.legend(loc="lower left", frameon=False, markerscale=2.5, handletextpad=0)
    axes.set_title("Each dot is one step")


def main() -> None:
    rng = np.random.default_rng(0)
    prior = np.vstack([episodes(rng, goal, count) for goal, count in PRIOR_EPISODES.items()])
    demos = episodes(rng, "bowl", DEMOS)
    selections = {rule: select(demos, prior, rule) for rule in RULES}

    figure = Figure(figsize=(11, 6.2), layout="constrained")
    top, bottom = figure.subplots(2, 3, sharex=True, sharey=True)
    draw_data(top[0], demos, prior)
    for axes, name, about in (
        (top[1], "target", "how like the demos"),
        (top[2], "prior", "how common in the prior"),
    ):
        density = np.exp(selections["iwr"][f"log_p_{name}"])
        axes.scatter(*prior.T, s=6, c=density, cmap="YlGnBu", vmin=-0.2 * density.max(), lw=0)
        axes.set_title(rf"$p_\mathrm{{{name}}}$: {about}")
        axes.text(0.03, 0.04, "darker is higher", transform=axes.transAxes)
    in_opening = prior[:, 0] < 3 * OPENING
    for axes, (rule, title) in zip(bottom, RULES.items(), strict=True):
        kept = selections[rule]["kept"]
        axes.scatter(*prior.T, s=5, color=GREY, linewidths=0)
        axes.scatter(*prior[kept].T, s=8, color=BLUE, linewidths=0)
        axes.set_title(f"{title} (--rule {rule})")
        share = f"{in_opening[kept].mean():.0%} of the kept steps\nare from the shared opening"
        axes.text(0.03, 0.95, share, color=BLUE, va="top", transform=axes.transAxes)
    top[0].set(xticks=[], yticks=[], xlim=(-0.25, 3.75))
    figure.savefig(IMAGE, dpi=110)


if __name__ == "__main__":
    main()
