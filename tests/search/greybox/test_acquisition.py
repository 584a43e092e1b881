"""The expected gains, against sampling."""

import moocore
import numpy as np
import pytest

from rea_sim.search.greybox.acquisition import NonDominatedRegion, compute_log_ei


def test_the_expected_improvement_is_the_mean_gain_and_is_monotonic_in_the_tail():
    means = np.array([-1.0, 0.5, 1.9, 2.1, 4, 100, 1e4, 1e9])
    actual = compute_log_ei(0, means, np.full(8, 2.0))
    draws = means[:5, None] + 2 * np.random.default_rng(1).standard_normal(400_000)
    np.testing.assert_allclose(np.exp(actual[:5]), np.maximum(-draws, 0).mean(1), rtol=0.03)
    assert np.isfinite(actual).all() and (np.diff(actual) < 0).all()


@pytest.mark.parametrize("objectives", [2, 3])
def test_the_expected_hypervolume_gain_is_the_mean_gain(objectives):
    rng, reference = np.random.default_rng(1), np.ones(objectives)
    front = moocore.filter_dominated(rng.dirichlet(np.ones(objectives), 15).round(1))  # with ties
    before, region = moocore.hypervolume(front, ref=reference), NonDominatedRegion(front, reference)

    def compute_gains(points):
        return [moocore.hypervolume(np.vstack([front, point]), ref=reference) - before for point in points]

    points = rng.uniform(-0.1, 0.8, (30, objectives))
    exact = np.exp(region.compute_log_ehvi(points, np.full(points.shape, 1e-9)))
    np.testing.assert_allclose(exact, compute_gains(points), atol=1e-7)
    mean, std = np.full((1, objectives), 1 / objectives), np.full((1, objectives), 0.2)
    sampled = np.mean(compute_gains(rng.normal(mean, std, (4000, objectives))))
    assert np.exp(region.compute_log_ehvi(mean, std)) == pytest.approx(sampled, rel=0.1)
