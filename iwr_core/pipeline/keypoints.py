"""Learns a run's keypoints from its demos, and writes the report on them."""

from iwr_core.common.errors import logger
from iwr_core.data.store.steps import Steps
from iwr_core.learners.keypoints.config import KeypointConfig
from iwr_core.learners.keypoints.fitting import learn
from iwr_core.learners.keypoints.perception import Perception
from iwr_core.learners.keypoints.report import warnings_about, write_report
from iwr_core.learners.keypoints.stages import Demo
from iwr_core.learners.keypoints.steps import stages_in_common
from iwr_core.learners.keypoints.suitability import left_out_warnings, why_doubtful
from iwr_core.learning import distributed
from iwr_core.learning.device import Compute
from iwr_core.pipeline.runs.run import KEYPOINTS_FILE, Run

MOST_DEMOS = 30  # Each takes about 15 MB while the keypoints are learned.


def learn_keypoints(run: Run, demos: Steps, config: KeypointConfig, compute: Compute) -> Perception:
    pairs = zip(demos.entries, stages_in_common(demos), strict=True)
    found = [(entry, events) for entry, events in pairs if events]
    if len(found) > MOST_DEMOS:
        logger.info(f"The keypoints are learned from {MOST_DEMOS} demos, and the policy from all.")
        found = [found[len(found) * n // MOST_DEMOS] for n in range(MOST_DEMOS)]
    used = [Demo(demos.store.episode(entry), events) for entry, events in found]
    learned = learn(used, config, run.recipe.seed, compute.device)
    keypoints = learned.perception.keypoints
    logger.info(f"The stages end in: {', '.join(stage.kind for stage in keypoints.stages)}.")
    warnings = list(warnings_about(keypoints, len(used)))
    if reason := why_doubtful(demos):
        warnings.append(f"this preset may not suit the demos: {reason}. Try lab or quick.")
    for warning in warnings:
        logger.warning(warning)
    warnings = [*left_out_warnings(demos), *warnings]  # Planning has logged those.
    report = run.path / KEYPOINTS_FILE, run.recipe.task, learned, used, warnings
    distributed.on_rank_zero(lambda: write_report(*report))
    return learned.perception
