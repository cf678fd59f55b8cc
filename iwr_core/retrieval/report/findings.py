"""Statistics and checks of a selection, which need no trained policy."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch

from iwr_core.common.errors import as_typed
from iwr_core.common.progress import counted
from iwr_core.data.store.steps import Steps
from iwr_core.retrieval.config import RetrievalConfig
from iwr_core.retrieval.kde import target_kernel
from iwr_core.retrieval.kernel_sum import nearest
from iwr_core.retrieval.phases import PHASES, nearest_phases, phases_of
from iwr_core.retrieval.relevance import HARMFUL, RELEVANT, Relevance
from iwr_core.retrieval.report.overlays import SceneFinder
from iwr_core.retrieval.samples import Samples
from iwr_core.retrieval.selection import effective_size, top

_SPARSE_SHARE = 0.02  # A phase with a smaller fraction of the kept steps gets a warning.
# In real Bridge data, edge maps of one view correlate by 0.6 or more, and of two by under 0.5.
_SEEN_VIEW = 0.55
_FAR = 3.0  # A larger `Retrieval.distance_ratio` gets a warning.


@dataclass(frozen=True)
class Vectors:
    demos: Samples
    prior: Samples
    device: torch.device


@dataclass(frozen=True)
class Phase:
    """One of the equal parts of every demo."""

    number: int  # Counted from 1.
    demo_step: int  # The step of the first demo that is in the middle of the phase.
    kept: np.ndarray  # The kept steps that are nearest to the phase, best first.
    sparse: bool


def subsample(count: int, most: int) -> np.ndarray:
    """Returns up to `most` random indices below `count`, which are the same on every call."""
    return np.sort(np.random.default_rng(0).choice(count, min(count, most), replace=False))


class Retrieval:
    def __init__(
        self,
        demos: Steps,
        prior: Steps,
        config: RetrievalConfig,
        columns: dict[str, np.ndarray],
        vectors: Vectors | None,
        labels: Relevance | None,
        needs_the_view: bool = True,  # Whether the prior helps only if it has the demos' view.
    ) -> None:
        self._needs_the_view = needs_the_view
        self.demos, self.prior, self.config, self.vectors = demos, prior, config, vectors
        self.score, self.kept, self.copies = (columns[name] for name in ("score", "kept", "copies"))
        self.log_weights = columns["log_p_target"] - columns["log_p_prior"]
        self.effective_size = effective_size(self.log_weights) if vectors else None
        at = (prior.step + 0.5) / prior.lengths[prior.episode]  # How far into its episode, 0 to 1.
        self.tenth = (10 * at).astype(int)
        self.episode_kinds: np.ndarray | None = None
        self.step_kinds: np.ndarray | None = None  # A mixed task's useful phase is relevant.
        if labels:
            self.episode_kinds, phases = labels.of(prior.entries)
            starts, ends = phases[prior.episode].T
            useful = (starts <= at) & (at < ends)
            self.step_kinds = np.where(useful, RELEVANT, self.episode_kinds[prior.episode])

    @functools.cached_property
    def picks(self) -> dict[str, np.ndarray]:
        """Each step's copies by rule: this run's, and selections of equal size by L2 and IWR."""
        rule, picks = self.config.rule, {}
        if vectors := self.vectors:
            demos, count = vectors.demos.points, int(self.kept.sum())
            if rule != "l2":
                distances = vectors.prior.mapped(lambda z: nearest(z, demos, vectors.device)[0])
                picks["l2"] = top(-distances, count).astype(int)
            if not rule.startswith("iwr"):
                picks["iwr"] = top(self.log_weights, count).astype(int)
        return picks | {rule: self.copies}

    def share(self, kind: str) -> tuple[float, float]:
        """Returns the fraction of steps with this label in the selection, and in the prior."""
        marked = np.asarray(self.step_kinds == kind)
        return float(np.average(marked, weights=self.copies)), float(marked.mean())

    @functools.cached_property
    def phases(self) -> list[Phase]:
        """A kept step belongs to the phase of the demo step whose kernel is highest at it."""
        if not (vectors := self.vectors):
            return []
        kept = np.flatnonzero(self.kept)
        kept = kept[np.argsort(-self.score[kept], kind="stable")]
        kernel = target_kernel(vectors.demos, vectors.prior, self.config.bandwidth, quiet=True)
        transform = np.asarray if self.config.rule in ("l2", "lse", "strap") else kernel.whiten
        lengths, points = self.demos.lengths.tolist(), Samples(vectors.prior.points[kept])
        numbers = nearest_phases(
            points, vectors.demos, phases_of(lengths), transform, vectors.device
        )
        phases = []
        for number in np.unique(phases_of(lengths)).tolist():
            found = kept[numbers == number]
            middle = int((number + 0.5) / PHASES * self.demos.lengths[0])
            phases.append(Phase(number + 1, middle, found, len(found) < _SPARSE_SHARE * len(kept)))
        return phases

    def distance_ratio(self) -> float | None:
        """Divides the demos' distance to the prior by that of the prior's held-out episodes."""
        if not (vectors := self.vectors) or len(self.prior.entries) < 10:
            return None
        rows = subsample(len(self.prior), 20_000)
        apart = self.prior.episode[rows] % 10 == 0
        own, rest = vectors.prior.points[rows[apart]], vectors.prior.points[rows[~apart]]
        if not (len(own) and len(rest)):
            return None
        theirs, ours = (
            float(np.median(nearest(points[subsample(len(points), 300)], rest, vectors.device)[0]))
            for points in (own, vectors.demos.points)
        )
        return ours / theirs if theirs else None

    def view_similarity(self) -> float | None:
        firsts = [self.demos.frame(index) for index in np.flatnonzero(self.demos.step == 0)[:20]]
        if not all(firsts) or not any(entry.cameras for entry in self.prior.entries):
            return None
        finder = SceneFinder(self.prior.store)
        return float(np.median([finder.similarity(frame) for frame in firsts if frame]))

    def warnings(self) -> Iterator[str]:
        prior, count = self.prior, int(self.kept.sum())
        similarity = self.view_similarity() if self._needs_the_view else None
        if similarity is not None and similarity < _SEEN_VIEW:
            yield (
                f"the prior has never seen this camera view: its most similar scene matches by "
                f"{similarity:.0%}, and the same view would match by over {_SEEN_VIEW:.0%}. Aim "
                "the camera with the overlays of `iwr up setup`, and record again."
            )
        if (ratio := self.distance_ratio()) and ratio > _FAR:
            yield (
                f"the demos lie {ratio:.1f} times as far from the prior as its episodes lie "
                f"from one another, so it may not help. Compare with {as_typed('rule', 'none')}."
            )
        if sparse := [str(phase.number) for phase in self.phases if phase.sparse]:
            even = ", or use the rule iwr-phases, which keeps equally many for each phase"
            yield (
                f"almost nothing was kept for phase {', '.join(sparse)} of the demos' {PHASES}, "
                "which the policy must learn from the demos alone. Keep more steps"
                f"{even if self.config.rule != 'iwr-phases' else ''}."
            )
        if count < len(self.demos) // 2:
            yield (
                f"the selection has only {counted(count, 'step')} against the demos' "
                f"{len(self.demos):,}, so the policy will overfit to it. Keep more steps."
            )
        elif len(episodes := np.unique(prior.episode[self.kept])) < min(5, len(prior.entries) // 4):
            yield f"the kept steps come from only {counted(len(episodes), 'episode')}. Keep more."
        if (opening := np.average(self.tenth == 0, weights=self.copies)) > 0.35:
            yield (
                f"{opening:.0%} of the kept steps are from the first tenth of their episodes, "
                f"where most tasks look alike. Keep more steps, or try another {as_typed('rule')}."
            )
        if self.config.resample and (size := self.effective_size or 0) < self.copies.sum() / 10:
            yield (
                f"the effective sample size is about {counted(round(size), 'step')}, so resampling "
                "repeats the same ones. Raise --bandwidth, or leave out --resample."
            )
        if self.step_kinds is not None and (harmful := self.share(HARMFUL)[0]) > 0.5:
            yield f"{harmful:.0%} of the kept steps are harmful by your labels. Keep fewer."
