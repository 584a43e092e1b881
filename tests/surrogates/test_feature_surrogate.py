"""The surrogate of the features, apart from any search."""

import numpy as np
import pytest

from rea_sim.surrogates.base import FeatureBlock, InputKinds
from rea_sim.surrogates.feature_surrogate import FailureClassifier, FeatureSurrogate, compress_residuals
from rea_sim.surrogates.hyperparameters import Hyperparameters
from rea_sim.surrogates.polynomial_kernel import PolynomialBasis, PolynomialKernel

NUMBERS = InputKinds(np.zeros(3, np.intp), np.ones(3))
HOURS = np.arange(8760)


def compute_heat_loss(u):
    """Through a wall, whose first centimetres of insulation do the most, and by leaks. u[2] does nothing."""
    return 100 / (0.5 + 6 * u[..., 0]) + 40 * u[..., 1]


def compute_residuals(u):
    return compute_heat_loss(u) * np.cos(HOURS / 500) ** 2 + 30 * u[2] * np.sin(HOURS / 7) - 50


def fit_surrogate(quantity, runs, is_residual=False, **options):
    inputs = np.random.default_rng(1).random((runs, 3))
    features = [(FeatureBlock(np.atleast_1d(quantity(u)), is_residual),) for u in inputs]
    return inputs, FeatureSurrogate(NUMBERS, inputs, features, **options)


def draw_samples(surrogate, inputs, count):
    errors = surrogate.sample_errors(np.random.default_rng(1), count)[0]
    return surrogate.sample_block(0, surrogate.expand_inputs(inputs), errors)


def test_compression_keeps_the_norm_of_every_weighted_sum():
    rng = np.random.default_rng(1)
    residuals = 1e3 * rng.standard_normal(40_000) + rng.standard_normal((12, 40_000))
    residuals[5] = residuals[4]
    short, weights = compress_residuals(list(residuals)), rng.standard_normal((20, 12))
    weights[0] = np.eye(12)[3] - np.eye(12)[2]
    assert short.shape == (12, 11)
    np.testing.assert_allclose(*(np.linalg.norm(weights @ r, axis=1) for r in (short, residuals)), rtol=1e-9)


def test_the_kernels_gradient_is_that_of_its_values():
    rng = np.random.default_rng(1)
    kinds = InputKinds(np.array([0, 3, 0]), np.ones(3))
    inputs = np.column_stack([rng.random(8), rng.integers(3, size=8), rng.random(8)])
    basis, by_pair = PolynomialBasis(kinds), np.cov(rng.standard_normal((8, 9)))
    unknowns = np.append([0.4, -1.0], Hyperparameters.from_prior(kinds, 1).log_params[0]) + 0.3 * rng.standard_normal(
        12
    )

    def evaluate_kernel(unknowns):
        kernel = PolynomialKernel(basis, unknowns[2:])
        phi = basis.expand_inputs(inputs, unknowns[:2]) * kernel.scales
        return np.vdot(by_pair, kernel.compute_covariance(phi, phi) + kernel.noise * np.eye(8))

    kernel = PolynomialKernel(basis, unknowns[2:])
    by_logs, by_expansion = kernel.compute_gradients(basis.expand_inputs(inputs, unknowns[:2]) * kernel.scales, by_pair)
    differences = [
        (evaluate_kernel(unknowns + step) - evaluate_kernel(unknowns - step)) / 2e-5 for step in 1e-5 * np.eye(12)
    ]
    actual = np.append(basis.compute_warp_gradient(inputs, unknowns[:2], by_expansion), by_logs)
    np.testing.assert_allclose(actual, differences, rtol=1e-4, atol=1e-7)


def test_twelve_runs_give_an_accurate_mean_and_a_calibrated_std():
    _, surrogate = fit_surrogate(compute_heat_loss, 12)
    test_inputs, process = np.random.default_rng(2).uniform(0.1, 0.9, (200, 3)), surrogate.processes[0]
    posterior = process.predict(surrogate.expand_inputs(test_inputs))
    error = np.abs(posterior.mean[:, 0] - compute_heat_loss(test_inputs))
    assert error.mean() < 0.02 * compute_heat_loss(test_inputs).std()
    assert np.mean(error < 3 * posterior.std * abs(process.output_factor[0, 0])) > 0.9


def test_a_years_residual_is_sampled_as_its_root_mean_square():
    _, surrogate = fit_surrogate(compute_residuals, 20, is_residual=True)
    test_inputs, process = np.array([[0.3, 0.6, 0.8]]), surrogate.processes[0]
    samples = draw_samples(surrogate, test_inputs, 16)
    assert samples.shape == (1, 16, 1) and process.values.shape[1] <= 3
    assert samples.mean() == pytest.approx(np.sqrt(np.mean(compute_residuals(test_inputs[0]) ** 2)), rel=0.005)


def test_a_pending_run_reduces_the_variance_and_preserves_the_mean():
    corner = np.array([[0.0, 1.0, 1.0]])
    before, after = (
        each.processes[0].predict(each.expand_inputs(corner))
        for _, each in (
            fit_surrogate(compute_heat_loss, 6),
            fit_surrogate(compute_heat_loss, 6, pending=corner),
        )
    )
    np.testing.assert_allclose(after.mean, before.mean)
    assert after.std < 0.05 * before.std


@pytest.mark.parametrize("invalid", [np.nan, np.inf, 1e300])
def test_a_feature_with_no_value_in_some_runs_still_gives_numbers(invalid):
    inputs, surrogate = fit_surrogate(lambda u: invalid if u[2] > 0.7 else compute_heat_loss(u), 12)
    assert np.isfinite(draw_samples(surrogate, inputs, 4)).all()


def test_a_feature_that_never_changes_is_known_exactly():
    _, surrogate = fit_surrogate(lambda u: 0.1, 7)
    samples = draw_samples(surrogate, np.ones((1, 3)), 4)
    assert (samples == 0.1).all()


def test_the_failure_classifier_separates_the_failing_region():
    inputs, classifier = np.random.default_rng(1).random((40, 3)), FailureClassifier(NUMBERS)
    test_inputs, failed = np.array([[0.2, 0.5, 0.5], [0.9, 0.5, 0.5]]), inputs[:, 0] > 0.6
    assert classifier.predict_log_success(test_inputs).tolist() == [0, 0]
    classifier.fit(inputs[~failed], inputs[failed], steps=12)
    assert np.exp(classifier.predict_log_success(test_inputs)) == pytest.approx([1, 0], abs=0.05)
