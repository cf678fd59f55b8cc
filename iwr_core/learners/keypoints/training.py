"""Learns a run's keypoints from its demos, and writes the report on them."""

from iwr_core.common.errors import logger
from iwr_core.learners.keypoints.fitting import learn
from iwr_core.learners.keypoints.perception import Perception
from iwr_core.learners.keypoints.report import warnings_about, write_report
from iwr_core.learners.keypoints.stages import Demo
from iwr_core.learners.keypoints.steps import stages_in_common
from iwr_core.learners.keypoints.suitability import left_out_warnings, why_doubtful
from iwr_core.learners.learner import Lesson
from iwr_core.learning import distributed

MOST_DEMOS = 30  # Each takes about 15 MB while the keypoints are learned.


def learn_keypoints(lesson: Lesson) -> Perception:
    demos = lesson.demos
    pairs = zip(demos.entries, stages_in_common(demos), strict=True)
    found = [(entry, events) for entry, events in pairs if events]
    if len(found) > MOST_DEMOS:
        logger.info(f"The keypoints are learned from {MOST_DEMOS} demos, and the policy from all.")
        found = [found[len(found) * n // MOST_DEMOS] for n in range(MOST_DEMOS)]
    used = [Demo(demos.store.episode(entry), events) for entry, events in found]
    learned = learn(used, lesson.config.keypoints, lesson.seed, lesson.compute.device)
    keypoints = learned.perception.keypoints
    logger.info(f"The stages end in: {', '.join(stage.kind for stage in keypoints.stages)}.")
    warnings = list(warnings_about(keypoints, len(used)))
    if reason := why_doubtful(demos):
        warnings.append(f"this learner may not suit the demos: {reason}. Try the learner warp.")
    for warning in warnings:
        logger.warning(warning)
    warnings = [*left_out_warnings(demos), *warnings]  # Planning has logged those.
    report = lesson.folder / "keypoints.html", lesson.task, learned, used, warnings
    distributed.on_rank_zero(lambda: write_report(*report))
    return learned.perception
