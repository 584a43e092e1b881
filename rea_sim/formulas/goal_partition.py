"""The partition for a search: only the objectives and constraints, with their dependencies and features."""

from rea_sim.formulas.formula import Formula
from rea_sim.formulas.graph import MetricGraph
from rea_sim.formulas.parser import Call, Constant, Name, Node, get_children
from rea_sim.formulas.partition import RESIDUAL_SUFFIX, FormulaPartition
from rea_sim.formulas.squares import match_sum_of_squares


class GoalPartition(FormulaPartition):
    """A ``FormulaPartition`` that computes no metrics, and needs only the features that the goals use.

    Attributes:
        names_in_goals: For each objective, then each side of each constraint: its features, and the names
            that need no run, whether it uses them itself or through a metric that does need one.
        residual_names: The features that are residual vectors.
    """

    def __init__(self, graph: MetricGraph) -> None:
        super().__init__(graph)
        used: dict[str, frozenset[str]] = {}

        def collect_names(formula: Formula) -> frozenset[str]:
            return formula.names.union(*(used.get(name, ()) for name in formula.names))

        for name, formula in self._metrics.items():
            used[name] = collect_names(formula)
        in_goals = [collect_names(goal) for goal in self._goals]
        self.names_in_goals = [names - used.keys() for names in in_goals]
        self._nodes = {
            name + RESIDUAL_SUFFIX * (node in self._squares): node for node, (name, _) in self._features.items()
        }
        self.residual_names = frozenset(
            name for name, node in self._nodes.items() if node in self._residuals or node in self._squares
        )
        self._metrics = {name: f for name, f in self._metrics.items() if any(name in n for n in in_goals)}
        self._reported = []

    def _replace_features(self, node: Node, key_path: str) -> Node:
        """Compute a sum of squares from its residuals, which are smoother than the sum."""
        replaced = super()._replace_features(node, key_path)
        if isinstance(replaced, Name) and match_sum_of_squares(node, self._graph):
            return Call("pow", (Name(replaced.name + RESIDUAL_SUFFIX), Constant(2.0)))
        return replaced

    def find_feature_dependencies(self, feature: str) -> frozenset[str]:
        """Return the names that ``feature`` uses, directly or through run-dependent metrics, outside baseline(...).

        The result is empty if ``feature`` is not a feature name.
        """
        graph, dependencies = self._graph, set[str]()
        pending = [self._nodes[feature]] if feature in self._nodes else []
        while pending:
            node: Node = pending.pop()
            if isinstance(node, Name) and node.name not in dependencies:
                dependencies.add(node.name)
                if node.name in graph.run_dependent_names and (metric := graph.metrics.get(node.name)):
                    pending += [metric.tree] if isinstance(metric, Formula) else map(Name, metric.names)
            elif not (isinstance(node, Call) and node.function == "baseline"):
                pending += get_children(node)
        return frozenset(dependencies)
