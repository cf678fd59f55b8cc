"""Compares the sampled p_prior with the exact one, and measures its cost up to Bridge's size.

python benchmarks/large_prior.py
"""

import time

import numpy as np

from harness import apart, peak_mb, run
from made_up import episodes

BOTH_RUN_AT, SIZES, DEMO_STEPS = 275_000, (275_000, 550_000, 1_100_000, 2_200_000), 380


def agreement() -> dict[str, object]:
    import torch

    from iwr_core.retrieval import kde
    from iwr_core.retrieval.samples import Samples
    from iwr_core.retrieval.selection import top

    prior, cpu, densities, times_s = Samples(episodes(BOTH_RUN_AT, 0)), torch.device("cpu"), [], []
    for density in (kde.exact_log_density, kde.prior_log_density):
        started_s = time.perf_counter()
        densities.append(density(prior, 4, cpu))
        times_s.append(time.perf_counter() - started_s)
    shares = []
    for task in range(0, 200, 20):
        log_p_target = kde.target_log_density(Samples(episodes(DEMO_STEPS, 1, task)), prior, 4, cpu)
        exact, sampled = (top(log_p_target - density, BOTH_RUN_AT // 100) for density in densities)
        shares.append(float(sampled[exact].mean()))
    return {
        "times_s": times_s,
        "shares": shares,
        "error": float(np.abs(np.subtract(*densities)).max()),
    }


def cost(steps: int) -> tuple[float, float]:
    from iwr_core import log_importance_weights

    target, prior = episodes(DEMO_STEPS, 1, task=0), episodes(steps, 0)
    started_s = time.perf_counter()
    log_importance_weights(target, prior, device="cpu")
    return time.perf_counter() - started_s, peak_mb()


def main() -> None:
    found = apart(agreement)
    (exact_s, sampled_s), shares = found["times_s"], found["shares"]
    print(
        f"{BOTH_RUN_AT:,} steps: exact {exact_s:.1f} s, sampled {sampled_s:.1f} s, and log p_prior "
        f"is off by at most {found['error']:.3f}.\nOf the exact top 1%, {len(shares)} tasks keep "
        f"{np.mean(shares):.2%} on average, and {min(shares):.2%} at worst."
    )
    for steps in SIZES:
        seconds, megabytes = apart(cost, steps)
        print(
            f"{steps:9,} steps: {seconds:5.1f} s, {seconds / steps * 1e6:.1f} s a million, "
            f"{megabytes:,.0f} MB"
        )


if __name__ == "__main__":
    run(main)
