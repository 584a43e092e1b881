from math import nan

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rea_sim.search.base import Outcomes
from rea_sim.search.evolution import ranking

NONE = np.empty(0)


def create_outcomes(objectives, inequalities=(), equalities=()):
    count = len(objectives)
    tables = (np.array(part, float).reshape(count, -1) for part in (objectives, inequalities, equalities))
    return Outcomes(np.zeros((count, 1)), *tables, np.ones(count, bool))


def test_equal_designs_share_a_rank():
    assert ranking.rank_designs(create_outcomes([5, 1, 5, 7]), NONE).tolist() == [1, 0, 1, 2]


def test_no_objective_compensates_for_a_violation():
    assert ranking.rank_designs(create_outcomes([-1e30, 1e30, 0], [-1e-12, 0, 3]), NONE).tolist() == [2, 1, 0]


def test_violations_are_summed_as_ranks_and_not_as_values():
    designs = create_outcomes([0, 0, 0], [[-2e6, 0], [-1e6, -0.2], [-3e6, -0.1]])
    assert ranking.rank_designs(designs, NONE).tolist() == [0, 1, 2]


@given(st.lists(st.tuples(*[st.integers(-3, 3)] * 3), min_size=1, max_size=12))
def test_a_constraints_unit_changes_nothing(rows):
    table = np.array(rows)
    plain, scaled = (create_outcomes(table[:, 0], table[:, 1:] * unit) for unit in ([1, 1], [1e9, 1e-9]))
    assert ranking.rank_designs(plain, NONE).tolist() == ranking.rank_designs(scaled, NONE).tolist()


def test_the_infeasible_come_before_the_skipped_and_those_before_failures():
    designs = create_outcomes([nan, nan, nan, 9, 9], [[1, nan], [-2, nan], [-1, nan], [1, -99], [1, 1]])
    assert ranking.rank_designs(designs, NONE).tolist() == [4, 3, 2, 1, 0]
    assert ranking.is_feasible(designs, NONE).tolist() == [False] * 4 + [True]


def test_an_equality_holds_within_its_own_tolerance():
    designs = create_outcomes([1, 2, 3], equalities=[[0.2, 0], [-0.1, 5], [0, -6]])
    assert ranking.is_feasible(designs, np.array([0.1, 5])).tolist() == [False, True, False]


def test_several_objectives_rank_by_front_and_then_by_crowding_distance():
    designs = create_outcomes([[0, 10], [1, 9], [5, 5], [10, 0], [6, 6], [nan, nan], [-1, -1]], [0] * 6 + [-1])
    assert ranking.rank_designs(designs, NONE).tolist() == [0, 2, 1, 0, 3, 5, 4]
