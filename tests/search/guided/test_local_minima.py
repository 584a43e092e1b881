"""Objectives that smooth surrogates model badly: plateaus, abrupt changes of gradient, and local minima."""

import numpy as np
import pytest

from rea_sim import minimize
from rea_sim.search.base import Outcomes, SearchProblem, Space
from rea_sim.search.guided.archive import Archive
from rea_sim.search.guided.known_constraints import KnownConstraints
from rea_sim.search.guided.pattern_search import PatternSearch
from rea_sim.search.guided.restarts import Restarts
from rea_sim.search.guided.unit_cube import UnitCube

BEST = np.array([1.3, -2.1, 0.7, 3.2])
BOX = [(-5, 5)] * 4


class FunctionArchive:
    """An archive of one function's runs in the unit cube."""

    def __init__(self, function, points, step=0.0):
        n = len(points[0])
        space = Space(np.zeros(n), np.ones(n), np.full(n, step), np.zeros(n, bool))
        self.function, self.archive = function, Archive(SearchProblem(space), UnitCube(space))
        self.known = KnownConstraints(self.archive, np.random.default_rng(1))
        for point in points:
            self.evaluate_point(np.array(point, float))

    def evaluate_point(self, point):
        nothing, value = np.empty((1, 0)), np.array([[self.function(point)]], float)
        self.archive.add_outcomes(Outcomes(point[None], value, nothing, nothing, np.ones(1, bool)), np.zeros(1, bool))
        return len(self.archive) - 1

    def evaluate_step(self, step):
        step.record_result(self.evaluate_point(step.point))

    @property
    def best(self):
        return self.archive.order[0]


def test_a_tie_in_a_variable_of_no_effect_is_no_plateau():
    runs = FunctionArchive(lambda u: np.floor(4 * u[0]), [(0.3, 0.2), (0.3, 0.5), (0.3, 0.8)])
    assert not runs.archive.is_on_plateau(0)
    runs.evaluate_point(np.array([0.4, 0.2]))
    assert runs.archive.is_on_plateau(0)


def test_pattern_steps_minimise_a_steep_penalty():
    optimum = np.array([0.3, 0.6, 0.5])
    runs = FunctionArchive(lambda u: np.where(u > optimum, 1e4, 1) @ (u - optimum) ** 2, [(0.1, 0.3, 0.2)])
    search = PatternSearch(runs.archive, runs.known, radius=0.1)
    for _ in range(80):
        runs.evaluate_step(search.propose_step(runs.best))
    assert runs.archive.points[runs.best] == pytest.approx(optimum, abs=2e-3)


def test_pattern_steps_stay_on_the_grid_and_end_where_no_neighbour_is_new():
    runs = FunctionArchive(lambda u: abs(u - [0.75, 1]).sum(), [(0, 0)], step=0.25)
    search = PatternSearch(runs.archive, runs.known, radius=0.01)
    while (step := search.propose_step(runs.best)) is not None:
        assert (step.point * 4 % 1 == 0).all()
        runs.evaluate_step(step)
    assert runs.archive.points[runs.best].tolist() == [0.75, 1]


@pytest.mark.parametrize(("other_floor", "descends"), [(np.inf, False), (0.01, True)])
def test_a_restart_starts_only_if_the_convexity_test_fails(other_floor, descends):
    def two_spheres(u):
        return min((u - 0.2) @ (u - 0.2), other_floor + (u - 0.8) @ (u - 0.8))

    runs = FunctionArchive(two_spheres, [(0.2, 0.2), (0.25, 0.2), (0.2, 0.25), (0.9, 0.8)])
    restarts = Restarts(runs.archive, runs.known, np.random.default_rng(1))
    test = restarts.propose_step()
    assert test.point == pytest.approx([0.55, 0.5])
    runs.evaluate_step(test)
    assert (restarts.region is not None) == descends == (restarts.escape_weight == 1)


def test_it_finds_the_minimum_of_a_mostly_constant_objective():
    assert minimize(lambda x: min((x - BEST) @ (x - BEST), 9), BOX, budget=90).fun < 1e-3


def test_it_minimises_an_asymmetric_quadratic():
    assert minimize(lambda x: np.where(x > BEST, 1000, 1) @ (x - BEST) ** 2, BOX, budget=120).fun < 0.01


def test_noise_does_not_keep_it_in_the_wrong_basin_of_an_orientation():
    def energy(x):
        """A rotation by pi swaps the two windows. The global minimum is at -pi / 2."""
        sun = np.sin(x[0]) * np.array([1, -1])
        windows = ((x[1:] - 0.5 - 0.4 * sun) ** 2).sum()
        return np.cos(2 * x[0]) / 2 + 0.05 * sun[0] + 3 * windows + 0.005 * np.sin(700 * x.sum())

    box, wrong = [(-np.pi, np.pi), (0, 1), (0, 1)], [np.pi / 2, 0.9, 0.1]
    found = [minimize(energy, box, budget=75, x0=wrong, seed=seed).x[0] for seed in (1, 2, 3)]
    assert found == pytest.approx([-np.pi / 2] * 3, abs=0.2)
