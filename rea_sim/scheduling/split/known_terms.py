"""Vectorised evaluation of the terms that need no simulation."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rea_sim.formulas.graph import MetricGraph
from rea_sim.formulas.terms import Term, squeeze_single_row
from rea_sim.formulas.variables import Value, Variable
from rea_sim.search.base import Floats


def sample_coordinates(variables: Sequence[Variable], count: int) -> Floats:
    """Return ``count`` deterministic rows. Many values are at a bound or the default, which disables measures."""
    rng = np.random.default_rng(0)
    columns = []
    for variable in variables:
        special_values = np.array([variable.low, variable.max_coordinate, variable.encode_value(variable.default)])
        uniform_values = rng.uniform(variable.low, variable.max_coordinate + variable.step, count)
        if variable.step:
            uniform_values = variable.low + np.floor((uniform_values - variable.low) / variable.step) * variable.step
        columns.append(np.where(rng.random(count) < 0.5, rng.choice(special_values, count), uniform_values))
    return np.column_stack(columns)


class KnownTerms:
    """Evaluates the names of a study that need no run, for each row of a coordinate array.

    Args:
        variables: The variable of each coordinate column.
        names: The names to evaluate. Those that need a run are omitted.
        fixed: The terms of any one design, used for the names that depend on no variable.
    """

    def __init__(
        self,
        formulas: MetricGraph,
        variables: Sequence[Variable],
        names: Collection[str],
        fixed: dict[str, Term],
    ) -> None:
        self._variables = variables
        used_names = formulas.collect_dependencies(set(names) - formulas.run_dependent_names)
        self._fixed = {name: squeeze_single_row(term) for name, term in fixed.items()}
        self._tables = {
            variable.name: {
                name: _build_lookup_table(values)
                for name, values in ({variable.name: variable.choices} | _get_attributes(variable)).items()
                if name in used_names
            }
            for variable in variables
            if variable.choices
        }
        varying = {*(variable.name for variable in variables), *formulas.quantities}
        self._formulas = {
            name: formula
            for name, formula in formulas.named_formulas.items()
            if name in used_names and formulas.collect_dependencies([name]) & varying
        }
        # One array axis cannot represent both time steps and designs.
        self.is_vectorizable = all(
            isinstance(self._fixed.get(name, 0.0), float | str)
            for formula in self._formulas.values()
            for name in formula.names
        )

    def evaluate_terms(self, x: Floats, quantities: dict[str, Floats] | None = None) -> dict[str, Term]:
        """Return the terms at ``x``, as arrays where they vary by design. ``quantities`` are the measures' areas."""
        terms = self._fixed | (quantities or {})
        for variable, column in zip(self._variables, x.T, strict=True):
            if variable.choices:
                indices = np.rint(column).astype(int)
                terms |= {name: table[indices] for name, table in self._tables[variable.name].items()}
            else:
                terms[variable.name] = _snap_to_zero(variable, column)
        for name, formula in self._formulas.items():
            terms[name] = formula.compute_value(terms)
        return terms


def _get_attributes(variable: Variable) -> dict[str, Sequence[Value | None]]:
    return {f"{variable.name}.{name}": values for name, values in variable.attributes.items()}


def _build_lookup_table(values: Sequence[Value | None]) -> NDArray[Any]:
    is_text = any(isinstance(value, str) for value in values)
    return np.array([np.nan if value is None else value for value in values], object if is_text else float)


def _snap_to_zero(variable: Variable, column: Floats) -> Floats:
    """Set round-off errors in ``column`` to zero: 1e-17 m of insulation would otherwise enable its measure."""
    if not variable.step:
        return column
    return np.where(np.abs(column) < 1e-9 * variable.step, 0.0, column)
