"""Tries an outside policy on a demo before the arm moves, for actions of a wrong scale or sign."""

from collections.abc import Iterator

import numpy as np

from iwr_core.common.errors import IwrError, logger, require
from iwr_core.common.recorded import holds_demos
from iwr_core.common.workspace import Workspace
from iwr_core.data.episode import Episode
from iwr_core.data.importing.sources import open_dataset
from iwr_core.data.labels import ACTION_NAMES, GRIPPER, LABEL_KIND
from iwr_core.policy.protocol import Policy, PolicyFault
from iwr_core.policy.remote.outside import OutsidePolicy

_MOST_STEPS = 150
_TOO_LARGE, _TOO_SMALL = 4.0, 0.05  # As multiples of the demo's own motion.
_USUAL_TURN_RAD = 0.04  # A demo may hardly turn, and a valid policy turn this much in a step.
_USED_AXIS = 0.25  # An axis with less than this share of the demo's motion says nothing.
_OPPOSITE = -0.5  # A cosine.


def predicted_along(
    policy: Policy, demo: Episode, stride: int, steps: int | None = None
) -> Iterator[np.ndarray]:
    """Yields the part of each chunk that would be executed, as the policy watches a demo."""
    policy.reset()
    step, end = 0, min(len(demo), steps or len(demo))
    while step < end:
        seen = range(max(0, step + 1 - policy.history), step + 1)
        frames = [{name: demo.frame(t, name) for name in demo.cameras} for t in seen]
        yield (chunk := policy.predict(frames, demo.states[seen])[: min(stride, end - step)])
        step += len(chunk)


def _size(vectors: np.ndarray) -> float:
    return float(np.sqrt(np.square(vectors).sum() / len(vectors)))


def oddities(predicted: np.ndarray, shown: np.ndarray) -> Iterator[str]:
    """Compares (steps, 7) predicted actions with a demo's."""
    moved_m, shown_m = _size(predicted[:, :3]), _size(shown[:, :3])
    if not _TOO_SMALL * shown_m <= moved_m <= _TOO_LARGE * shown_m:
        yield f"it moves {1000 * moved_m:.1f} mm a step, and the demo {1000 * shown_m:.1f} mm"
    turned_rad, shown_rad = _size(predicted[:, 3:6]), _size(shown[:, 3:6])
    if turned_rad > _TOO_LARGE * max(shown_rad, _USUAL_TURN_RAD):
        yield f"it turns {turned_rad:.2f} rad a step, and the demo {shown_rad:.2f} rad"
    for name, own, other in zip(ACTION_NAMES[:3], predicted.T, shown.T, strict=False):
        is_opposite = own @ other / len(own) < _OPPOSITE * _size(own) * _size(other)
        if is_opposite and _size(other) > _USED_AXIS * shown_m:
            yield f"its {name} goes the opposite way"
    agrees, is_open = predicted[:, GRIPPER] == shown[:, GRIPPER], shown[:, GRIPPER] == 1
    if all(agrees[steps].mean() < 0.5 for steps in (is_open, ~is_open) if steps.any()):
        yield "it opens the gripper where the demo closes it, or the reverse"


def check_on_a_demo(policy: OutsidePolicy, name: str, task: str, workspace: Workspace) -> None:
    """A problem is an error for the workspace's real arm, and a warning for the simulator."""
    if not policy.adapter.check_on_demo:
        return
    folder, is_real = workspace.demos(task), workspace.simulated is False
    demo = next(iter(open_dataset(folder)), None) if holds_demos(folder) else None
    if demo is None or demo.action_space.kind != LABEL_KIND:
        require(
            not is_real,
            f"Before {name} drives the arm, it is tried on a demo, and {folder} has none. Record "
            f"one with: iwr up collect task:={task}",
        )
        return
    try:
        stride = policy.adapter.execution.executed_steps
        predicted = np.vstack(list(predicted_along(policy, demo, stride, _MOST_STEPS)))
        if not (found := "; ".join(oddities(predicted, demo.actions[: len(predicted)]))):
            return
        fix = "Check its units and signs. If they are right, set its check_on_demo to false."
        problem = f"the actions of {name} look wrong on the demo {demo.name}: {found}. {fix}"
    except PolicyFault as fault:
        problem = f"trying {name} on the demo {demo.name} was ended by {fault}. Fix the policy."
    if is_real:
        raise IwrError(f"The arm stays still, because {problem}")
    logger.warning(problem)
