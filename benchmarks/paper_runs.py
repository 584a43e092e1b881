"""Running a search on a vectorised function, and printing the tables."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from rea_sim.search.algorithms import make_search
from rea_sim.search.base import Outcomes, SearchConfig, SearchProblem, join_outcomes
from rea_sim.search.evolution.ranking import is_feasible


@dataclass(frozen=True)
class BestDesign:
    """The best design that is feasible at the problem's own tolerances; infinity and None if none was."""

    value: float
    x: np.ndarray | None


def run_search(
    algorithm: str, problem: SearchProblem, plan: SearchConfig, evaluate: Callable, *, cache: bool = False
) -> BestDesign:
    """Run ``algorithm``; ``evaluate`` returns objectives, inequalities and equalities.

    A repeated design counts against the budget, as in the paper, unless ``cache`` is set, as in a study.
    """
    searcher, parts, count = make_search(algorithm, problem, plan), [], 0
    seen: set[bytes] = set()
    while count < plan.budget and (proposals := searcher.ask()):
        x = proposals.x[: plan.budget - count]
        is_counted = np.ones(len(x), dtype=bool)
        for row, design in enumerate(x if cache else ()):
            is_counted[row] = design.tobytes() not in seen
            seen.add(design.tobytes())
        objective, inequalities, equalities = evaluate(x)
        parts.append(Outcomes(x, objective[:, None], inequalities, equalities, is_counted))
        searcher.tell(proposals.numbers[: len(x)], parts[-1])
        count += np.count_nonzero(is_counted)
    history = join_outcomes(parts)
    values = np.where(is_feasible(history, problem.tolerances), history.objectives[:, 0], math.inf)
    row = values.argmin()
    return BestDesign(float(values[row]), history.x[row].copy() if values[row] < math.inf else None)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is available."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
