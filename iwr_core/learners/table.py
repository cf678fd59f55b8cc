"""The learners by name, and the choice among them. `ros2 launch` reads it, so it stays light."""

import functools
import pkgutil
from typing import TYPE_CHECKING

from iwr_core.common.errors import logger, require_known
from iwr_core.retrieval.embeddings.registry import NAMES

if TYPE_CHECKING:
    from iwr_core.data.store.steps import Steps
    from iwr_core.learners.learner import Learner

LEARNERS = {  # The default is the first that suits the demos. Each is imported on first use.
    "keypoints": "iwr_core.learners.keypoints.learner:KeypointLearner",
    "images": "iwr_core.learners.images:ImageLearner",
    "warp": "iwr_core.learners.warp.learner:WarpLearner",
    "blind": "iwr_core.learners.blind:Blind",
}


@functools.cache
def _made(name: str, place: str) -> "Learner":
    return pkgutil.resolve_name(place)(name)


def learner_named(name: str) -> "Learner":
    require_known("learner", name, LEARNERS)
    return _made(name, LEARNERS[name])


def learners() -> list["Learner"]:
    return list(map(learner_named, LEARNERS))


def embeddings() -> dict[str, str]:
    """Where each embedding's class is, by its name. A learner's own has the learner's name."""
    return NAMES | {each.name: each.embedding for each in learners() if each.embedding}


def first_suited(has_poses: bool, has_camera: bool, demos: "Steps | None") -> "Learner":
    """Returns the default learner for such data. Demos can tell more, where there are any yet."""
    for learner in learners():
        if (learner.needs_poses and not has_poses) or (learner.needs_a_camera and not has_camera):
            continue
        if not (reason := demos and (learner.why_unsuited(demos) or learner.why_doubtful(demos))):
            break
        logger.warning(f"the learner {learner.name} does not suit the demos: {reason}.")
    return learner
