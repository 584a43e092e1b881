"""The training data of the scenario search. Each run is one design in one scenario."""

import numpy as np

from rea_sim.search.base import Flags, Floats, Indices, Outcomes
from rea_sim.search.greybox.run_table import compute_row_keys
from rea_sim.search.guided.unit_cube import UnitCube
from rea_sim.search.scenarios.base import ALL_SCENARIOS, ScenarioObjective

_MAX_TRAINING_ROWS = 150  # in one surrogate, so that a proposal's cost stops growing
_MAX_ROWS_PER_DESIGN = 32  # rows, of the few designs that matter most
_SUBSAMPLED_ROWS = 3  # rows of any other design, once there are too many
_MAX_TRAINING_FAILURES = 50


class ScenarioRunTable:
    """The features of each design in each scenario group, and which runs have finished or failed."""

    def __init__(self, cube: UnitCube, composite: ScenarioObjective) -> None:
        self._cube, self._composite = cube, composite
        self._scales = np.maximum(np.maximum(np.abs(cube.space.lower), np.abs(cube.space.upper)), 1e-200)
        self.block_sizes: list[int] = []
        # By a design's feature key: the design, oldest first, and its features in each group.
        self.designs: dict[bytes, Floats] = {}
        self.features: dict[bytes, dict[int, Floats]] = {}
        self.group_features: dict[int, Floats] = {}  # the features of any one design
        self.failures = np.empty((0, len(self._scales) + 1))  # as proposals
        self.pending = self.failures
        self._failed: set[bytes] = set()
        self._finished: dict[bytes, set[int]] = {}  # by model key, which of the design's runs

    def compute_feature_keys(self, designs: Floats) -> list[bytes]:
        """Return keys that are equal for ``designs`` with the same features."""
        return compute_row_keys((designs / self._scales)[:, self._composite.in_features])

    def compute_model_keys(self, designs: Floats) -> list[bytes]:
        """Return keys that are equal for ``designs`` that share their runs."""
        return compute_row_keys((designs / self._scales)[:, self._composite.in_model])

    def add_outcomes(self, outcomes: Outcomes, skipped: Flags) -> None:
        """Add ``outcomes``. The ``skipped`` rows violate a known constraint and were not run."""
        composite, designs = self._composite, outcomes.x[:, :-1]
        keys = zip(self.compute_feature_keys(designs), self.compute_model_keys(designs), strict=True)
        for row, (key, model) in enumerate(keys):
            scenario, blocks = int(outcomes.x[row, -1]), outcomes.features[row]
            if blocks is None:
                if not skipped[row]:
                    self._failed.add(key)
                    self.failures = np.vstack([self.failures, outcomes.x[row]])[-_MAX_TRAINING_FAILURES:]
                continue
            scenarios = np.arange(len(composite.run_indices)) if scenario == ALL_SCENARIOS else np.array([scenario])
            self._finished.setdefault(model, set()).update(composite.run_indices[scenarios].tolist())
            self.block_sizes = [block.values.shape[1] for block in blocks]
            values = np.hstack([block.values for block in blocks])
            seen = dict(zip(composite.group_indices[scenarios].tolist(), values, strict=True))
            seen = {group: row for group, row in seen.items() if group >= 0 and np.isfinite(row).all()}
            if seen:
                self.designs.setdefault(key, designs[row])
                self.features.setdefault(key, {}).update(seen)
                self.group_features |= seen

    def __len__(self) -> int:
        return sum(map(len, self.features.values()))

    def have_failed(self, designs: Floats) -> list[bool]:
        return [key in self._failed for key in self.compute_feature_keys(designs)]

    def find_missing_runs(self, designs: Floats) -> list[set[int]]:
        """Return, for each of ``designs``, the run indices that are neither finished nor pending."""
        run_indices = self._composite.run_indices
        all_runs = set(run_indices.tolist())
        pending_runs: dict[bytes, set[int]] = {}
        for key, scenario in zip(self.compute_model_keys(self.pending[:, :-1]), self.pending[:, -1], strict=True):
            pending_runs.setdefault(key, set()).update(
                all_runs if scenario == ALL_SCENARIOS else [run_indices[int(scenario)]]
            )
        none: set[int] = set()
        keys = self.compute_model_keys(designs)
        return [all_runs - self._finished.get(k, none) - pending_runs.get(k, none) for k in keys]

    def count_designs_per_run(self) -> Indices:
        """Return, for each run index, the number of designs for which it is finished or pending."""
        run_indices, scenarios = self._composite.run_indices, self.pending[:, -1].astype(np.intp)
        runs = [run for finished in self._finished.values() for run in finished]
        runs += run_indices[scenarios[scenarios != ALL_SCENARIOS]].tolist()
        return np.bincount(np.array(runs, np.intp), minlength=run_indices.max() + 1)

    def select_training_data(self, focus: Floats) -> tuple[Floats, Indices, Floats]:
        """Return the designs, groups and features to fit. Over the limit, prefer those near ``focus``."""
        keys = list(self.features)
        kept = {key: list(groups)[:_MAX_ROWS_PER_DESIGN] for key, groups in self.features.items()}
        if sum(map(len, kept.values())) > _MAX_TRAINING_ROWS:
            kept = self._subsample_groups(kept, focus)
        rows = [(key, group) for key in keys for group in kept.get(key, ())]
        return (
            np.array([self.designs[key] for key, _ in rows]),
            np.array([group for _, group in rows]),
            np.array([self.features[key][group] for key, group in rows]),
        )

    def _subsample_groups(self, groups: dict[bytes, list[int]], focus: Floats) -> dict[bytes, list[int]]:
        """Select designs in a cycle: the two nearest to ``focus``, then the farthest from all selected."""
        keys, cube = list(groups), self._cube
        points = cube.embed_points(cube.to_points(np.array([self.designs[key] for key in keys])))
        from_focus = ((points - cube.embed_points(cube.to_points(focus[None]))) ** 2).sum(1)
        most_evaluated = max(keys, key=lambda key: (len(groups[key]), -from_focus[keys.index(key)]))
        required = *self.compute_feature_keys(focus[None]), most_evaluated
        kept = {key: groups[key] for key in required if key in groups}
        selected, distances = np.array([key in kept for key in keys]), from_focus
        while sum(map(len, kept.values())) < _MAX_TRAINING_ROWS and not selected.all():
            row = int(np.where(selected, np.inf, from_focus if len(kept) % 3 else -distances).argmin())
            design_groups = groups[keys[row]]
            kept[keys[row]] = np.roll(design_groups, _SUBSAMPLED_ROWS * row)[:_SUBSAMPLED_ROWS].tolist()
            selected[row] = True
            distances = np.minimum(distances, ((points - points[row]) ** 2).sum(1))
        return kept
