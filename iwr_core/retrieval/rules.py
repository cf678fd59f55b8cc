"""Ways to score the prior's steps. A higher score means a step more worth keeping."""

import dataclasses
import functools
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch

from iwr_core.common.errors import IwrError, require, unknown
from iwr_core.common.progress import counted
from iwr_core.retrieval import kde
from iwr_core.retrieval.cloud import Cloud
from iwr_core.retrieval.config import BASELINES, NO_RETRIEVAL, RANDOM, RetrievalConfig
from iwr_core.retrieval.kernel_sum import log_kernel_sums, nearest
from iwr_core.retrieval.phases import nearest_phases, places_within
from iwr_core.retrieval.strap import Episodes, strap
from iwr_core.retrieval.tuning import choose

logger = logging.getLogger(__name__)

# (n,) arrays: log_p_target, log_p_prior and score, and `copies` from a rule that picks by itself.
Scores = dict[str, np.ndarray]

DENSITIES: dict[str, Callable[[Cloud, float, torch.device], np.ndarray]] = {
    "whole": kde.prior_log_density,
    "left-out": kde.left_out_log_density,
    "batched": kde.batched_log_density,
    "released": functools.partial(kde.batched_log_density, as_released=True),
    "projected": lambda prior, c, device: kde.prior_log_density(
        prior.components_of(prior), c, device
    ),
}


@dataclass(frozen=True)
class Evidence:
    """What a rule may score by."""

    target: Cloud
    prior: Cloud
    log_p_target: np.ndarray  # (n,)
    log_p_prior: np.ndarray  # (n,)
    episodes: Episodes | None
    config: RetrievalConfig
    device: torch.device


@dataclass(frozen=True)
class Rule:
    score: Callable[[Evidence], Scores]
    about: str  # what its score is
    density: str = "whole"  # of the prior
    is_log_weight: bool = True
    tunes_itself: bool = False  # It chooses the bandwidth, and how much to keep.

    def compared(self, target: Cloud, prior: Cloud) -> tuple[Cloud, Cloud]:
        """The vectors as this rule sees them."""
        if self.density != "projected":
            return target, prior
        return prior.components_of(target), prior.components_of(prior)


def _whole(episodes: Episodes | None) -> Episodes:
    if episodes is None:
        raise IwrError("This rule needs episodes. Use `iwr retrieve --vectors`.")
    return episodes


def importance_weight(evidence: Evidence) -> Scores:
    return {"score": evidence.log_p_target - evidence.log_p_prior}


def weight_within_phase(evidence: Evidence) -> Scores:
    """The best of these are the best of each phase, in equal numbers."""
    target, prior, lengths = evidence.target, evidence.prior, _whole(evidence.episodes).demo_lengths
    kernel = kde.target_kernel(target, prior, evidence.config.bandwidth, quiet=True)
    phases = nearest_phases(prior, target, lengths, kernel.whiten, evidence.device)
    return {"score": -places_within(evidence.log_p_target - evidence.log_p_prior, phases)}


def weight_above_the_cut(evidence: Evidence) -> Scores:
    weights, least = evidence.log_p_target - evidence.log_p_prior, evidence.target.count // 2
    kept = weights > evidence.config.threshold
    require(
        kept.sum() >= least,
        f"The prior has next to nothing to offer: {counted(int(kept.sum()), 'step')} of it are as "
        "like the demos as they are like one another. Use --rule none, or a prior more like them.",
    )
    return {"score": weights, "copies": kept.astype(int)}


def target_density(evidence: Evidence) -> Scores:
    """IWR without its denominator. It leans toward whatever is common in the prior."""
    return {"score": evidence.log_p_target.copy()}


def nearest_demo_step(evidence: Evidence) -> Scores:
    """The rule of the work before IWR."""
    target, device = evidence.target.points, evidence.device
    return {"score": -evidence.prior.mapped(lambda block: nearest(block, target, device)[0])}


def log_sum_exp(evidence: Evidence) -> Scores:
    """h^2 log sum_t exp(-|z - t|^2 / h^2), which tends to minus the least squared distance.

    h is the bandwidth times Scott's factor, in units of the demos' spread in a typical column.
    """
    target, (mean, covariance) = evidence.target, evidence.target.moments
    spread = math.sqrt(np.trace(covariance) / target.dimensions) or 1.0
    h = evidence.config.bandwidth * target.scott() * spread
    centres = (target.points - mean) * (math.sqrt(2) / h)
    sums = evidence.prior.mapped(
        lambda block: log_kernel_sums((block - mean) * (math.sqrt(2) / h), centres, evidence.device)
    )
    return {"score": h**2 * sums}


def sub_sequences(evidence: Evidence) -> Scores:
    points = evidence.target.points, evidence.prior.points
    scores, copies = strap(*points, _whole(evidence.episodes), evidence.config.strap)
    return {"score": scores} if copies is None else {"score": scores, "copies": copies}


_WEIGHT = "log p_target - log p_prior"
RULES = {
    "iwr": Rule(importance_weight, _WEIGHT),
    "iwr-loo": Rule(importance_weight, _WEIGHT, "left-out"),
    "iwr-batched": Rule(importance_weight, _WEIGHT, "batched"),
    "iwr-released": Rule(importance_weight, _WEIGHT, "released"),
    "iwr-auto": Rule(weight_above_the_cut, _WEIGHT, tunes_itself=True),
    "iwr-pca": Rule(importance_weight, _WEIGHT, "projected"),
    "iwr-phases": Rule(weight_within_phase, "minus the place in its phase", is_log_weight=False),
    "density": Rule(target_density, "log p_target"),
    "l2": Rule(nearest_demo_step, "minus the distance to the demos", is_log_weight=False),
    "lse": Rule(log_sum_exp, "minus a soft squared distance to the demos", is_log_weight=False),
    "strap": Rule(sub_sequences, "minus the place of the best match", is_log_weight=False),
}


def check_rule(config: RetrievalConfig) -> None:
    if config.rule not in (names := [*RULES, *BASELINES, NO_RETRIEVAL]):
        raise unknown("rule", config.rule, names)
    weighing = [
        name for name, rule in RULES.items() if rule.is_log_weight and not rule.tunes_itself
    ]
    require(
        not config.resample or config.rule in (*weighing, NO_RETRIEVAL),
        f"The scores of the rule {config.rule} are no weights to resample by. Leave that out, or "
        f"use one of: {', '.join(weighing)}.",
    )


def score(
    target: Cloud,
    prior: Cloud,
    episodes: Episodes | None,
    config: RetrievalConfig,
    device: torch.device,
    kept_density: Callable[[RetrievalConfig], np.ndarray] | None = None,
) -> Scores:
    """`kept_density` gives log p_prior, where it need not be worked out anew."""
    rule = RULES[config.rule]
    if rule.tunes_itself:
        _, bandwidth, cut = choose(target, prior, _whole(episodes).demo_lengths, device)
        logger.info(
            f"Leaving out a demo at a time gives: --bandwidth {bandwidth:g} --threshold {cut:g}"
        )
        config = dataclasses.replace(config.keeping(None, None, cut, False), bandwidth=bandwidth)
    log_p_prior = (
        kept_density(config)
        if kept_density
        else DENSITIES[rule.density](prior, config.bandwidth, device)
    )
    target, prior = rule.compared(target, prior)
    log_p_target = kde.target_log_density(target, prior, config.bandwidth, device)
    evidence = Evidence(target, prior, log_p_target, log_p_prior, episodes, config, device)
    densities = {"log_p_target": log_p_target, "log_p_prior": log_p_prior}
    return densities | rule.score(evidence)


def baseline(count: int, config: RetrievalConfig, seed: int) -> Scores:
    densities = {name: np.full(count, np.nan) for name in ("log_p_target", "log_p_prior")}
    if config.rule == RANDOM:
        return densities | {"score": np.random.default_rng([seed, 1]).random(count)}
    return densities | {"score": np.zeros(count), "copies": np.ones(count, int)}
