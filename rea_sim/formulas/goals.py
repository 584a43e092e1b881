"""Objectives and constraints."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rea_sim.formulas.formula import Formula
from rea_sim.formulas.operators import is_close
from rea_sim.formulas.parser import COMPARISONS, Chain, FormulaError

DEFAULT_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Objective:
    """A formula to minimise or maximise. Its text is its name among a trial's metrics."""

    formula: Formula
    maximize: bool

    @property
    def name(self) -> str:
        return self.formula.text

    def get_minimized_value(self, metrics: Mapping[str, float]) -> float:
        return -metrics[self.name] if self.maximize else metrics[self.name]


@dataclass(frozen=True)
class Constraint:
    """One comparison that a feasible design satisfies."""

    text: str
    left: Formula
    operator: str  # "<=", ">=" or "=="
    right: Formula
    tolerance: float = 0.0

    def compute_slack(self, left: Any, right: Any) -> Any:
        """Return a value that is at least 0 if an inequality is satisfied, and 0 if an equality is exact."""
        slack = np.subtract(right, left) if self.operator == "<=" else np.subtract(left, right)
        return np.where(is_close(left, right), 0.0, slack)

    def compute_margin(self, slack: float) -> float:
        """Return the distance to the constraint boundary for ``slack``; negative if the constraint is violated."""
        return self.tolerance - abs(slack) if self.operator == "==" else slack


def parse_constraints(key_path: str, text: str, tolerance: float | None) -> list[Constraint]:
    """Return one constraint for each comparison in ``text``: "1 <= x <= 2" gives two."""
    tree = Formula.from_text(key_path, text).tree
    if not isinstance(tree, Chain) or tree.operators[0] not in COMPARISONS:
        raise FormulaError(
            f'{key_path}: "{text}" must compare with <=, >= or ==. '
            "List constraints one by one, and write a condition as (condition) >= 1."
        )
    if unsupported := set(tree.operators) - {"<=", ">=", "=="}:
        raise FormulaError(f'{key_path}: "{text}" has "{min(unsupported)}"; a constraint takes <=, >= or ==.')
    if tolerance is not None and "==" not in tree.operators:
        raise FormulaError(f'{key_path}: only "==" takes a tolerance. Move the limit of "{text}" instead.')
    tolerance = DEFAULT_TOLERANCE if tolerance is None else tolerance
    sides = [Formula(key_path, text, operand) for operand in tree.operands]
    return [
        Constraint(
            text if len(sides) == 2 else f"{text} (part {i + 1})",
            sides[i],
            operator,
            sides[i + 1],
            tolerance if operator == "==" else 0.0,
        )
        for i, operator in enumerate(tree.operators)
    ]
