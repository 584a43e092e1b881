import doctest
from math import inf, nan

import numpy as np
import pytest
from scipy.optimize import Bounds

from benchmarks.paper_functions import FUNCTIONS
from rea_sim import StudyError, minimize

each_algorithm = pytest.mark.parametrize("algorithm", ["rea", "sga", "guided-rea"])
SQUARE = [(-5, 5), (-5, 5)]


def sphere(x):
    return ((x - 2) ** 2).sum()


class Spy:
    def __init__(self, function):
        self.function, self.designs = function, []

    def __call__(self, x):
        self.designs.append(tuple(x))
        value = self.function(x)
        x[:] = nan  # as a careless function might
        return value


def test_the_examples_in_the_docstring_hold():
    (examples,) = doctest.DocTestFinder().find(minimize, globs={})
    assert doctest.DocTestRunner().run(examples) == (0, 5)


@each_algorithm
def test_each_callable_is_called_once_for_each_design(algorithm):
    spies = Spy(sphere), Spy(lambda x: [x[0], 9 - x[1]]), Spy(lambda x: x[0] - x[1])
    result = minimize(spies[0], SQUARE, *spies[1:], [True, True], algorithm, 37, x0=[1, 1])
    assert spies[0].designs == spies[1].designs == spies[2].designs
    assert len(spies[0].designs) == len(set(spies[0].designs)) == result.nfev == 37
    assert spies[0].designs[0] == (1, 1)
    assert result.feasible is True
    assert result.fun == sphere(result.x) == min(sphere(np.array(x)) for x in spies[0].designs if x[0] == x[1] >= 0)


@each_algorithm
def test_a_discrete_space_is_exhausted_and_the_search_stops(algorithm):
    result = minimize(sphere, [(-0.5, 3.5), (0, 3), (1, 1)], integrality=[1, 1, 0], algorithm=algorithm)
    assert (result.x.tolist(), result.fun, result.nfev) == ([2, 2, 1], 1, 16)


@each_algorithm
@pytest.mark.parametrize("budget", [1, 2, 11])
def test_a_tiny_budget_is_not_exceeded(algorithm, budget):
    assert minimize(sphere, SQUARE, algorithm=algorithm, budget=budget).nfev == budget


def test_the_budget_is_300_or_what_the_epochs_imply():
    assert minimize(sphere, SQUARE, algorithm="rea").nfev == 300
    assert minimize(sphere, SQUARE, population=10, epochs=200).nfev == 1801
    assert minimize(sphere, SQUARE, epochs=200, budget=50).nfev == 50


def test_the_seed_decides_the_search_and_the_first_design_is_not_the_centre():
    first, again, other = (minimize(sphere, Bounds([-5, -5], 5), budget=1, seed=seed).x for seed in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()
    assert np.all(first != 0)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-5])
def test_an_equality_is_met_at_the_users_tolerance(tolerance):
    c7 = FUNCTIONS["c7"]
    result = minimize(c7.objective, c7.bounds, equalities=c7.equalities, epochs=1000, tolerance=tolerance)
    assert result.feasible
    assert abs(c7.equalities(result.x)) <= tolerance
    assert result.fun == pytest.approx(0.75 - tolerance, abs=0.01)


def test_a_small_violation_of_an_equality_is_not_feasible():
    result = minimize(sphere, SQUARE, equalities=lambda x: x[0] ** 2 + 0.002, algorithm="rea")
    assert result.feasible is False
    assert result.x[0] == pytest.approx(0, abs=0.05)


@each_algorithm
@pytest.mark.parametrize("bad", [nan, inf, -inf])
def test_a_failed_design_is_never_the_best(algorithm, bad):
    result = minimize(
        lambda x: bad if x[0] > 1 else sphere(x),
        SQUARE,
        lambda x: bad if x[1] > 1 else [1, 1],
        algorithm=algorithm,
        budget=30,
        x0=[2, 2],
    )
    assert np.all(result.x <= 1)
    assert (result.fun, result.feasible, result.nfev) == (sphere(result.x), True, 30)


def test_if_every_design_fails_there_is_no_number():
    result = minimize(lambda x: nan, SQUARE, budget=20)
    assert np.isnan([*result.x, result.fun]).all()
    assert (result.feasible, result.nfev) == (False, 20)


def test_the_users_exception_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        minimize(lambda x: 1 / 0, SQUARE)


@pytest.mark.parametrize("algorithm", ["rea", "sga"])
def test_two_objectives_give_a_feasible_front(algorithm):
    def costs(x):
        return sphere(x), sphere(x + 2)

    result = minimize(costs, SQUARE, lambda x: x[0] - 0.5, algorithm=algorithm, budget=1000)
    np.testing.assert_array_equal(result.fun, [costs(x) for x in result.x])
    assert len(result.x) > 20
    assert result.x[:, 0].min() >= 0.5
    assert np.all(np.diff(result.fun, axis=0) * [1, -1] > 0)
    assert np.median(np.sqrt(result.fun).sum(axis=1)) < 1.05 * 8**0.5  # the line between the two optima


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"fun": None}, "fun: must be one function"),
        ({"fun": lambda x: None}, "result of fun: expected real numbers"),
        ({"fun": lambda x: "3"}, "result of fun: expected real numbers"),
        ({"fun": lambda x: 1j}, "result of fun: expected real numbers"),
        ({"fun": lambda x: [1, 2, 3, 4]}, "not 4"),
        ({"constraints": [{"type": "ineq", "fun": sphere}]}, "constraints: must be one function"),
        ({"constraints": lambda x: x[0] >= 2}, "not True or False"),
        ({"equalities": lambda x: [x[0] == 2]}, "not True or False"),
        ({"constraints": lambda x: [1] * (1 + (x[0] > 0))}, r"constraints: returned \d values"),
        ({"bounds": (0, 1)}, "pair for each variable"),
        ({"bounds": []}, "pair for each variable"),
        ({"bounds": [(0, 1), (0,)]}, "bounds: expected real numbers"),
        ({"bounds": [(0, None)]}, "bounds: expected real numbers"),
        ({"bounds": [(0, inf)]}, "must be finite"),
        ({"bounds": [(0, 1), (2, 1)]}, r"bounds\[1\]: min 2 is above max 1"),
        ({"bounds": [(0.2, 0.8)], "integrality": True}, "no integer"),
        ({"integrality": [True] * 3}, "integrality: expected one value or a flat list of 2"),
        ({"x0": [0]}, "x0: expected a flat list of 2 values"),
        ({"x0": [0, 6]}, r"x0\[1\]: 6 is outside"),
        ({"algorithm": "ga"}, 'no algorithm "ga"'),
        ({"budget": 0}, "budget: must be an integer"),
        ({"budget": 2.5}, "budget: must be an integer"),
        ({"seed": -1}, "seed: must be an integer"),
        ({"population": 1}, "population: must be an integer of at least 2"),
        ({"a2": 0}, "a2: must be a positive number"),
        ({"tolerance": -1}, "tolerance: must be finite and not negative"),
        ({"equalities": sphere, "tolerance": [1, 2]}, "tolerance: expected one value"),
    ],
)
def test_an_invalid_argument_is_named(wrong, message):
    with pytest.raises(StudyError, match=message):
        minimize(**{"fun": sphere, "bounds": SQUARE, "algorithm": "rea"} | wrong)
