"""Rank-based constraint handling: designs are put in order, and no objective is ever penalised."""

import numpy as np
from numpy.typing import NDArray

from rea_sim.search.base import Flags, Floats, Outcomes

Ranks = NDArray[np.intp]


def compute_violations(outcomes: Outcomes, tolerances: Floats) -> Floats:
    """Return each design's violation of each constraint, (k, i + e): 0 if satisfied, NaN if unknown."""
    excess = np.concatenate([-outcomes.inequalities, abs(outcomes.equalities) - tolerances], axis=1)
    return np.asarray(np.maximum(excess, 0.0))


def is_feasible(outcomes: Outcomes, tolerances: Floats) -> Flags:
    """Return whether each design was run and satisfies every constraint."""
    satisfied = (compute_violations(outcomes, tolerances) == 0).all(axis=1)
    return np.asarray(satisfied & np.isfinite(outcomes.objectives).all(axis=1))


def rank_designs(outcomes: Outcomes, tolerances: Floats) -> Ranks:
    """Return each design's rank, from 0 for the best. Equal designs have the same rank.

    Feasible designs come first, by objective. Infeasible ones follow, by the sum of their violation ranks for
    each constraint, which is independent of units. Then come the designs that violate a known constraint and
    were not run, in the same order, and last the failures.
    """
    violations = compute_violations(outcomes, tolerances)
    objectives = outcomes.objectives
    succeeded = np.asarray(np.isfinite(objectives).all(axis=1))
    violation_rank = np.zeros(len(succeeded), dtype=np.intp)
    if violations.any():  # true of NaN too
        succeeded &= ~np.isnan(violations).any(axis=1)
        violation_rank = _rank_columns(np.fmax(violations, 0.0)).sum(axis=1)
    if succeeded.all():
        return _compute_dense_ranks(*_compute_sort_keys(objectives, violation_rank == 0), violation_rank)
    group = np.where(succeeded, 0, np.where((violations > 0).any(axis=1), 1, 2))
    objectives = np.where(succeeded[:, None], objectives, 0.0)
    return _compute_dense_ranks(
        *_compute_sort_keys(objectives, succeeded & (violation_rank == 0)), violation_rank, group
    )


def is_non_dominated(objectives: Floats) -> Flags:
    """Return whether each row of ``objectives`` is on the Pareto front. Of equal rows, only the first is."""
    import moocore

    return np.asarray(moocore.is_nondominated(objectives))


def compute_crowding_distances(front: Floats) -> Floats:
    """Return the crowding distance of each point of ``front`` (Deb et al. 2002); infinite at its ends."""
    distances = np.zeros(len(front))
    for values in front.T:
        order = np.argsort(values, kind="stable")
        ordered = values[order]
        if ordered[-1] > ordered[0]:
            distances[order[1:-1]] += (ordered[2:] - ordered[:-2]) / (ordered[-1] - ordered[0])
            distances[order[[0, -1]]] = np.inf
    return distances


def _compute_sort_keys(objectives: Floats, feasible: Flags) -> list[Floats]:
    """Return the sort keys, primary key last: the objective, or crowding distance and Pareto rank."""
    if objectives.shape[1] == 1:
        return [objectives[:, 0]]
    import moocore

    pareto_rank, distances = np.zeros((2, len(objectives)))
    if feasible.any():
        pareto_rank[feasible] = moocore.pareto_rank(objectives[feasible])
    for value in np.unique(pareto_rank[feasible]):
        front = feasible & (pareto_rank == value)
        distances[front] = compute_crowding_distances(objectives[front])
    return [-distances, pareto_rank]


def _rank_columns(values: Floats) -> Ranks:
    """Return each violation's rank, from 1, within its column; 0 where there is no violation."""
    values = values[:, values.any(axis=0)]
    order, columns = values.argsort(axis=0), np.arange(values.shape[1])
    ordered = values[order, columns]
    first = np.zeros(values.shape, dtype=np.intp)
    first[1:] = np.where(ordered[1:] > ordered[:-1], np.arange(1, len(values))[:, None], 0)  # ties share
    smaller = np.empty_like(first)
    smaller[order, columns] = np.maximum.accumulate(first, axis=0)
    violations = values > 0
    return np.where(violations, smaller + 1 - (len(values) - violations.sum(axis=0)), 0)


def _compute_dense_ranks(*keys: Floats | Ranks) -> Ranks:
    """Return dense ranks from 0 by the sort ``keys``, primary key last."""
    table = np.array(keys)
    order = np.lexsort(table)
    ordered = table[:, order]
    dense_ranks = np.zeros(order.size, dtype=np.intp)
    dense_ranks[order[1:]] = (ordered[:, 1:] != ordered[:, :-1]).any(axis=0).cumsum()
    return dense_ranks
