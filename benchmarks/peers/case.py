"""A problem at a budget, and the counter through which every optimiser calls it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Formula = Callable[[np.ndarray], np.ndarray | float]
TOLERANCE = 1e-3  # of an equality


@dataclass(frozen=True, eq=False)
class Case:
    """Minimise ``objective``, which is NaN for a failed run, with ``inequalities`` >= 0."""

    objective: Formula
    lower: np.ndarray
    upper: np.ndarray
    budget: int
    inequalities: Formula | None = None
    equalities: Formula | None = None
    whole: np.ndarray | None = None  # True for the integer variables
    residuals: Formula | None = None  # where the objective is the sum of their squares

    @property
    def n(self) -> int:
        return len(self.lower)

    @property
    def constrained(self) -> bool:
        return bool(self.inequalities or self.equalities)

    @property
    def integers(self) -> np.ndarray:
        return np.zeros(self.n, bool) if self.whole is None else self.whole


class BudgetExhausted(Exception):
    """The budget is exhausted, or the optimiser only repeats designs."""


class Counter:
    """Counts one call for each distinct design, whichever of its functions is evaluated."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.values: list[float | list[float]] = []  # by call; infinite if infeasible or failed
        self._results: dict[bytes, tuple] = {}
        self._repeats = 0
        self._worst = -np.inf

    def objective(self, x):
        return self._run(x)[0]

    def inequalities(self, x):
        return self._run(x)[1]

    def equalities(self, x):
        return self._run(x)[2]

    def residuals(self, x):
        self._run(x)
        return self.case.residuals(self._design(x))

    def finite(self, x):
        """Return the objective, or the worst value so far for a failed run, for optimisers without failure handling."""
        value = self.objective(x)
        if np.isfinite(value).all():
            return value
        return self._worst if np.isfinite(self._worst) else 1e6

    def excesses(self, x):
        """Return all constraints as values that must be <= 0."""
        return np.concatenate([-self.inequalities(x), np.abs(self.equalities(x)) - TOLERANCE])

    def _design(self, x):
        x = np.clip(np.asarray(x, float), self.case.lower, self.case.upper)
        return np.where(self.case.integers, np.rint(x), x) + 0.0

    def _run(self, x):
        case, x = self.case, self._design(x)
        if (key := x.tobytes()) in self._results:
            self._repeats += 1
            if self._repeats > 5000:
                raise BudgetExhausted
            return self._results[key]
        if len(self.values) == case.budget:
            raise BudgetExhausted
        self._repeats = 0
        value = np.asarray(case.objective(x), float)
        above, level = (np.atleast_1d(f(x)) if f else np.empty(0) for f in (case.inequalities, case.equalities))
        if np.isfinite(value).all():
            self._worst = max(self._worst, value.max())
        feasible = np.isfinite(value).all() and (above >= 0).all() and (np.abs(level) <= TOLERANCE).all()
        self.values.append(np.where(feasible, value, np.inf).tolist())
        self._results[key] = (value if value.ndim else float(value)), above, level
        return self._results[key]
