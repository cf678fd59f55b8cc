"""Ways to score the prior's steps. A higher score means a step more worth keeping."""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch

from iwr_core.common.errors import IwrError, as_typed, logger, require, require_known
from iwr_core.common.progress import counted
from iwr_core.retrieval import kde
from iwr_core.retrieval.config import BASELINES, NO_RETRIEVAL, RANDOM, RetrievalConfig
from iwr_core.retrieval.kernel_sum import log_kernel_sums, nearest
from iwr_core.retrieval.phases import nearest_phases, phases_of, ranks_within
from iwr_core.retrieval.samples import Samples
from iwr_core.retrieval.strap import Episodes, strap
from iwr_core.retrieval.tuning import choose

VERSION = 1  # Saved densities and scores are named by it. Raise it when either changes.

# (n,) arrays: log_p_target, log_p_prior and score, and `copies` if the rule itself selects.
Scores = dict[str, np.ndarray]

DENSITIES: dict[str, Callable[[Samples, float, torch.device], np.ndarray]] = {
    "whole": kde.prior_log_density,
    "left-out": kde.left_out_log_density,
    "batched": kde.batched_log_density,
    "released": functools.partial(kde.batched_log_density, as_released=True),
    "projected": lambda prior, c, device: kde.prior_log_density(
        prior.components_of(prior), c, device
    ),
}


@dataclass(frozen=True)
class RuleInputs:
    """What a rule can use to score the prior's n steps against the demos, which are the target."""

    target: Samples
    prior: Samples
    log_p_target: np.ndarray  # (n,)
    log_p_prior: np.ndarray  # (n,)
    episodes: Episodes | None
    config: RetrievalConfig
    device: torch.device


@dataclass(frozen=True)
class Rule:
    score: Callable[[RuleInputs], Scores]
    about: str  # What the score means, for the axis of the report's histogram.
    density: str = "whole"  # The key in DENSITIES that estimates p_prior.
    is_log_weight: bool = True
    tunes_itself: bool = False  # It chooses the bandwidth, and how much to keep.

    def compared(self, target: Samples, prior: Samples) -> tuple[Samples, Samples]:
        """Returns the vectors that this rule compares, which it may first project by PCA."""
        if self.density != "projected":
            return target, prior
        return prior.components_of(target), prior.components_of(prior)


def _required(episodes: Episodes | None) -> Episodes:
    if episodes is None:
        raise IwrError("This rule needs episodes. Use `iwr retrieve --vectors`.")
    return episodes


def importance_weight(inputs: RuleInputs) -> Scores:
    """The paper's rule, IWR: log w(z) = log p_target(z) - log p_prior(z)."""
    return {"score": inputs.log_p_target - inputs.log_p_prior}


def weight_within_phase(inputs: RuleInputs) -> Scores:
    """Ranks steps by weight within their phase, so that each phase keeps equally many."""
    target, prior, episodes = inputs.target, inputs.prior, _required(inputs.episodes)
    own = phases_of(episodes.demo_lengths) if episodes.demo_groups is None else episodes.demo_groups
    kernel = kde.target_kernel(target, prior, inputs.config.bandwidth, quiet=True)
    phases = nearest_phases(prior, target, own, kernel.whiten, inputs.device)
    return {"score": -ranks_within(inputs.log_p_target - inputs.log_p_prior, phases)}


def weight_of_episode(inputs: RuleInputs) -> Scores:
    """Gives each step its episode's mean log weight, so that episodes are kept whole."""
    lengths, weights = _required(inputs.episodes).prior_lengths, importance_weight(inputs)["score"]
    means = np.add.reduceat(weights, np.cumsum(lengths) - lengths) / lengths
    return {"score": np.repeat(means, lengths)}


def weight_above_threshold(inputs: RuleInputs) -> Scores:
    weights, minimum = inputs.log_p_target - inputs.log_p_prior, inputs.target.count // 2
    kept = weights > inputs.config.threshold
    require(
        kept.sum() >= minimum,
        f"The prior has next to nothing to offer: {counted(int(kept.sum()), 'step')} of it are as "
        "similar to the demos as the demos are to each other. Use a more similar prior, or "
        f"{as_typed('rule', 'none')}.",
    )
    return {"score": weights, "copies": kept.astype(int)}


def target_density(inputs: RuleInputs) -> Scores:
    """IWR without its denominator. It favours whatever is common in the prior."""
    return {"score": inputs.log_p_target.copy()}


def nearest_demo_step(inputs: RuleInputs) -> Scores:
    """The L2 rule of earlier work: minus the distance to the nearest step of the demos."""
    target, device = inputs.target.points, inputs.device
    return {"score": -inputs.prior.mapped(lambda block: nearest(block, target, device)[0])}


def log_sum_exp(inputs: RuleInputs) -> Scores:
    """h^2 log sum_t exp(-|z - t|^2 / h^2), which tends to minus the smallest squared distance.

    h is the bandwidth times Scott's factor, in units of the demos' spread in a typical column.
    """
    target, (mean, covariance) = inputs.target, inputs.target.moments
    spread = math.sqrt(np.trace(covariance) / target.dimensions) or 1.0
    h = inputs.config.bandwidth * target.scott() * spread
    centres = (target.points - mean) * (math.sqrt(2) / h)
    sums = inputs.prior.mapped(
        lambda block: log_kernel_sums((block - mean) * (math.sqrt(2) / h), centres, inputs.device)
    )
    return {"score": h**2 * sums}


def sub_sequences(inputs: RuleInputs) -> Scores:
    points = inputs.target.points, inputs.prior.points
    scores, copies = strap(*points, _required(inputs.episodes), inputs.config.strap)
    return {"score": scores} if copies is None else {"score": scores, "copies": copies}


WEIGHT = "log p_target - log p_prior"
BY_RANK = "iwr-phases"
RULES = {
    "iwr": Rule(importance_weight, WEIGHT),
    "iwr-loo": Rule(importance_weight, WEIGHT, "left-out"),
    "iwr-batched": Rule(importance_weight, WEIGHT, "batched"),
    "iwr-released": Rule(importance_weight, WEIGHT, "released"),
    "iwr-auto": Rule(weight_above_threshold, WEIGHT, tunes_itself=True),
    "iwr-pca": Rule(importance_weight, WEIGHT, "projected"),
    BY_RANK: Rule(weight_within_phase, "minus the rank in its phase", is_log_weight=False),
    "iwr-episodes": Rule(weight_of_episode, f"its episode's mean of {WEIGHT}"),
    "density": Rule(target_density, "log p_target"),
    "l2": Rule(nearest_demo_step, "minus the distance to the demos", is_log_weight=False),
    "lse": Rule(log_sum_exp, "minus a soft squared distance to the demos", is_log_weight=False),
    "strap": Rule(sub_sequences, "minus the rank of the best match", is_log_weight=False),
}


def check_rule(config: RetrievalConfig) -> None:
    require_known("rule", config.rule, [*RULES, *BASELINES, NO_RETRIEVAL])
    by_weight = [name for name, r in RULES.items() if r.is_log_weight and not r.tunes_itself]
    require(
        not config.resample or config.rule in (*by_weight, NO_RETRIEVAL),
        f"The rule {config.rule} gives no weights to resample by. Leave out --resample, or use "
        f"one of: {', '.join(by_weight)}.",
    )


def score(
    target: Samples,
    prior: Samples,
    episodes: Episodes | None,
    config: RetrievalConfig,
    device: torch.device,
    cached_density: Callable[[RetrievalConfig], np.ndarray] | None = None,
) -> Scores:
    """Scores the prior's steps. `cached_density` supplies log p_prior, which saves computing it."""
    rule = RULES[config.rule]
    if rule.tunes_itself:
        _, bandwidth, cut = choose(target, prior, _required(episodes).demo_lengths, device)
        logger.info(f"Cross-validation chose --bandwidth {bandwidth:g} --threshold {cut:g}")
        config = dataclasses.replace(config.keeping(None, None, cut, False), bandwidth=bandwidth)
    if cached_density:
        log_p_prior = cached_density(config)
    else:
        log_p_prior = DENSITIES[rule.density](prior, config.bandwidth, device)
    target, prior = rule.compared(target, prior)
    # Such vectors say which group a step is in. The demos lack some, whose columns never vary.
    grouped = episodes is not None and episodes.demo_groups is not None
    log_p_target = kde.target_log_density(target, prior, config.bandwidth, device, quiet=grouped)
    inputs = RuleInputs(target, prior, log_p_target, log_p_prior, episodes, config, device)
    return {"log_p_target": log_p_target, "log_p_prior": log_p_prior} | rule.score(inputs)


def baseline(count: int, config: RetrievalConfig, seed: int) -> Scores:
    densities = {name: np.full(count, np.nan) for name in ("log_p_target", "log_p_prior")}
    if config.rule == RANDOM:
        return densities | {"score": np.random.default_rng([seed, 1]).random(count)}
    return densities | {"score": np.zeros(count), "copies": np.ones(count, int)}
