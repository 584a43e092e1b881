"""The REA and the SGA, through the ask-and-tell interface."""

import numpy as np
import pytest

from rea_sim.errors import StudyError
from rea_sim.search.algorithms import compute_default_budget, make_search, resolve_algorithm
from rea_sim.search.base import MAX_IDLE_PROPOSALS, Outcomes, SearchConfig, SearchProblem, Space
from rea_sim.search.evolution.sga import BinaryCode

both = pytest.mark.parametrize("algorithm", ["rea", "sga"])
BOX = Space(np.full(3, -5.0), np.full(3, 5.0), np.zeros(3), np.zeros(3, bool))
# Real, stepped, fixed and a choice.
MIXED = Space(np.array([0.0, 1, 7, 0]), np.array([1.0, 3, 7, 4]), np.array([0, 0.25, 0, 1]), np.arange(4) == 3)


def sphere(x):
    return ((x - 2) ** 2).sum()


def run_search(algorithm, space, config, objective=sphere, known=None, replay=()):
    """Tell one row at a time. Return every proposal, and the objective of each charged design."""
    search = make_search(algorithm, SearchProblem(space, 1, int(known is not None)), config)
    proposed, runs, free = [], {}, 0
    while len(batch := search.ask().x):
        assert not len(search.ask())
        for x in batch:
            if len(runs) == config.budget or free == MAX_IDLE_PROPOSALS:
                return np.array(proposed), runs
            x = replay[len(proposed)] if len(proposed) < len(replay) else x
            proposed.append(x)
            slack = np.array([[known(x)] if known else []])
            charged = tuple(x) not in runs and bool(np.all(slack >= 0))
            if charged:
                runs[tuple(x)] = objective(x)
            free = 0 if charged else free + 1
            value = np.array([[runs.get(tuple(x), np.nan)]])
            search.tell([len(proposed) - 1], Outcomes(x[None], value, slack, np.empty((1, 0)), np.array([charged])))
    return np.array(proposed), runs


def test_population_10_and_200_epochs_make_1801_designs():
    proposed, runs = run_search("rea", BOX, SearchConfig(10**6, population=10, epochs=200))
    assert len(proposed) == compute_default_budget("rea", 10, 200) == compute_default_budget("auto", None, 200) == 1801
    assert min(runs.values()) < 1e-6


def test_the_sga_evaluates_all_of_each_generation():
    proposed, _ = run_search("sga", BOX, SearchConfig(10**6, epochs=20))
    assert len(proposed) == compute_default_budget("sga", None, 20) == 2000
    first, last = (np.median([sphere(x) for x in generation]) for generation in (proposed[:100], proposed[-100:]))
    assert last < first / 10


def test_a_budget_gives_the_search_of_the_epochs_that_it_pays_for():
    # In few variables, two offspring may be clipped to one corner, and a repeat costs no budget.
    box = Space(np.full(12, -5.0), np.full(12, 5.0), np.zeros(12), np.zeros(12, bool))
    by_epochs, by_budget = (
        run_search("rea", box, config)[0] for config in (SearchConfig(999, epochs=30), SearchConfig(271))
    )
    np.testing.assert_array_equal(by_epochs, by_budget)


@pytest.mark.parametrize("change", [{"seed": 2}, {"population": 6}, {"a1": 5}, {"a2": 0.5}, {"a3": 5}])
def test_each_setting_changes_the_search(change):
    assert not np.array_equal(
        run_search("rea", BOX, SearchConfig(40))[0], run_search("rea", BOX, SearchConfig(40, **change))[0]
    )


@both
def test_the_baseline_is_first_and_every_design_exists(algorithm):
    start = np.array([0.123456789, 1.5, 7, 2])
    proposed, _ = run_search(algorithm, MIXED, SearchConfig(300, start=start))
    np.testing.assert_array_equal(proposed[0], start)
    np.testing.assert_array_equal(proposed, MIXED.snap_to_grid(proposed))
    np.testing.assert_array_equal(proposed, run_search(algorithm, MIXED, SearchConfig(300, start=start))[0])


def test_the_best_choice_is_found_though_its_neighbours_are_the_worst():
    _, runs = run_search("rea", MIXED, SearchConfig(900), lambda x: x[0] + x[1] + [2, 9, 0, 9, 1][int(x[3])])
    assert min(runs, key=runs.get) == pytest.approx((0, 1, 7, 2), abs=0.01)


@both
def test_repeats_leave_no_budget_unspent(algorithm):
    grid = Space(np.zeros(3), np.full(3, 6.0), np.ones(3), np.zeros(3, bool))
    _, runs = run_search(algorithm, grid, SearchConfig(200, population=10))
    assert len(runs) == 200
    assert min(runs.values()) <= {"rea": 0, "sga": 1}[algorithm]  # in binary, 1 and 2 are two bits apart


def test_skipped_designs_do_not_stall_the_search():
    _, runs = run_search("rea", BOX, SearchConfig(200), known=lambda x: 0.3 - np.linalg.norm(x + 3))
    assert min(runs.values()) == pytest.approx((75**0.5 - 0.3) ** 2, abs=0.5)


def test_the_budget_is_spent_even_if_nearly_every_design_is_skipped():
    _, runs = run_search("rea", BOX, SearchConfig(60), known=lambda x: 1e-4 - abs(x.sum() - 3))
    assert len(runs) == 60


@both
def test_the_search_leaves_a_failing_region(algorithm):
    def fail_below_threshold(x):
        return sphere(x) if x[0] > 1 else np.nan

    plans = [SearchConfig(600, seed, population=20) for seed in range(5)]
    values = np.array([list(run_search(algorithm, BOX, config, fail_below_threshold)[1].values()) for config in plans])
    assert np.isnan(values[:, -100:]).mean() < 0.25
    assert np.median(np.nanmin(values, axis=1)) < 1  # now and then the SGA converges too early


@both
def test_replayed_designs_replace_the_proposed_designs(algorithm):
    told = np.random.default_rng(1).uniform(-4.1, -3.9, (10, 3))
    proposed, _ = run_search(algorithm, BOX, SearchConfig(190, population=10, a1=1), replay=told)
    np.testing.assert_allclose(np.median(proposed[10:19], axis=0), -4, atol=0.5)


@both
def test_a_space_of_one_design_is_no_error(algorithm):
    point = Space(np.ones(2), np.ones(2), np.array([0.0, 1]), np.zeros(2, bool))
    assert run_search(algorithm, point, SearchConfig(50, population=3, epochs=4))[1] == {(1, 1): 2}


def test_every_value_has_a_binary_code_and_every_code_a_value():
    code = BinaryCode(MIXED)
    x = np.array(
        [[real, step, 7, choice] for real in (0, 1) for step in np.arange(1, 3.1, 0.25) for choice in range(5)]
    )
    strings = code.encode(x)
    assert strings.shape[1] == 16 + 4 + 0 + 3
    np.testing.assert_allclose(code.decode(strings), x)
    np.testing.assert_allclose(code.decode(np.ones((1, 23), bool)), [MIXED.upper])


@pytest.mark.parametrize(
    ("config", "name"),
    [(SearchConfig(3000), "guided-rea"), (SearchConfig(3001), "rea"), (SearchConfig(91, epochs=10), "rea")],
)
def test_auto_is_guided_at_a_simulators_budget(config, name):
    assert resolve_algorithm("auto", config) == name
    assert resolve_algorithm("sga", config) == "sga"


def test_an_unknown_algorithm_suggests_a_known_one():
    with pytest.raises(StudyError, match='Did you mean "guided-rea"'):
        resolve_algorithm("guided_rea", SearchConfig(1))
