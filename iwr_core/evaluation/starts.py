"""Keeps trials off the starts that a policy was trained on, as it is after proposed demos."""

import itertools
from collections.abc import Collection

from iwr_core.common.errors import logger
from iwr_core.common.recorded import scenes_in
from iwr_core.common.workspace import Workspace
from iwr_core.evaluation.entrants import Entrant, Own
from iwr_core.pipeline.runs.run import RUN_FILE, Run
from iwr_core.pipeline.runs.scoring import Scoring
from iwr_core.sim.sink.scenes import trial_scene


def trained_scenes(policy: Entrant, task: str, workspace: Workspace) -> set[str]:
    """A policy that does not say what it learned from is taken to have seen all the demos."""
    if isinstance(policy, Own) and (scoring := Scoring.of(policy.path)):
        return set(scoring.scenes)
    if isinstance(policy, Own) and (policy.path / RUN_FILE).is_file():
        return Run.read(policy.path).recipe.scenes_in(workspace.demos(task))
    return set(scenes_in(workspace.demos(task)).values())


def untrained_seed(seed: int, trained: Collection[str]) -> int:
    """The first seed from this one on of whose simulated starts none was trained on."""
    seeds = {scene.rpartition("/")[0] for scene in trained}
    free = next(
        s for s in itertools.count(seed) if trial_scene(s, 0).rpartition("/")[0] not in seeds
    )
    if free != seed:
        logger.info(f"A demo was recorded at a start of seed {seed}, so the trials take {free}.")
    return free
