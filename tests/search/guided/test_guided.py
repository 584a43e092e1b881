"""guided-rea on functions that resemble building models. Each problem has a known optimum."""

from collections import deque

import numpy as np
import pytest

from rea_sim import minimize
from rea_sim.search.base import Outcomes, SearchConfig, SearchProblem, Space
from rea_sim.search.guided.search import GuidedRea

BEST = np.array([1.3, -2.1, 0.7, 3.2])
BOX = [(-5, 5)] * 4


def sphere(x):
    return float(np.array([1, 3, 10, 30]) @ (x[:4] - BEST) ** 2)


def create_space(lower, upper, step=0, choice=False):
    lower = np.array(lower, float)
    return Space(lower, *(np.broadcast_to(v, lower.shape) for v in (1.0 * np.array(upper), step, choice)))


def evaluate_designs(function, x, known=None):
    slacks = known(x)[0] if known else np.empty((len(x), 0))
    values = np.array([[function(row)] for row in x])
    return Outcomes(x, values, slacks, np.empty((len(x), 0)), np.ones(len(x), bool))


def run_search(problem, config, function):
    """Return the proposed designs in order, and the maximum number outstanding."""
    search, outstanding, designs, most = GuidedRea(problem, config), deque(), [], 0
    while len(designs) < config.budget:
        outstanding.extend(search.ask().x)
        if not outstanding:
            break
        most = max(most, len(outstanding))
        designs.append(outstanding.popleft())
        search.tell([len(designs) - 1], evaluate_designs(function, designs[-1][None], problem.known))
    return np.array(designs), most


@pytest.mark.parametrize(
    ("function", "budget", "within"),
    [
        (sphere, 40, 1e-6),
        (lambda x: 1e12 + 1e9 * sphere(x), 40, 1e-3),
        (lambda x: 1e-12 * sphere(x), 40, 1e-6),
        (lambda x: np.exp(sphere(x) / 40), 80, 0.01),
        (lambda x: np.floor(sphere(x)), 80, 1),
        (lambda x: sphere(x) + 0.2 * np.sin(997 * x.sum()), 80, 0.5),
        (lambda x: np.nan if x[0] > 1.5 or x[1] + x[3] < 0 else sphere(x), 80, 0.01),
    ],
    ids=["smooth", "huge", "tiny", "steep", "plateaus", "ripple", "failing"],
)
def test_it_finds_the_minimum(function, budget, within):
    assert sphere(minimize(function, BOX, budget=budget).x) < within


def test_variables_that_do_not_matter_do_not_hide_those_that_do():
    assert minimize(sphere, BOX * 10, budget=160).fun < 0.1


def test_it_leaves_a_local_minimum():
    def multimodal(x):
        return -np.exp(-(x @ x)) - 2 * np.exp(-((x - [3.5, -3]) ** 2).sum() / 1.5)

    assert minimize(multimodal, [(-5, 5)] * 2, budget=160, x0=[0, 0]).fun == pytest.approx(-2, abs=1e-3)


def test_an_optimum_on_a_constraint_is_reached_from_the_feasible_side():
    found = minimize(np.sum, BOX, constraints=lambda x: 4 - x @ x, budget=60)
    assert found.feasible and found.fun == pytest.approx(-4, abs=1e-3)


def test_integers_and_choices_are_searched_as_they_are():
    def cost(x):
        return [4, 0.5, 7, 0, 3][int(x[0])] + (x[1] - 7) ** 2 + (x[2] - 0.2 * x[0]) ** 2

    mixed = create_space([0, 0, -1], [4, 20, 1], [1, 1, 0], [True, False, False])
    designs, _ = run_search(SearchProblem(mixed), SearchConfig(60), cost)
    assert (designs[:, :2] % 1 == 0).all()
    assert min(designs, key=cost) == pytest.approx([3, 7, 0.6], abs=0.05)


@pytest.mark.parametrize("workers", [1, 4])
def test_it_exhausts_a_discrete_space_within_a_known_constraint_and_stops(workers):
    def known(x):
        return 5 - x.sum(1, keepdims=True), np.empty((len(x), 0))

    designs, _ = run_search(
        SearchProblem(create_space([0, 0], 5, 1), 1, 1, known=known),
        SearchConfig(100, workers=workers),
        np.sum,
    )
    assert sorted(map(tuple, designs)) == [(a, b) for a in range(6) for b in range(6 - a)]


def test_earlier_runs_replace_the_initial_design_and_are_not_proposed_again():
    box = create_space([-5] * 4, 5, 0.1)
    earlier = evaluate_designs(sphere, box.snap_to_grid(np.random.default_rng(1).uniform(-5, 5, (30, 4))))
    designs, _ = run_search(SearchProblem(box), SearchConfig(12, earlier=earlier), sphere)
    assert len(np.unique(np.vstack([designs, earlier.x]).round(6), axis=0)) == 42
    assert min(map(sphere, designs)) < 1e-9


def test_many_workers_get_distinct_designs_ahead_of_their_results_and_the_same_each_time():
    (first, most), (second, _) = (
        run_search(SearchProblem(create_space([-5] * 4, 5)), SearchConfig(70, workers=8), sphere) for _ in range(2)
    )
    assert most == 8 and (first == second).all() and len(np.unique(first, axis=0)) == 70
    assert min(map(sphere, first)) < 1e-3


def test_a_constant_objective_and_a_fixed_variable_are_handled():
    found = minimize(lambda x: 7.0, [(0, 1), (2, 2), (0, 1)], budget=40)
    assert (found.fun, found.nfev, found.x[1]) == (7, 40, 2)


@pytest.mark.parametrize("objectives", [2, 3])
def test_a_front_is_spread_between_the_optima_of_its_objectives(objectives):
    corners = np.eye(4)[:objectives]
    found = minimize(lambda x: ((x - corners) ** 2).sum(1), [(-2, 2)] * 4, budget=70)
    assert len(found.x) >= 20
    assert found.fun.min(0).max() < 0.05
    assert np.median(abs(found.x[:, :objectives].sum(1) - 1)) < 0.05


def test_the_ends_of_a_front_are_reached_where_a_constraint_cuts_one_off():
    def costs(x):
        return np.log(np.cosh(x - 1)).sum(), 1000 * ((x + 1) ** 2).sum()

    found = minimize(costs, [(-2, 2)] * 3, constraints=lambda x: x.sum(), budget=50)
    assert found.fun[:, 0].min() < 0.03  # of 1.3 at the other end
    assert found.fun[:, 1].min() == pytest.approx(3000, abs=5)


def test_choices_alone_are_searched():
    costs = np.random.default_rng(1).random((4, 5))

    def cost(x):
        return costs[range(4), x.astype(int)].sum()

    designs, _ = run_search(SearchProblem(create_space([0] * 4, 4, 1, True)), SearchConfig(45), cost)
    assert min(map(cost, designs)) == pytest.approx(costs.min(1).sum())


RESULTS = [
    lambda value: value,
    lambda value: np.floor(3 * value),
    lambda value: 1e200 * value,
    lambda value: 0 * value,
    lambda value: np.where(value > 0.5, np.nan, value),
    lambda value: np.nan * value,
]


def sample_space(rng, alike):
    """Up to five variables, each fixed, stepped, a choice or continuous."""
    n = rng.integers(1, 6)
    kinds = np.broadcast_to(rng.choice(["fixed", "stepped", "choice", "continuous"], 1 if alike else n), n)
    lower = np.where(kinds == "choice", 0, rng.integers(-999, 999, n))
    upper = np.where(kinds == "fixed", lower, lower + rng.integers(1, 5, n))
    step = np.select([kinds == "stepped", kinds == "choice"], [0.25, 1.0])
    return create_space(lower, upper, step, kinds == "choice")


def count_admissible(box, known):
    """For a constraint that is loosest at the lower bounds."""
    axes = [
        np.arange(low, high + 0.1, step) if step else [low]
        for low, high, step in zip(box.lower, box.upper, box.step, strict=True)
    ]
    grid = np.stack(np.meshgrid(*axes), -1).reshape(-1, len(axes))
    count = (known(grid)[0] >= 0).sum()
    return np.inf if count and box.size == np.inf else count


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(36))
def test_any_space_and_any_results_give_distinct_designs_that_exist(seed):
    rng = np.random.default_rng(seed)
    box = sample_space(rng, alike=seed % 3 == 0)
    n, lower = len(box.lower), box.lower
    aims, has_known = rng.random((rng.integers(1, 4), n)), rng.random() < 0.5

    def known(x):
        return 0.3 * n - ((x - lower) / 4).sum(1, keepdims=True) - 0.4, np.empty((len(x), 0))

    available = count_admissible(box, known) if has_known else box.size
    problem = SearchProblem(box, len(aims), 1, known=known if has_known else None)
    search, outstanding, seen = GuidedRea(problem, SearchConfig(16, seed, rng.choice([1, 3]))), deque(), set()
    while len(seen) < 16:
        outstanding.extend(search.ask().x)
        if not outstanding:
            break
        x = outstanding.popleft()[None]
        assert (box.snap_to_grid(x) == x).all() and x.tobytes() not in seen
        if has_known and available:
            assert known(x)[0] >= 0
        values = RESULTS[seed // 6]((((x - lower) / 4 - aims) ** 2).sum(1))
        search.tell([len(seen)], Outcomes(x, values[None], *known(x), np.ones(1, bool)))
        seen.add(x.tobytes())
    # If no design is feasible, one is still proposed, so that the violated constraint is reported.
    assert len(seen) == np.clip(available, 1, 16)
