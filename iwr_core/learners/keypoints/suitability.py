"""Judges whether keypoints suit a task's demos, by their states and commands alone."""

from collections.abc import Iterator, Sequence

import numpy as np

from iwr_core.common.progress import counted
from iwr_core.data.labels import LABEL_KIND
from iwr_core.data.store.steps import Steps
from iwr_core.learners.keypoints.steps import episodes_of, events_in, left_out, stages_in_common
from iwr_core.robot.observation import MAIN
from iwr_core.robot.rotations import wrap

_MOST_RATE_HZ = 10
_ONE_HEIGHT_M = 0.015  # The median demo's keypoint is at most this far above or below the usual.
_MOST_TILT_RAD = 0.7
_TILT = slice(3, 5)


def why_unsuited(demos: Steps) -> str | None:
    """Says why keypoints cannot be learned from these demos, if that is so."""
    if demos.store.label_kind != LABEL_KIND:
        return "their states are not poses of an end effector"
    if not all(MAIN in entry.cameras for entry in demos.entries):
        return "they have no camera"
    if len(next(filter(None, stages_in_common(demos)))) < 2:
        pairs = zip(demos.entries, events_in(demos), strict=True)
        still = [entry.name for entry, events in pairs if len(events) < 2]
        return f"most of them have no grasp, release, push or wipe ({_listed(still)})"
    return None


def why_doubtful(demos: Steps) -> str | None:
    """Says why keypoints would leave out something that matters, in demos that are not unsuited."""
    if (rate_hz := demos.entries[0].rate_hz) > _MOST_RATE_HZ:
        return f"they have {rate_hz:g} steps a second, and it is made for up to {_MOST_RATE_HZ}"
    keypoints, tilts_rad = [], []
    for rows, events in zip(episodes_of(demos), stages_in_common(demos), strict=True):
        if events:
            states = demos.states[rows]
            keypoints.append(states[[0, *(event.step for event in events[:-1])]])
            from_each = wrap(states[: events[-2].step + 1, None, _TILT] - keypoints[-1][:, _TILT])
            tilts_rad.append(abs(from_each).max(axis=2).min(axis=1).max())
    heights_m = np.array(keypoints)[:, 1:, 2]
    if np.median(abs(heights_m - np.median(heights_m, axis=0)), axis=0).max() > _ONE_HEIGHT_M:
        return "their objects are not at one height from demo to demo"
    if np.median(tilts_rad) > _MOST_TILT_RAD:
        return "the gripper tilts between their keypoints, as in pouring"
    return None


def left_out_warnings(demos: Steps) -> Iterator[str]:
    """Names the demos from which no keypoint is learned."""
    (lacking, empty), used = left_out(demos), list(filter(None, stages_in_common(demos)))
    if empty:
        yield (
            f"the fingers held nothing in {_listed(empty)}, so the keypoints are learned from "
            f"{counted(len(used), 'other demo')}. Discard a demo that failed."
        )
    if lacking:
        order = ", ".join(event.kind for event in used[0][:-1])
        yield (
            f"the keypoints are not learned from {_listed(lacking)}, for lack of the stages that "
            f"the other demos have ({order}). Record every demo in the same order."
        )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + " and more" * (len(names) > 5)
