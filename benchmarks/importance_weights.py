"""Exact importance weights on the CPU, compared with other implementations.

python benchmarks/importance_weights.py --baselines PYTHON

PYTHON is an interpreter that has scikit-learn and pykeops. Without it, those two are left out.
"""

import argparse
import math
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from harness import CORES, apart, median_s, run

DIMENSIONS, DEMO_STEPS, PRIOR_STEPS, BANDWIDTH = 39, 500, 20_000, 4

Weigh = Callable[[np.ndarray, np.ndarray], np.ndarray]


def by_sums(log_sums: Weigh) -> Weigh:
    """Computes the importance weights from log sum_j exp(-|q_i - x_j|^2 / 2) of whitened points."""

    def log_density(queries: np.ndarray, points: np.ndarray) -> np.ndarray:
        h = BANDWIDTH * len(points) ** (-1 / (DIMENSIONS + 4))
        chol = np.linalg.cholesky(h**2 * np.cov(points.T))
        whitened = ((x - points.mean(axis=0)) @ np.linalg.inv(chol).T for x in (queries, points))
        return log_sums(*whitened) - np.log(np.diag(chol)).sum() - math.log(len(points))

    return lambda target, prior: log_density(prior, target) - log_density(prior, prior)


def iwr() -> Weigh:
    from iwr_core import log_importance_weights

    return lambda target, prior: log_importance_weights(target, prior, device="cpu")


def scipy() -> Weigh:
    from scipy.stats import gaussian_kde

    def log_density(queries: np.ndarray, points: np.ndarray) -> np.ndarray:
        return gaussian_kde(points.T, lambda kde: BANDWIDTH * kde.scotts_factor()).logpdf(queries.T)

    return lambda target, prior: log_density(prior, target) - log_density(prior, prior)


def sklearn() -> Weigh:
    from sklearn.neighbors import KernelDensity

    return by_sums(lambda q, x: KernelDensity().fit(x).score_samples(q) + math.log(len(x)))


def cdist() -> Weigh:
    import torch

    def log_sums(queries: np.ndarray, points: np.ndarray) -> np.ndarray:
        q, x = torch.tensor(queries).float(), torch.tensor(points).float()
        return torch.cat(
            [(torch.cdist(b, x).square() / -2).logsumexp(1) for b in q.split(256)]
        ).numpy()

    return by_sums(log_sums)


def keops() -> Weigh:
    from pykeops.numpy import LazyTensor

    def log_sums(queries: np.ndarray, points: np.ndarray) -> np.ndarray:
        q, x = LazyTensor(np.float32(queries)[:, None]), LazyTensor(np.float32(points)[None])
        return (q.sqdist(x) / -2).logsumexp(axis=1)[:, 0]

    return by_sums(log_sums)


def multiply() -> Weigh:
    """Only torch's matrix products, for every pair, in tiles that stay in the cache."""
    import torch

    def products(queries: np.ndarray, points: np.ndarray) -> np.ndarray:
        q, x = torch.tensor(queries).float(), torch.tensor(points).float()
        for block in q.split(512 * torch.get_num_threads()):
            for part in x.split(512):
                block @ part.T
        return np.full(len(q), np.nan)

    return by_sums(products)


IMPLEMENTATIONS = {
    "SciPy gaussian_kde": (scipy, False),
    "scikit-learn": (sklearn, True),
    "torch cdist": (cdist, False),
    "KeOps": (keops, True),
    "the matrix multiply alone": (multiply, False),
    "IWR": (iwr, False),
}


def measure(name: str, out: str) -> float:
    rng, weigh = np.random.default_rng(0), IMPLEMENTATIONS[name][0]()
    mixing = np.eye(DIMENSIONS) + rng.normal(size=(DIMENSIONS, DIMENSIONS)) / DIMENSIONS
    prior = rng.normal(size=(PRIOR_STEPS, DIMENSIONS)) @ mixing
    target = rng.normal(0.5, 0.7, size=(DEMO_STEPS, DIMENSIONS)) @ mixing
    weigh(target, prior[:1000])  # KeOps compiles here.
    first_s = median_s(lambda: np.save(out, weigh(target, prior)), 1, warm_up=False)
    return first_s if first_s > 5 else median_s(lambda: weigh(target, prior), 5, warm_up=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baselines", type=Path, metavar="PYTHON")
    python, counts = parser.parse_args().baselines, sorted({1, CORES})
    print(f"{PRIOR_STEPS:,} x {DIMENSIONS}. For {counts} threads: seconds (times SciPy's speed).")
    with tempfile.TemporaryDirectory() as folder:
        out, first = f"{folder}/weights.npy", None
        for name, (_, elsewhere) in IMPLEMENTATIONS.items():
            if elsewhere and not python:
                continue
            own = python if elsewhere else None
            times_s = np.array([apart(measure, name, out, threads=n, python=own) for n in counts])
            first = first or (times_s, np.load(out))
            cells = "".join(
                f"{s:8.3f} ({r:5.1f})" for s, r in zip(times_s, first[0] / times_s, strict=True)
            )
            error = np.abs(np.load(out) - first[1]).max()
            print(f"{name:26}{cells}  all / one: {times_s[0] / times_s[-1]:.2f}  error {error:.0e}")


if __name__ == "__main__":
    run(main)
