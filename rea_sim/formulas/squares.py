"""Detection of the residuals in an explicit sum of squares, such as sum((simulated - metered)^2)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rea_sim.formulas.checking import infer_shape
from rea_sim.formulas.evaluate import evaluate_node
from rea_sim.formulas.formula import Formula
from rea_sim.formulas.graph import MetricGraph
from rea_sim.formulas.parser import Call, Chain, Constant, Name, Node
from rea_sim.formulas.rows import bind_timeline
from rea_sim.formulas.terms import CalendarTerm, RunContext, Term
from rea_sim.series import Floats, Series

_TWO = Constant(2.0)


@dataclass(frozen=True)
class SumOfSquares:
    """A ``sum``, ``mean`` or ``integral`` over time of terms, each of which is the square of an error."""

    errors: tuple[Node, ...]
    is_time_weighted: bool  # each row is weighted by its hours

    def compute_residuals(self, total: float, terms: Mapping[str, Term], run: RunContext) -> Floats:
        """Return the residuals, scaled so that their mean square is ``total``, the value of the reduction."""
        parts = []
        for error in self.errors:
            term = evaluate_node(error, terms, run)
            if not isinstance(term, Series | CalendarTerm) or term.keys:
                return np.sqrt([total])
            series = bind_timeline(term, run)
            hours = series.times.hours if self.is_time_weighted else 1.0
            parts.append(np.nan_to_num(series.values * np.sqrt(hours)))  # a missing value contributes 0
        rows = np.concatenate(parts)
        return rows * np.sqrt(total / np.mean(rows**2)) if rows.any() else rows


def match_sum_of_squares(node: Node, graph: MetricGraph) -> SumOfSquares | None:
    """Return ``node`` as a sum of squares, or None if it has another form."""
    if not isinstance(node, Call) or node.function not in ("sum", "mean", "integral") or node.keywords:
        return None
    if infer_shape(node, graph.shapes) != "number":
        return None
    argument = _inline_metric(node.arguments[0], graph)
    addends = argument.operands if isinstance(argument, Chain) and {*argument.operators} == {"+"} else [argument]
    errors = [_extract_square_root(term, graph) for term in addends]
    residuals = tuple(error for error in errors if error is not None)
    return SumOfSquares(residuals, node.function != "sum") if len(residuals) == len(errors) else None


def _inline_metric(node: Node, graph: MetricGraph) -> Node:
    """Replace a metric's name with its formula."""
    while isinstance(node, Name) and isinstance(metric := graph.metrics.get(node.name), Formula):
        node = metric.tree
    return node


def _extract_square_root(node: Node, graph: MetricGraph) -> Node | None:
    """Return x for x^2 and x * x, and x / y for x^2 / y^2. A positive constant factor has a root too."""
    node = _inline_metric(node, graph)
    if isinstance(node, Constant) and isinstance(node.value, float) and node.value > 0:
        return Constant(node.value**0.5)
    if isinstance(node, Call) and node.function == "pow" and node.arguments[1:] == (_TWO,):
        base = node.arguments[0]
        return base.arguments[0] if isinstance(base, Call) and base.function == "abs" and base.arguments else base
    if not isinstance(node, Chain) or not set(node.operators) <= {"*", "/"}:
        return None
    if node.operators == ("*",) and node.operands[0] == node.operands[1]:
        return node.operands[0]
    roots = tuple(root for operand in node.operands if (root := _extract_square_root(operand, graph)) is not None)
    return Chain(roots, node.operators) if len(roots) == len(node.operands) else None
