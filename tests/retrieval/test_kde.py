import re
import subprocess
import sys

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.stats import gaussian_kde

from iwr_core import IwrError, log_importance_weights
from iwr_core.retrieval import kde
from iwr_core.retrieval.kernel_sum import nearest
from iwr_core.retrieval.samples import Samples

DEVICES = ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)]


def scipy_weights(target, prior, c=4):
    kdes = (gaussian_kde(x.T, lambda k: c * k.scotts_factor()) for x in (target, prior))
    log_target, log_prior = (k.logpdf(prior.T) for k in kdes)
    return log_target - log_prior


def data(d, m=200, n=1300, seed=0):
    rng = np.random.default_rng(seed)
    mixing = rng.normal(size=(2, d, d)) / np.sqrt(d) + 2 * np.eye(d)
    return rng.normal(size=(m, d)) @ mixing[0] / 2 + 1, rng.normal(size=(n, d)) @ mixing[1]


def assert_matches_scipy(target, prior, c=4, device="cpu"):
    ours = log_importance_weights(target, prior, bandwidth=c, device=device)
    assert_allclose(ours, scipy_weights(target, prior, c), atol=1e-3, rtol=1e-5)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("d", [1, 3, 39])
@pytest.mark.parametrize("c", [0.1, 1, 4])
def test_matches_scipy(d, c, device):
    assert_matches_scipy(*data(d), c, device)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("d", [1, 8, 39])
@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda t, p: (t + 30, p), id="far from the demos"),
        pytest.param(lambda t, p: (t + 1e4, p), id="very far from the demos"),
        pytest.param(lambda t, p: (t + 1e6, p + 1e6), id="far from the origin"),
        pytest.param(lambda t, p: (t * 1e-3, p), id="narrow demos"),
        pytest.param(lambda t, p: (t * 1e-9, p * 1e-9), id="small units"),
        pytest.param(lambda t, p: (t**3, p**5), id="heavy tails"),
        pytest.param(
            lambda t, p: (np.vstack([t, p[:3] * 1e3]), np.vstack([p, p[:3] * 1e3])), id="outliers"
        ),
        pytest.param(lambda t, p: (p[:700], np.vstack([p, p])), id="copies"),
    ],
)
def test_matches_scipy_where_float32_alone_would_not(d, change, device):
    assert_matches_scipy(*change(*data(d)), device=device)


def test_columns_in_very_different_units_give_the_same_weights():
    target, prior = data(6)
    units = 10.0 ** np.array([-8, -4, 0, 2, 5, 8])
    assert_allclose(
        log_importance_weights(target * units, prior * units),
        scipy_weights(target, prior),
        atol=1e-3,
    )


@pytest.mark.parametrize("m", [1, 2, 10, 39, 40])
def test_fewer_steps_than_dimensions_stay_finite_and_still_rank(m, caplog):
    rng = np.random.default_rng(0)
    prior = rng.normal(size=(1000, 39))
    prior[:100] += 2
    weights = log_importance_weights(rng.normal(size=(m, 39)) + 2, prior)
    assert np.isfinite(weights).all()
    assert (np.argsort(-weights)[:100] < 100).mean() > (0.8 if m >= 10 else 0.4)  # 0.1 by chance
    assert f"only {m} steps in 39 dimensions" in caplog.text


@pytest.mark.parametrize("where", ["target", "prior", "both"])
@pytest.mark.parametrize("value", [0.0, 0.1, 1e6])
def test_a_constant_column_stays_finite(where, value):
    target, prior = data(5)
    for name, points in (("target", target), ("prior", prior)):
        if where in (name, "both"):
            points[:, 2] = value
    weights = log_importance_weights(target, prior)
    assert np.isfinite(weights).all()
    if where == "both":  # It says nothing, so it must hardly change the order.
        without = scipy_weights(np.delete(target, 2, 1), np.delete(prior, 2, 1))
        assert np.corrcoef(weights, without)[0, 1] > 0.99


def test_points_that_are_all_the_same_stay_finite():
    assert np.isfinite(log_importance_weights(np.ones((5, 3)), np.ones((9, 3)))).all()


def test_it_warns_when_a_points_own_kernel_is_most_of_the_prior(caplog):
    log_importance_weights(*data(39))
    assert not caplog.text
    log_importance_weights(*data(39), bandwidth=1)
    assert "own kernel is 100%" in caplog.text


@pytest.mark.parametrize(
    ("target", "prior", "message"),
    [
        (np.full((4, 2), np.nan), np.eye(2), "target holds NaN"),
        (np.eye(2), [[0, 1], [np.inf, 0]], "prior holds NaN or infinity in 1 rows, first in row 1"),
        (np.zeros((0, 2)), np.eye(2), "target is empty"),
        (np.eye(2), np.zeros((0, 2)), "prior is empty"),
        (np.eye(2), np.ones((1, 2)), "only one row"),
        (np.eye(2), np.eye(3), "target has 2 columns and prior has 3"),
        (np.ones(3), np.eye(3), "2-D"),
        ([[1, 2], [3]], np.eye(2), "not an array of numbers"),
    ],
)
def test_bad_input_is_named(target, prior, message):
    with pytest.raises(IwrError, match=message):
        log_importance_weights(target, prior)


def test_it_leaves_its_input_and_torchs_settings_alone():
    target, prior = data(4)
    target.flags.writeable = prior.flags.writeable = False
    torch.set_float32_matmul_precision("medium")
    try:
        assert_matches_scipy(target, prior)
        assert torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision("highest")


@pytest.mark.parametrize(("backend", "precision"), [("cuda", "tf32"), ("mkldnn", "bf16")])
def test_it_is_exact_for_a_caller_that_set_fp32_precision(backend, precision):
    matmul = getattr(torch.backends, backend).matmul
    before, matmul.fp32_precision = matmul.fp32_precision, precision
    try:
        assert_matches_scipy(*data(4))
        assert matmul.fp32_precision == precision
    finally:
        matmul.fp32_precision = before


@pytest.mark.skipif(sys.platform != "linux", reason="reads ru_maxrss in Linux's units")
def test_it_never_holds_an_n_by_n_matrix():
    """At 30,000 points that would be 3.6 GB."""
    program = """
import resource, numpy as np, iwr_core
points = np.random.default_rng(0).normal(size=(30_000, 8))
iwr_core.log_importance_weights(points[:50], points[:100], device="cpu")
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
iwr_core.log_importance_weights(points[:500], points, device="cpu")
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)
"""
    assert int(subprocess.check_output([sys.executable, "-c", program])) < 400_000


@pytest.mark.parametrize("device", DEVICES)
def test_nearest_distances_match_scipy(device):
    target, prior = (points + 1e3 for points in data(12, m=700))
    distances, numbers = nearest(prior, target, torch.device(device))
    assert_allclose(distances, cdist(prior, target).min(axis=1), rtol=1e-9)
    assert (numbers == cdist(prior, target).argmin(axis=1)).all()


def test_a_large_prior_gets_sampled_centres_and_their_error_is_said(monkeypatch, caplog):
    target, prior = data(12, n=6000)
    monkeypatch.setattr(kde, "MAX_EXACT_STEPS", 5000)
    monkeypatch.setattr(kde, "SAMPLED_CENTRES", 1500)
    caplog.set_level("INFO", "iwr_core")
    exact = log_importance_weights(target, prior, exact=True)
    assert not caplog.text
    errors = np.abs(log_importance_weights(target, prior) - exact)
    said = re.search(r"1,500 of the 6,000 steps.* off by (\S+) on average", caplog.text)
    assert 0 < float(said[1]) == pytest.approx(errors.mean(), rel=0.2)
    assert errors.mean() < 0.02


def test_with_every_step_as_a_centre_sampling_is_exact():
    prior = Samples(data(5)[1])
    sampled, exact = (
        density(prior, 1, torch.device("cpu"))
        for density in (kde.sampled_log_density, kde.exact_log_density)
    )
    assert_allclose(sampled, exact, atol=1e-4)
