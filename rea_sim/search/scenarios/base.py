"""The inputs of a search over designs and scenarios."""

from typing import Protocol

from rea_sim.search.base import Flags, Floats, Indices
from rea_sim.surrogates.base import InputKinds

# The last coordinate of a proposal is the index of its scenario, or this value for all scenarios.
ALL_SCENARIOS = -1


class ScenarioObjective(Protocol):
    """A ``CompositeObjective`` whose goals are known functions of a design's features in each scenario.

    An outcome's features have one row, or one for each scenario if it is complete. No block is a residual.
    """

    kinds: InputKinds
    in_model: Flags  # the variables that reach the model
    in_features: Flags  # in_model, plus the variables in a feature's own formula
    # For each scenario, which of a design's runs it needs: some differ only in a price. Run 0 is the typical.
    run_indices: Indices
    # A *group* is a set of scenarios in which a design has the same features. With very many scenarios,
    # the groups cover a sample of them.
    group_scenarios: Indices  # the first scenario of each
    group_indices: Indices  # for each scenario, its group; -1 if it has none
    group_weights: Floats  # the sum of the weights of each group's scenarios

    @property
    def same_for_all_designs(self) -> Flags:
        """Whether each block depends only on the scenario, as the baseline's features do."""

    def encode_inputs(self, designs: Floats, scenarios: Indices) -> Floats:
        """Return a row of inputs for each of ``designs`` in the corresponding one of ``scenarios``."""

    def compute_goals(self, designs: Floats, features: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the objectives, inequalities and equalities, with a row for each sample of each design.

        ``features`` is (designs, draws, groups, columns), with the blocks side by side.
        """
