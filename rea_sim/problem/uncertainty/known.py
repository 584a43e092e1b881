"""Constraints that need every scenario but no run, such as max(price * area, over = 'scenarios') <= 100."""

from collections.abc import Mapping
from copy import copy
from typing import Self

import numpy as np

from rea_sim.formulas.formula import Formula
from rea_sim.formulas.goals import Constraint
from rea_sim.formulas.graph import MetricGraph
from rea_sim.formulas.partition import Numbers
from rea_sim.formulas.scenarios import Scenarios
from rea_sim.formulas.terms import RunContext, Term

_MAX_BATCH_VALUES = 200_000  # designs times scenarios in one batch


def needs_only_scenarios(constraint: Constraint, graph: MetricGraph) -> bool:
    """Return whether ``constraint`` reduces over scenarios, and otherwise uses only values known before a run."""
    used = graph.collect_dependencies(constraint.left.names | constraint.right.names)
    formulas = [
        constraint.left,
        constraint.right,
        *(graph.named_formulas[name] for name in used & graph.named_formulas.keys()),
    ]
    plain = [formula for formula in formulas if isinstance(formula, Formula) and not formula.uses_baseline]
    calls = [call for formula in plain for call in formula.calls]
    return (
        len(plain) == len(formulas)
        and any(call.over_scenarios for call in calls)
        and not any(call.needs_times for call in calls)
        and used.isdisjoint({*graph.data, *(graph.run_dependent_names - graph.named_formulas.keys())})
    )


class ScenarioConstraintEvaluator:
    """Evaluates pre-run constraints over scenarios, for one design or a batch."""

    def __init__(self, graph: MetricGraph, scenarios: Scenarios) -> None:
        self._graph, self._weights = graph, scenarios.weights
        self._columns: dict[str, np.ndarray] = {}  # the uncertain inputs and their attributes, by scenario
        for uncertain in graph.uncertain:
            values = [scenario.values[uncertain.name] for scenario in scenarios.members]
            rows = [{uncertain.name: value, **uncertain.get_attributes(value)} for value in values]
            for name in rows[0]:
                is_text = isinstance(graph.shapes[name], frozenset)
                self._columns[name] = np.array([row[name] for row in rows], object if is_text else float)

    def extend_columns(self, columns: Mapping[str, np.ndarray]) -> Self:
        """Return a copy that also has the per-scenario ``columns``."""
        other = copy(self)
        other._columns = {**self._columns, **columns}
        return other

    def evaluate_sides(self, constraint: Constraint, terms: Mapping[str, Term]) -> list[Numbers]:
        """Evaluate both sides of ``constraint`` from the pre-run ``terms``: scalars for one design, or
        arrays for many.
        """
        used = self._graph.collect_dependencies(constraint.left.names | constraint.right.names)
        inputs = {name: terms[name] for name in (used & terms.keys()) - self._graph.named_formulas.keys()}
        arrays = {name: term for name, term in inputs.items() if isinstance(term, np.ndarray)}
        if not arrays:
            return [float(side[0]) for side in self._evaluate_batch(constraint, inputs, 1)]
        count, step = max(map(len, arrays.values())), max(1, _MAX_BATCH_VALUES // len(self._weights))
        batches = [
            self._evaluate_batch(
                constraint,
                inputs | {name: array[start : start + step] for name, array in arrays.items()},
                min(step, count - start),
            )
            for start in range(0, count, step)
        ]
        return list(np.concatenate(batches, axis=1))

    def _evaluate_batch(self, constraint: Constraint, inputs: Mapping[str, Term], design_count: int) -> np.ndarray:
        """Return an array with a row for each side and a column for each design."""
        count, context = len(self._weights), RunContext(scenario_weights=self._weights)
        terms = {n: np.repeat(t, count) if isinstance(t, np.ndarray) else t for n, t in inputs.items()}
        terms |= {name: np.tile(self._columns[name], design_count) for name in inputs.keys() & self._columns.keys()}
        used = self._graph.collect_dependencies(constraint.left.names | constraint.right.names)
        for name, formula in self._graph.named_formulas.items():
            if name in used:
                terms[name] = formula.compute_value(terms, context)
        sides = (side.compute_value(terms, context) for side in (constraint.left, constraint.right))
        return np.array([np.broadcast_to(np.asarray(side, float), design_count * count)[::count] for side in sides])
