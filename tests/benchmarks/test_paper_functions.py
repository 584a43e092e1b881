import numpy as np
import pytest

from benchmarks.paper_functions import FUNCTIONS

each_function = pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)


@each_function
def test_the_printed_point_gives_the_printed_optimum(function):
    assert function.objective(function.best_x) == pytest.approx(function.best, rel=5e-6, abs=1e-12)
    assert np.all((function.lower <= function.best_x) & (function.best_x <= function.upper))


@pytest.mark.parametrize(
    ("name", "count", "active"),
    [("c1", 9, 6), ("c2", 6, 2), ("c3", 2, 2), ("c4", 8, 6), ("c5", 4, 2), ("c6", 6, 6)],
)
def test_the_printed_point_is_feasible_and_on_its_active_constraints(name, count, active):
    slack = FUNCTIONS[name].inequalities(FUNCTIONS[name].best_x)
    rounding = 1 if name == "c6" else 1e-3  # the terms of c6 are of the order of a million
    assert slack.shape == (count,)
    assert slack.min() > -1e-3
    assert np.sum(slack < rounding) == active


def test_the_printed_point_of_c7_is_on_its_curve():
    assert FUNCTIONS["c7"].equalities(FUNCTIONS["c7"].best_x) == pytest.approx([0], abs=1e-5)


@each_function
def test_rows_give_what_single_designs_give(function):
    x = np.random.default_rng(1).uniform(function.lower, function.upper, (3, function.lower.size))
    for formula in filter(None, (function.objective, function.inequalities, function.equalities)):
        np.testing.assert_allclose(formula(x), [formula(row) for row in x])


@each_function
def test_a_moved_optimum_keeps_its_value_and_is_off_centre(function):
    moved = function.moved(seed=3)
    relative_position = (moved.best_x - moved.lower) / (moved.upper - moved.lower)
    assert moved.objective(moved.best_x) == pytest.approx(function.best, rel=5e-6, abs=1e-9)
    assert 0.1 <= abs(relative_position - 0.5).max() <= 0.5
