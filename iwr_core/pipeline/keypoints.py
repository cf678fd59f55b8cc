"""Learns a run's keypoints from its demos, and writes the report on them."""

from iwr_core.data.labels import LABEL_KIND
from iwr_core.data.store.steps import Steps
from iwr_core.learning.device import Compute
from iwr_core.learning.keypoints.config import KeypointConfig
from iwr_core.learning.keypoints.fitting import Demo, learn
from iwr_core.learning.keypoints.perception import Perception
from iwr_core.learning.keypoints.stages import lined_up
from iwr_core.learning.keypoints.steps import events_in
from iwr_core.pipeline.runs.run import Run
from iwr_core.robot.observation import MAIN


def why_unsuited(demos: Steps) -> str | None:
    """Says why keypoints cannot be learned from these demos, if that is so."""
    if demos.store.label_kind != LABEL_KIND:
        return "their states are not poses of an end effector"
    if not all(MAIN in entry.cameras for entry in demos.entries):
        return "they have no fixed camera"
    if len(max(filter(None, lined_up(events_in(demos))), key=len)) < 2:
        return "most of them have no grasp, release, push or wipe"
    return None


def learn_keypoints(run: Run, demos: Steps, config: KeypointConfig, compute: Compute) -> Perception:
    found = list(zip(demos.entries, lined_up(events_in(demos)), strict=True))
    used = [Demo(demos.store.episode(entry), events) for entry, events in found if events]
    learned = learn(used, config, run.recipe.seed, compute.device)
    return learned.perception
