"""Chooses the demos to learn from, by their states and commands alone."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from iwr_core.common.progress import counted
from iwr_core.common.recorded import is_correction
from iwr_core.data.episode import Episode
from iwr_core.data.labels import GRIPPER, LABEL_KIND
from iwr_core.data.store.steps import Steps
from iwr_core.robot.grip import Grip
from iwr_core.robot.observation import MAIN

_MOST_DEMOS = 20
_MOST_RATE_HZ = 10
_MOST_STEPS = 3000
_LEAST_WAY_M = 0.08


def why_unsuited(demos: Steps) -> str | None:
    if demos.store.label_kind != LABEL_KIND:
        return "their states are not poses of an end effector"
    if not all(MAIN in entry.cameras for entry in demos.entries):
        return "they have no camera"
    if (rate_hz := demos.entries[0].rate_hz) > _MOST_RATE_HZ:
        return f"they have {rate_hz:g} steps a second, and it is made for up to {_MOST_RATE_HZ}"
    if max(demos.lengths) > _MOST_STEPS:
        return f"one has {max(demos.lengths):,} steps, and it is made for up to {_MOST_STEPS:,}"
    if not any(map(_is_whole, demos.episodes)):
        return "the hand hardly moves in them, so the camera cannot be calibrated"
    return None


def _is_whole(demo: Episode) -> bool:
    """A correction begins in the middle of the task."""
    way_m = np.linalg.norm(demo.actions[:, :3], axis=1).sum()
    return len(demo) > 5 and way_m > _LEAST_WAY_M and not is_correction(demo.name)


class Choice(NamedTuple):
    demos: list[Episode]  # The first is the reference: the quickest.
    warnings: list[str]


def chosen(demos: Steps) -> Choice:
    from iwr_core.learners.warp.paths import closings, tidied

    whole = list(filter(_is_whole, demos.episodes))
    paths = {demo: tidied(demo).path for demo in whole}
    holds = {d: [p[a : b + 1, GRIPPER].min() for a, b in closings(p)] for d, p in paths.items()}
    counts = list(map(len, holds.values()))
    usual = min(counts, key=lambda count: (-counts.count(count), count == 0, count))
    alike = [demo for demo in whole if len(holds[demo]) == usual]
    openings = np.sort([holds[demo] for demo in alike], axis=0)[len(alike) // 2]
    empty = [demo for demo in alike if any(map(Grip().is_empty, holds[demo], openings))]
    used = [demo for demo in alike if demo not in empty] or alike
    fewer = [demo for demo in whole if len(holds[demo]) < usual]
    used += [demo for demo in whole if len(holds[demo]) > usual]  # It may have tried twice.
    reference = min(used, key=lambda demo: (len(holds[demo]), len(paths[demo])))
    others = [demo for demo in used if demo is not reference]
    still = [d for d in demos.episodes if d not in paths and not is_correction(d.name)]
    reasons = {
        "the hand hardly moves": still,
        "the fingers held nothing": [demo for demo in empty if demo not in used],
        f"the fingers close less than the usual {counted(usual, 'time')}": fewer,
    }
    others = others[:: 1 + len(others) // _MOST_DEMOS]
    return Choice([reference, *others], [w for pair in reasons.items() for w in _left_out(*pair)])


def _left_out(reason: str, demos: Sequence[Episode]) -> Iterator[str]:
    if demos:
        names = ", ".join(demo.name for demo in demos[:5]) + " and more" * (len(demos) > 5)
        yield f"{reason} in {names}, so nothing is learned from that. Discard a demo that failed."
