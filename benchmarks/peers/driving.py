"""Driving guided-rea as a study does, to measure what ``minimize`` lacks: workers and warm starts."""

import statistics
import time
from collections import deque
from dataclasses import replace

import numpy as np

from benchmarks import paper_functions as paper
from benchmarks.peers.case import Case
from benchmarks.peers.optimisers import create_optuna_study, run_optimiser
from rea_sim.search.base import Outcomes, SearchConfig, SearchProblem, Space
from rea_sim.search.guided.search import GuidedRea

_TIMED_PROPOSAL_COUNT = 20  # proposals


def _evaluate_outcomes(case: Case, x: np.ndarray) -> Outcomes:
    slacks = np.array([case.inequalities(row) if case.inequalities else [] for row in x])
    objectives = np.array([[case.objective(row)] for row in x])
    return Outcomes(x, objectives, slacks, np.empty((len(x), 0)), np.ones(len(x), bool))


def _generate_call_values(case: Case, plan: SearchConfig):
    """Yield the value of each call; infinity if it is infeasible or failed."""
    space = Space(case.lower, case.upper, case.integers * 1.0, np.zeros(case.n, bool))
    count = _evaluate_outcomes(case, case.upper[None]).inequalities.shape[1]
    search, outstanding = GuidedRea(SearchProblem(space, 1, count), plan), deque()
    for number in range(plan.budget):
        outstanding.extend(search.ask().x)
        outcomes = _evaluate_outcomes(case, outstanding.popleft()[None])
        search.tell([number], outcomes)
        value = outcomes.objectives[0, 0]
        yield value if np.isfinite(value) and (outcomes.inequalities >= 0).all() else np.inf


def count_calls_to_serial_result(problem, seeds: int, workers: int) -> tuple[float, float]:
    """Return the median calls that 1 worker and ``workers`` need to reach the median result of 1 worker."""
    cases = {seed: problem(seed) for seed in range(1, seeds + 1)}
    serial = [
        np.fromiter(_generate_call_values(case, SearchConfig(case.budget, seed)), float) for seed, case in cases.items()
    ]

    def count_calls_to_target(values, target):
        return next((call for call, value in enumerate(values, 1) if value <= target), np.inf)

    target = np.median([values.min() for values in serial])
    parallel = [
        _generate_call_values(case, SearchConfig(2 * case.budget, seed, workers)) for seed, case in cases.items()
    ]
    return tuple(np.median([count_calls_to_target(values, target) for values in runs]) for runs in (serial, parallel))


def _build_history(runs: int) -> tuple[Case, Outcomes]:
    function = paper.FUNCTIONS["u4"]
    case = Case(function.objective, function.lower, function.upper, runs + _TIMED_PROPOSAL_COUNT)
    return case, _evaluate_outcomes(case, np.random.default_rng(1).uniform(case.lower, case.upper, (runs, case.n)))


def measure_proposal_seconds(runs: int) -> float:
    """Return the mean proposal time after ``runs`` random runs of Rosenbrock's function in 10 variables."""
    case, history = _build_history(runs)
    calls = _generate_call_values(case, SearchConfig(5 * _TIMED_PROPOSAL_COUNT, earlier=history))
    next(calls)
    started = time.process_time()
    count = len(list(calls))
    return (time.process_time() - started) / count


def measure_peer_proposal_seconds(peer: str, calls: int) -> float:
    """Return the mean proposal time over a complete search of that function, for a ``peer`` without warm starts."""
    case, _ = _build_history(calls)
    run_optimiser(peer, replace(case, budget=_TIMED_PROPOSAL_COUNT), 1)  # so that its imports are not timed
    started = time.process_time()
    run_optimiser(peer, replace(case, budget=calls), 1)
    return (time.process_time() - started) / calls


def measure_optuna_proposal_seconds(runs: int) -> float:
    import optuna

    case, history = _build_history(runs)
    study, bounds = create_optuna_study("gp", 1), zip(case.lower, case.upper, strict=True)
    ranges = {f"x{i}": optuna.distributions.FloatDistribution(*pair) for i, pair in enumerate(bounds)}
    for x, (value,) in zip(history.x.tolist(), history.objectives.tolist(), strict=True):
        params = dict(zip(ranges, x, strict=True))
        study.add_trial(optuna.trial.create_trial(params=params, distributions=ranges, value=value))
    seconds = []
    for _ in range(1 + _TIMED_PROPOSAL_COUNT):
        started = time.process_time()
        trial = study.ask(ranges)
        study.tell(trial, float(case.objective(np.array([trial.params[name] for name in ranges]))))
        seconds.append(time.process_time() - started)
    return statistics.mean(seconds[1:])
