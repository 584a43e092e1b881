"""The intervals, on arrays. benchmarks/calibration measures their coverage at length."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.signal import lfilter

from rea_sim.analysis.calibration.axes import create_axis
from rea_sim.analysis.calibration.intervals import infer_intervals, sample_posterior
from rea_sim.analysis.calibration.posterior import Residuals, estimate_error_covariance
from rea_sim.formulas.variables import Variable
from rea_sim.surrogates.kriging import Emulator

TIME = np.linspace(0, 1, 2000)


def sample_ar1_noise(rng, correlation, rows=2000):
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=rows + 500))[500:]


def infer_from_model(model, measured, points, variables=None):
    variables = variables or [Variable(name, 0, 1) for name in "abc"[: len(points[0])]]
    points = sorted(points, key=lambda point: np.sum((measured - model(*point)) ** 2))
    residuals = np.array([measured - model(*point) for point in points])
    designs = [{v.name: value for v, value in zip(variables, point, strict=True)} for point in points]
    return infer_intervals(
        [create_axis(v) for v in variables], designs, [Residuals(residuals, np.abs(model(*points[0])))]
    )


def line(a, b):
    return 5 + a + b * (TIME - 0.5)


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_an_interval_has_the_textbook_width_for_the_errors_correlation(correlation):
    rng = np.random.default_rng(1)
    points = 0.5 + rng.normal(size=(12, 2)) * np.geomspace(1e-4, 0.2, 12)[:, None]
    low, high = infer_from_model(line, line(0.5, 0.5) + 0.1 * sample_ar1_noise(rng, correlation), points).intervals["a"]
    deviation = 0.1 * np.sqrt((1 + correlation) / (1 - correlation) / len(TIME))
    assert 0.85 < (high - low) / (3.29 * deviation) < 1.5


def test_few_runs_far_from_the_fit_widen_the_interval_and_ask_for_more():
    def nonlinear_model(a, b):
        return 5 + np.exp(2 * a * TIME) + np.sin(3 * b + 4 * TIME)

    rng = np.random.default_rng(2)
    measured, far = nonlinear_model(0.4, 0.6) + 0.01 * sample_ar1_noise(rng, 0), rng.random((7, 2))
    rough = infer_from_model(nonlinear_model, measured, far)
    fine = infer_from_model(nonlinear_model, measured, [*far, *rng.normal([0.4, 0.6], 0.002, (10, 2))])
    assert rough.intervals["a"][0] < 0.4 < rough.intervals["a"][1]
    assert np.ptp(rough.intervals["a"]) > 10 * np.ptp(fine.intervals["a"])
    assert rough.needs_more_runs and not fine.needs_more_runs


def test_three_that_share_one_effect_all_trade_off():
    rng = np.random.default_rng(3)
    found = infer_from_model(
        lambda a, b, c: line(a + b + c, 0), line(1.5, 0) + 0.1 * sample_ar1_noise(rng, 0), rng.random((12, 3))
    )
    assert found.undetermined == ["a", "b", "c"]
    assert sorted(pair[:2] for pair in found.trade_offs) == [("a", "b"), ("a", "c"), ("b", "c")]


def test_exact_data_and_runs_that_all_agree_give_valid_intervals():
    points = [(0.3, 0.7), *np.random.default_rng(4).random((9, 2))]
    assert infer_from_model(line, line(0.3, 0.7), points).intervals["a"] == pytest.approx((0.3, 0.3), abs=1e-4)
    assert infer_from_model(lambda a, b: line(0, 0), line(0.3, 0.7), points).undetermined == ["a", "b"]


def test_integers_and_choices_get_valid_values():
    slopes = {"flat": 0, "steep": 2, "steep too": 2}
    variables = [Variable("a", 0, 9, 1, integer=True), Variable("b", 0, 2, 1, choices=tuple(slopes))]
    points = [(a, b) for a in (0, 3, 4, 9) for b in slopes]
    measured = line(3.4, 2) + 0.1 * sample_ar1_noise(np.random.default_rng(5), 0)
    found = infer_from_model(lambda a, b: line(a, slopes[b]), measured, points, variables)
    assert found.intervals == {"a": (3, 4), "b": ("steep", "steep too")}


def test_heteroscedastic_errors_are_detected():
    levels = np.where(TIME < 0.5, 1.0, 10.0)
    halves = np.array([TIME < 0.5, TIME >= 0.5]) / np.sqrt(1000)
    errors = 0.05 * levels * sample_ar1_noise(np.random.default_rng(6), 0)
    deviations = np.sqrt(estimate_error_covariance(errors, levels, halves[:1], halves).diagonal())
    assert deviations == pytest.approx([0.05, 0.5], rel=0.3)


def test_the_sampler_finds_two_narrow_modes_in_their_proportions():
    def log_likelihood(points):
        near = [-np.sum((points - centre) ** 2, axis=1) / 2e-6 for centre in (0.2, 0.9)]
        return np.logaddexp(near[0], np.log(3) + near[1])

    rng = np.random.default_rng(7)
    first = sample_posterior(log_likelihood, rng.random((1000, 3)), rng)[:, 0]
    assert np.mean(first > 0.5) == pytest.approx(0.75, abs=0.1)
    assert first[first > 0.5].std() == pytest.approx(1e-3, rel=0.1)


def test_the_emulators_closed_forms_match_direct_computation():
    rng = np.random.default_rng(8)
    points, log_parameters = rng.random((15, 3)) - 0.5, np.array([0.3, -0.5, 0.1, -1, -6])
    results, elsewhere = np.sin(3 * points @ rng.normal(size=(3, 2))), rng.random((4, 3))
    emulator = Emulator(points, results, log_parameters)
    assert emulator.create_mean_function(results)(elsewhere) == pytest.approx(emulator.predict(elsewhere).mean)
    posterior = Emulator(points[1:], results[1:], log_parameters).predict(points[:1])
    left_out = (results[0] - posterior.mean[0]) / posterior.std
    assert emulator.compute_leave_one_out_errors(results)[0] == pytest.approx(left_out, rel=1e-5)
    numeric = approx_fprime(log_parameters, lambda moved: Emulator(points, results, moved)._compute_cost()[0], 1e-6)
    assert emulator._compute_cost()[1] == pytest.approx(numeric, abs=1e-3)
