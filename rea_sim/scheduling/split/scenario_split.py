"""The composite objective of a study with scenarios: per-run features, and goals reduced over scenarios."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rea_sim.formulas.partition import Features
from rea_sim.formulas.scenarios import Scenario
from rea_sim.formulas.variables import Variable
from rea_sim.problem.problem import Problem
from rea_sim.scheduling.split.known_terms import sample_coordinates
from rea_sim.scheduling.split.study_split import StudyCompositeObjective
from rea_sim.search.base import Flags, Floats, Indices
from rea_sim.surrogates.base import FeatureBlock, InputKinds, RunFeatures

_MAX_SCENARIOS = 128  # the sample size for predicting a candidate's goals
_MAX_VIEWS = 32
_VIEW_RELEVANCE = 0.3  # prior relevance of the view label, relative to the numeric inputs


class StudyScenarioObjective:
    """The composite objective of a study with scenarios. ``joint`` treats the uncertain inputs as variables."""

    def __init__(self, problem: Problem) -> None:
        definition = problem.definition
        formulas, scenarios = definition.formulas, definition.scenarios
        uncertain = [_bound_by_scenarios(uncertain_input, scenarios.members) for uncertain_input in formulas.uncertain]
        self.joint = StudyCompositeObjective(problem, [*formulas.variables, *uncertain])
        count = len(formulas.variables)
        self.in_model, self.in_features = self.joint.in_model[:count], self.joint.in_features[:count]
        self._coordinates = np.array(
            [
                [uncertain_input.encode_value(scenario.values[uncertain_input.name]) for uncertain_input in uncertain]
                for scenario in scenarios.members
            ]
        )
        runs = _label_unique_rows(self._coordinates[:, self.joint.in_model[count:]])
        self.run_indices: Indices = (runs - runs[scenarios.typical_index]) % (runs.max() + 1)

        group_labels = _label_unique_rows(self._coordinates[:, self.joint.in_features[count:]])
        size = _MAX_SCENARIOS if group_labels.max() < _MAX_VIEWS else _MAX_VIEWS
        self.is_sample = len(scenarios) > size
        # Any prefix of sampled scenarios is evenly distributed. A table or a list of choices may be sorted.
        order = np.arange(len(scenarios))
        order = order if definition.uncertainty.is_sampled else np.random.default_rng(0).permutation(order)
        self._sample = np.sort(order[:size])
        self._weights = scenarios.weights[self._sample] / scenarios.weights[self._sample].sum()
        self.group_scenarios: Indices = self._sample[np.unique(group_labels[self._sample], return_index=True)[1]]
        view_by_group = np.full(len(scenarios), -1)
        view_by_group[group_labels[self.group_scenarios]] = np.arange(len(self.group_scenarios))
        self.group_indices: Indices = view_by_group[group_labels]
        self.group_weights: Floats = np.bincount(self.group_indices[self._sample], self._weights).astype(float)
        kinds = self.joint.kinds
        self.kinds = InputKinds(
            np.append(kinds.labels, len(self.group_scenarios)), np.append(kinds.relevance, _VIEW_RELEVANCE)
        )

    @property
    def same_for_all_designs(self) -> Flags:
        return self.joint.is_baseline_only

    def encode_inputs(self, designs: Floats, scenarios: Indices) -> Floats:
        inputs = self.joint.encode_inputs(np.hstack([designs, self._coordinates[scenarios]]))
        return np.column_stack([inputs, self.group_indices[scenarios]])

    def extract_features(self, features: Features | None) -> RunFeatures | None:
        """Return the ``features`` of a trial that the goals use, with one row per scenario."""
        if features is None:
            return None
        rows = [self.joint.extract_features(replace(features, values=row)) for row in np.atleast_2d(features.values)]
        usable = [row for row in rows if row is not None]
        if len(usable) < len(rows):
            return None
        by_block = zip(*usable, strict=True)
        return tuple(FeatureBlock(np.array(list(map(_summarize_block, block)))) for block in by_block)

    def compute_goals(self, designs: Floats, features: Floats) -> tuple[Floats, Floats, Floats]:
        count, draws = len(self._sample), features.shape[1]
        pairs = np.hstack([np.repeat(designs, count, 0), np.tile(self._coordinates[self._sample], (len(designs), 1))])
        rows = np.repeat(np.arange(len(pairs)).reshape(-1, count), draws, axis=0).ravel()
        summaries = features[:, :, self.group_indices[self._sample]].reshape(len(rows), -1)
        objectives, inequalities, equalities = self.joint.compute_row_goals(pairs, rows, summaries, self._weights)
        return objectives[::count], inequalities[::count], equalities[::count]


class AllScenariosObjective:
    """A ``CompositeObjective`` in which one run gives a design's features in all views.

    It is used when only formulas use the uncertain inputs, so that there is no scenario to select.
    """

    def __init__(self, split: StudyScenarioObjective, variables: Sequence[Variable]) -> None:
        self._split, self.is_fit = split, False
        self.in_model, self.in_features = split.in_model, split.in_features
        self._varying = np.ptp(self._compute_all_inputs(sample_coordinates(variables, 200)), axis=0) > 0
        self.kinds = InputKinds(split.kinds.labels[self._varying], split.kinds.relevance[self._varying])
        self._block_sizes: list[int] = []  # of the blocks, in one view

    def _compute_all_inputs(self, designs: Floats) -> Floats:
        return self._split.encode_inputs(designs, np.full(len(designs), self._split.group_scenarios[0]))

    def encode_inputs(self, designs: Floats) -> Floats:
        return self._compute_all_inputs(designs)[:, self._varying]

    def extract_features(self, features: Features | None) -> RunFeatures | None:
        if (blocks := self._split.extract_features(features)) is None:
            return None
        self._block_sizes = [block.values.shape[1] for block in blocks]
        return tuple(FeatureBlock(block.values[self._split.group_scenarios].ravel()) for block in blocks)

    def compute_goals(self, designs: Floats, summaries: Floats) -> tuple[Floats, Floats, Floats]:
        views = len(self._split.group_scenarios)
        blocks = np.split(summaries, views * np.cumsum(self._block_sizes)[:-1], axis=2)
        by_view = [block.reshape(*summaries.shape[:2], views, -1) for block in blocks]
        return self._split.compute_goals(designs, np.concatenate(by_view, axis=3))


def _summarize_block(block: FeatureBlock) -> Floats:
    return np.sqrt([np.mean(block.values**2)]) if block.is_residual else block.values


def _bound_by_scenarios(uncertain: Variable, scenarios: Sequence[Scenario]) -> Variable:
    """Return ``uncertain`` with its bounds set to the range of its values in ``scenarios``."""
    if uncertain.choices:
        return uncertain
    values = [float(scenario.values[uncertain.name]) for scenario in scenarios]
    return replace(uncertain, low=min(values), high=max(values))


def _label_unique_rows(rows: Floats) -> Indices:
    """Return a zero-based label for each of ``rows``. Equal rows get the same label."""
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows])
