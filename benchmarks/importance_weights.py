"""Exact importance weights beside SciPy's `gaussian_kde`, and their memory at Bridge's size.

python benchmarks/importance_weights.py
"""

import argparse
import os
import resource
import subprocess
import sys
import time

DIMENSIONS, DEMO_STEPS = 39, 500
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def measure(steps: int, beside_scipy: bool) -> None:
    import numpy as np
    from scipy.stats import gaussian_kde

    from iwr_core import log_importance_weights

    rng = np.random.default_rng(0)
    mixing = np.eye(DIMENSIONS) + rng.normal(size=(DIMENSIONS, DIMENSIONS)) / DIMENSIONS
    prior = rng.normal(size=(steps, DIMENSIONS)) @ mixing
    target = rng.normal(0.5, 0.7, size=(DEMO_STEPS, DIMENSIONS)) @ mixing
    times_s = []
    for _ in range(3 if beside_scipy else 1):
        started_s = time.perf_counter()
        ours = log_importance_weights(target, prior, device="cpu")
        times_s.append(time.perf_counter() - started_s)
    ours_s = float(np.median(times_s))
    line = f"{steps:,} x {DIMENSIONS}, {os.environ['OMP_NUM_THREADS']} threads: {ours_s:.2f} s"
    if not beside_scipy:
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
        print(f"{line}, and the whole process peaked at {peak_mb:.0f} MB")
        return
    started_s = time.perf_counter()
    log_target, log_prior = (
        gaussian_kde(points.T, lambda kde: 4 * kde.scotts_factor()).logpdf(prior.T)
        for points in (target, prior)
    )
    scipy_s, error = time.perf_counter() - started_s, np.abs(ours - log_target + log_prior).max()
    print(f"{line}; SciPy {scipy_s:.1f} s; {scipy_s / ours_s:.0f} times; largest error {error:.1e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--child", choices=["speed", "memory"], help=argparse.SUPPRESS)
    if child := parser.parse_args().child:
        measure(20_000 if child == "speed" else 130_000, beside_scipy=child == "speed")
        return
    cores = len(os.sched_getaffinity(0))
    for child, threads in dict.fromkeys([("speed", 1), ("speed", cores), ("memory", cores)]):
        environment = os.environ | dict.fromkeys(THREAD_VARIABLES, str(threads))
        subprocess.run([sys.executable, __file__, "--child", child], env=environment, check=True)


if __name__ == "__main__":
    main()
