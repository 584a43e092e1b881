import math

import numpy as np
import pytest

from rea_sim.search.base import Space
from rea_sim.search.evolution import operators


def create_space(lower, upper, step=0, choice=False):
    size = len(lower)
    return Space(np.array(lower, float), np.array(upper, float), np.full(size, step, float), np.full(size, choice))


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_recombination_is_uniform_on_the_line_between_two_different_parents(rng):
    parents = np.array([[0.0, 10.0], [1.0, 30.0]])
    x = operators.apply_arithmetic_recombination(parents, 4000, create_space([0, 0], [1, 30]), rng)
    np.testing.assert_allclose(x[:, 1], 10 + 20 * x[:, 0])
    np.testing.assert_allclose(np.quantile(x[:, 0], [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.03)


def test_a_choice_is_copied_from_a_parent(rng):
    x = operators.apply_arithmetic_recombination(np.array([[0.0], [4.0]]), 200, create_space([0], [4], 1, True), rng)
    assert set(x.flat) == {0, 4}


def test_mutation_is_cauchy_with_each_variables_own_scale(rng):
    x = operators.apply_cauchy_mutation(
        np.zeros((20000, 2)), np.array([1.0, 5.0]), create_space([-1e9] * 2, [1e9] * 2), rng
    )
    np.testing.assert_allclose(np.median(abs(x), axis=0), [1, 5], rtol=0.05)
    assert np.mean(abs(x[:, 0]) > 10) == pytest.approx(1 - 2 * math.atan(10) / math.pi, rel=0.1)


def test_a_mutated_choice_favours_no_neighbour(rng):
    x = operators.apply_cauchy_mutation(np.zeros((20000, 1)), np.array([0.2]), create_space([0], [4], 1, True), rng)
    counts = np.bincount(x[:, 0].astype(int))
    assert counts[0] > 10000
    np.testing.assert_allclose(counts[1:], counts[1:].mean(), rtol=0.1)


def test_the_strategy_parameter_is_equation_3():
    sigma = operators.compute_strategy_parameter(create_space([0, 5], [60, 5]), e=52, e_max=200, a1=2, a2=0.25, a3=20)
    np.testing.assert_allclose(sigma, [3 / math.e, 0])


@pytest.mark.parametrize(("n_pop", "q"), [(2, 1), (5, 3), (10, 5), (20, 10), (800, 10)])
def test_the_number_of_opponents_is_equation_4(n_pop, q):
    assert operators.count_opponents(n_pop) == q


def test_a_tournament_always_keeps_the_elite_and_sometimes_a_weak_design(rng):
    ranks = np.arange(19)[::-1]
    rounds = np.array([operators.select_by_tournament(ranks, 10, rng) for _ in range(200)])
    assert set(rounds[:, 0]) == {18}
    assert all(len(set(winners)) == 10 for winners in rounds)
    assert 0.05 < np.mean(ranks[rounds] >= 10) < 0.3


def test_random_designs_reach_the_ends_of_a_grid_as_often_as_its_middle(rng):
    x = operators.sample_designs(create_space([1], [3], 1), 6000, rng)
    np.testing.assert_allclose(np.bincount(x[:, 0].astype(int))[1:], 2000, rtol=0.08)
