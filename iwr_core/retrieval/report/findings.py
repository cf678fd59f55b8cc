"""What can be said of a selection before any policy is trained on it."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch

from iwr_core.common.progress import counted
from iwr_core.data.steps import Steps
from iwr_core.reports.overlays import SceneFinder
from iwr_core.retrieval.cloud import Cloud
from iwr_core.retrieval.config import RetrievalConfig
from iwr_core.retrieval.kde import target_kernel
from iwr_core.retrieval.kernel_sum import nearest
from iwr_core.retrieval.phases import PHASES, nearest_phases, phases_of
from iwr_core.retrieval.relevance import HARMFUL, RELEVANT, Relevance
from iwr_core.retrieval.selection import effective_size, top

_SCANT_SHARE = 0.02  # A phase with less of the selection has found next to nothing.
# In real Bridge data, two layouts of one view correlate by 0.6 or more, and of two by under 0.5.
_SEEN_VIEW = 0.55
_FAR = 3.0  # times as far from the prior as its own episodes are from one another


@dataclass(frozen=True)
class Vectors:
    demos: Cloud
    prior: Cloud
    device: torch.device


@dataclass(frozen=True)
class Phase:
    """One of the equal parts of every demo."""

    number: int  # from 1
    demo_step: int  # in the middle of it, in the first demo
    kept: np.ndarray  # the kept steps that lie nearest to it, best first
    scant: bool


def spread(count: int, most: int) -> np.ndarray:
    """At most `most` of the numbers below `count`, the same each time."""
    return np.sort(np.random.default_rng(0).choice(count, min(count, most), replace=False))


def progress_of(steps: Steps) -> np.ndarray:
    """How far through its episode each step is, between 0 and 1."""
    return (steps.step + 0.5) / steps.lengths[steps.episode]


class Retrieval:
    def __init__(
        self,
        demos: Steps,
        prior: Steps,
        config: RetrievalConfig,
        columns: dict[str, np.ndarray],
        vectors: Vectors | None,
        labels: Relevance | None,
    ) -> None:
        self.demos, self.prior, self.config, self.vectors = demos, prior, config, vectors
        self.score, self.kept, self.copies = (columns[name] for name in ("score", "kept", "copies"))
        self.log_weights = columns["log_p_target"] - columns["log_p_prior"]
        self.tenth = (10 * progress_of(prior)).astype(int)
        self.episode_kinds: np.ndarray | None = None
        self.step_kinds: np.ndarray | None = None  # A mixed task's useful phase is relevant.
        if labels:
            self.episode_kinds, phases = labels.of(prior.entries)
            (starts, ends), at = phases[prior.episode].T, progress_of(prior)
            useful = (starts <= at) & (at < ends)
            self.step_kinds = np.where(useful, RELEVANT, self.episode_kinds[prior.episode])

    @functools.cached_property
    def picks(self) -> dict[str, np.ndarray]:
        """Each step's copies, by rule: as many steps by L2 and by IWR, beside this run's."""
        rule, picks = self.config.rule, {}
        if vectors := self.vectors:
            demos, count = vectors.demos.points, int(self.kept.sum())
            if rule != "l2":
                distances = vectors.prior.mapped(lambda z: nearest(z, demos, vectors.device)[0])
                picks["l2"] = top(-distances, count).astype(int)
            if not rule.startswith("iwr"):
                picks["iwr"] = top(self.log_weights, count).astype(int)
        return picks | {rule: self.copies}

    @property
    def effective_size(self) -> float | None:
        return effective_size(self.log_weights) if self.vectors else None

    def share(self, kind: str) -> tuple[float, float]:
        """Of the selection, and of the whole prior."""
        marked = np.asarray(self.step_kinds == kind)
        return float(np.average(marked, weights=self.copies)), float(marked.mean())

    @functools.cached_property
    def phases(self) -> list[Phase]:
        """A kept step belongs to the step of the demos whose kernel gives it the most."""
        if not (vectors := self.vectors):
            return []
        kept = np.flatnonzero(self.kept)
        kept = kept[np.argsort(-self.score[kept], kind="stable")]
        kernel = target_kernel(vectors.demos, vectors.prior, self.config.bandwidth, quiet=True)
        weighs = self.config.rule not in ("l2", "lse", "strap")
        place = kernel.whiten if weighs else np.asarray
        lengths, points, phases = self.demos.lengths.tolist(), Cloud(vectors.prior.points[kept]), []
        numbers = nearest_phases(points, vectors.demos, lengths, place, vectors.device)
        for number in np.unique(phases_of(lengths)).tolist():
            found = kept[numbers == number]
            middle = int((number + 0.5) / PHASES * self.demos.lengths[0])
            phases.append(Phase(number + 1, middle, found, len(found) < _SCANT_SHARE * len(kept)))
        return phases

    def remoteness(self) -> float | None:
        """The demos' distance to the prior, over that of its own episodes to the rest of it."""
        if not (vectors := self.vectors) or len(self.prior.entries) < 10:
            return None
        rows = spread(len(self.prior), 20_000)
        apart = self.prior.episode[rows] % 10 == 0
        own, rest = vectors.prior.points[rows[apart]], vectors.prior.points[rows[~apart]]
        if not (len(own) and len(rest)):
            return None
        theirs, ours = (
            float(np.median(nearest(points[spread(len(points), 300)], rest, vectors.device)[0]))
            for points in (own, vectors.demos.points)
        )
        return ours / theirs if theirs else None

    def view_likeness(self) -> float | None:
        firsts = [self.demos.frame(index) for index in np.flatnonzero(self.demos.step == 0)[:20]]
        if not all(firsts) or not any(entry.cameras for entry in self.prior.entries):
            return None
        finder = SceneFinder(self.prior.store)
        return float(np.median([finder.likeness(frame) for frame in firsts if frame]))

    def doubts(self) -> Iterator[str]:
        prior, count = self.prior, int(self.kept.sum())
        if (likeness := self.view_likeness()) is not None and likeness < _SEEN_VIEW:
            yield (
                f"the prior has never seen this camera view: its most alike scene matches "
                f"{likeness:.0%}, and one view gives over {_SEEN_VIEW:.0%}. Aim the camera by the "
                "overlays of `iwr up setup`, and record again."
            )
        if (remoteness := self.remoteness()) and remoteness > _FAR:
            yield (
                f"the demos lie {remoteness:.1f} times as far from the prior as its episodes lie "
                "from one another. It may have little to offer: compare with --rule none."
            )
        theirs = {entry.digest for entry in prior.entries}
        if copies := sum(entry.digest in theirs for entry in self.demos.entries):
            yield f"the prior holds {counted(copies, 'demo')} too, which retrieval will find first."
        if scant := [str(phase.number) for phase in self.phases if phase.scant]:
            yield (
                f"next to nothing was kept for phase {', '.join(scant)} of the demos' {PHASES}, "
                "which the policy must learn from the demos alone. Keep more, or try another "
                "rule: iwr-phases keeps equally many for each phase."
            )
        if count < len(self.demos) // 2:
            yield (
                f"the selection has {counted(count, 'step')} beside the demos' "
                f"{len(self.demos):,}, and the policy will learn that by heart. Keep more."
            )
        elif len(episodes := np.unique(prior.episode[self.kept])) < min(5, len(prior.entries) // 4):
            yield f"the kept steps come from only {counted(len(episodes), 'episode')}. Keep more."
        if (opening := np.average(self.tenth == 0, weights=self.copies)) > 0.35:
            yield (
                f"{opening:.0%} of the kept steps are from the first tenth of their episodes, "
                "where most tasks look alike. Keep more, or try another --rule."
            )
        if self.config.resample and (size := self.effective_size or 0) < self.copies.sum() / 10:
            yield (
                f"the weights rest on about {counted(round(size), 'step')}, so resampling draws "
                "those again and again. Raise --bandwidth, or leave out --resample."
            )
        if self.step_kinds is not None and (harmful := self.share(HARMFUL)[0]) > 0.5:
            yield f"{harmful:.0%} of the kept steps are harmful by your labels. Keep fewer."
