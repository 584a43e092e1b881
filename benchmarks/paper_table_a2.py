"""Table A2: the REA at full and at half length, and the SGA, on the 16 test functions."""

import math

import numpy as np

from benchmarks.paper_functions import FUNCTIONS, Function, PublishedResult
from benchmarks.paper_runs import print_table, run_search
from rea_sim.search.algorithms import compute_default_budget
from rea_sim.search.base import SearchConfig, SearchProblem, Space

RUNS = 50
TOLERANCE = 1e-3


def collect_best_values(function: Function, algorithm: str, epochs: int, runs: int) -> np.ndarray:
    """Return the best feasible value of each run, with seeds from 1."""
    size = function.lower.size
    limits = [function.inequalities, function.equalities]

    def evaluate_designs(x):
        return function.objective(x), *(limit(x) if limit else np.empty((len(x), 0)) for limit in limits)

    inequalities, equalities = (part.shape[1] for part in evaluate_designs(function.best_x[None])[1:])
    space = Space(function.lower, function.upper, np.zeros(size), np.zeros(size, dtype=bool))
    problem = SearchProblem(space, 1, inequalities, np.full(equalities, TOLERANCE))
    plans = (
        SearchConfig(compute_default_budget(algorithm, None, epochs), seed + 1, epochs=epochs) for seed in range(runs)
    )
    return np.array([run_search(algorithm, problem, plan, evaluate_designs).value for plan in plans])


def classify_result(function: Function, values: np.ndarray) -> str:
    """Compare ``values`` with the paper's mean, using the standard error of its 50 runs."""
    if values.mean() <= function.target:
        return "met" if function.equalities else "better"
    error = 0 if function.equalities else function.rea.deviation / math.sqrt(RUNS)
    return "within 2 s.e." if values.mean() <= function.target + 2 * error else "**miss**"


def _format_published(figures: PublishedResult) -> str:
    return f"{_format_number(figures.mean, 5)} ({_format_number(figures.deviation, 3)})"


def _format_number(value: float, digits: int) -> str:
    if 0 < abs(value) < 0.01:
        return f"{value:.2e}".replace("e-0", "e-")
    return f"{value:.0f}" if abs(value) >= 10**digits else f"{value:.{digits}g}"


def _format_measured(values: np.ndarray) -> str:
    finite_values = values[np.isfinite(values)]
    if not finite_values.size:
        return "none feasible"
    text = _format_published(
        PublishedResult(finite_values.mean(), finite_values.std(ddof=min(1, finite_values.size - 1)))
    )
    return text if finite_values.size == values.size else f"{text}, {finite_values.size} feasible"


def main(runs: int | None) -> None:
    runs, misses = runs or RUNS, []

    def build_row(function: Function) -> list[str]:
        full = collect_best_values(function, "rea", function.epochs, runs)
        if "miss" in classify_result(function, full):
            misses.append(function.name)
        return [
            function.name,
            f"{function.best:.6g}",
            _format_published(function.rea),
            _format_measured(full),
            classify_result(function, full),
            _format_published(function.rea_half),
            _format_measured(collect_best_values(function, "rea", function.half_epochs, runs)),
            _format_published(function.sga),
            _format_measured(collect_best_values(function, "sga", function.epochs, runs)),
        ]

    print_table(
        f"Table A2: mean (standard deviation) of the best of {runs} runs",
        ["", "Optimum", "REA, paper", "ours", "", "Half length, paper", "ours", "SGA, paper", "ours"],
        map(build_row, FUNCTIONS.values()),
    )
    reached = len(FUNCTIONS) - len(misses)
    print(f"\nReached on {reached} of {len(FUNCTIONS)}. Misses: {', '.join(misses) or 'none'}.")
