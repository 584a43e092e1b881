"""The Gaussian process and its kernels, against the equations of docs/developers/guided-search.md."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from rea_sim.surrogates.gaussian_process import GaussianProcess
from rea_sim.surrogates.product_kernel import ProductKernel
from rea_sim.surrogates.taylor_kernel import TaylorKernel
from rea_sim.surrogates.warping import warp_box_cox, warp_identity

RNG = np.random.default_rng(1)
RUNS, NEW = RNG.random((12, 2)), RNG.random((4, 2))
Y = np.sin(3 * RUNS[:, 0]) + RUNS[:, 1]
WEIGHTS = np.array([2, 0.01, 0.5])  # of the product, the noise and the constant


def create_kernel(points, relevance=(1, 0.3)):
    return ProductKernel(points, [False, False], np.array(relevance))


def fit_process(points, y=Y, **options):
    return GaussianProcess(create_kernel(points, **options), warp_identity(y), WEIGHTS, steps=0)


def test_the_mean_and_the_variance_are_equations_5_and_6():
    process, terms, among = (
        fit_process(RUNS),
        create_kernel(RUNS).compute_terms(NEW),
        create_kernel(NEW).terms,
    )
    inverse = np.linalg.inv(2 * create_kernel(RUNS).terms.dense[0] + 0.01 * np.eye(12) + 0.5)
    k = 2 * terms.dense[0] + 0.5
    covariance = (Y @ inverse @ Y / 12) * (2 * among.dense[0] + 0.5 - k @ inverse @ k.T)
    assert process.predict(NEW).mean == pytest.approx(k @ inverse @ Y)
    assert process.predict_covariance(terms, among) == pytest.approx(covariance)
    assert process.predict(NEW).variance == pytest.approx(covariance.diagonal())


def test_a_pending_design_lowers_the_variance_there_and_leaves_the_mean():
    both = np.vstack([RUNS, NEW[:1]])
    before, after = fit_process(RUNS).predict(NEW), fit_process(both).predict(NEW)
    assert after.mean == pytest.approx(before.mean)
    assert after.std[0] < before.std[0]


def test_leave_one_out_errors_are_those_of_a_fit_without_the_run():
    predicted = fit_process(RUNS[1:], Y[1:]).predict(RUNS[:1]).mean[0]
    assert fit_process(RUNS).compute_leave_one_out_errors()[0] == pytest.approx(Y[0] - predicted)


def test_the_relevance_gradient_is_the_slope_of_the_likelihood():
    low, high = (fit_process(RUNS, relevance=(np.exp(h), 0.3)).fit.negative_log_likelihood for h in (-1e-4, 1e-4))
    assert create_kernel(RUNS).compute_relevance_gradient(fit_process(RUNS))[0] == pytest.approx(
        (low - high) / 2e-4, 1e-4
    )


def test_the_taylor_kernel_is_equation_17():
    r, s = np.linalg.norm(NEW, axis=1)[:, None], np.linalg.norm(RUNS, axis=1)
    p, d = NEW @ RUNS.T, cdist(NEW, RUNS)
    r_3 = d**3 - r**3 - s**3 + 3 * p * (r + s)
    r_5 = r**5 + s**5 - d**5 - 5 * p * (r**3 + s**3) + (7.5 * p**2 + 2.5 * r**2 * s**2) * (r + s)
    taylor = TaylorKernel(RUNS, np.eye(2))
    assert taylor.compute_terms(NEW).dense == pytest.approx(np.array([p**2, p**3, r_3, r_5]))
    assert taylor.terms.diagonal == pytest.approx(np.einsum("tii->ti", taylor.terms.dense))


@pytest.mark.parametrize(("steepness", "powers"), [(0.01, {0}), (12, {2, 4})], ids=["none", "logarithm"])
def test_only_a_steep_result_is_warped(steepness, powers):
    points = np.linspace(0, 1, 25)[:, None] ** [1, 2]
    targets = warp_box_cox(np.exp(steepness * points[:, 0])).subtract_mean()
    assert GaussianProcess(create_kernel(points), targets, WEIGHTS, steps=0).fit.warping in powers
