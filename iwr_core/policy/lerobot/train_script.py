"""`lerobot-train`, with a sampler that co-trains on the demos and the kept steps.

The arguments are DATA, DEMO_STEPS and DEMO_SHARE, and then LeRobot's own. The data set's first
DEMO_STEPS rows are the demos. LeRobot has no plug-in for samplers, so this replaces two names in
its script, and checks the result on the batches that the policy gets.
"""

import logging
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq
from lerobot.datasets import EpisodeAwareSampler
from lerobot.scripts import lerobot_train
from lerobot.utils.utils import cycle


def main(data: Path, demo_steps: int, demo_share: float) -> None:
    table = pq.read_table(data / "data", columns=["index", "kept"]).sort_by("index")
    kept, counts = table["kept"].to_numpy(), Counter[bool]()

    class CoTrainingSampler(EpisodeAwareSampler):
        """An epoch depends on the seed and its number alone, so LeRobot resumes it exactly."""

        def __init__(self, *bounds: Any, absolute_to_relative_idx: Any = None, **more: Any) -> None:
            super().__init__(*bounds, **more)
            rows = np.array(self.indices)  # Without any that the policy or a flag leaves out.
            is_demo, self.weights = rows < demo_steps, kept[rows].astype(float)
            for part, share in ((is_demo, demo_share), (~is_demo, 1 - demo_share)):
                if share and not self.weights[part].any():
                    sys.exit("The policy's settings leave out every demo or every kept step.")
                self.weights[part] *= share / max(1, self.weights[part].sum())
            to_place = absolute_to_relative_idx
            self.places = np.array([to_place[row] for row in rows.tolist()]) if to_place else rows

        def __iter__(self) -> Iterator[int]:
            state = self.state_dict()
            self.load_state_dict({"epoch": state["epoch"] + 1, "start_index": 0})
            rng = np.random.default_rng([self.seed, state["epoch"]])
            drawn = rng.choice(self.places, len(self), p=self.weights)
            return iter(drawn[state["start_index"] :].tolist())

    def sampler(*bounds: Any, **more: Any) -> Any:
        """Only the sampler for training shuffles. The one for validation stays as it is."""
        return (CoTrainingSampler if more.get("shuffle") else EpisodeAwareSampler)(*bounds, **more)

    def counted(loader: Iterable[dict[str, Any]]) -> Iterator[dict[str, Any]]:
        for batch in cycle(loader):
            rows = batch["index"].cpu().numpy()
            if not kept[rows].all():
                sys.exit("This version of LeRobot ignores IWR's sampler. Install lerobot 0.7.1.")
            counts.update((rows < demo_steps).tolist())
            yield batch

    lerobot_train.EpisodeAwareSampler, lerobot_train.cycle = sampler, counted
    lerobot_train.main()
    if total := counts.total():
        logging.info(f"Of {total:,} samples, {counts[True] / total:.1%} came from the demos.")


if __name__ == "__main__":
    folder, steps, share = sys.argv[1:4]
    del sys.argv[1:4]
    main(Path(folder), int(steps), float(share))
