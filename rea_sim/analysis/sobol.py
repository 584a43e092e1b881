"""The Sobol indices of a study's latest Saltelli sample, recomputed from the stored runs."""

from collections.abc import Sequence
from dataclasses import dataclass

from rea_sim.errors import StudyError
from rea_sim.problem.trial import Trial
from rea_sim.sampling import saltelli
from rea_sim.scheduling.cache import RunCache


@dataclass(frozen=True)
class SobolStudy:
    """``group_count`` is the N of `sweep --saltelli N`. ``trials`` are in sample order, and None if not stored."""

    group_count: int
    trials: Sequence[Trial | None]
    indices: saltelli.SobolIndices


def load_sobol_study(cache: RunCache, scored: Sequence[Trial]) -> SobolStudy | None:
    """Return None if this model has no Saltelli sweep. ``scored`` holds the trials of the stored designs."""
    note, definition = cache.store.get_note("saltelli"), cache.problem.definition
    if not note or not saltelli.list_input_names(definition):
        return None
    group_count, seed = note
    try:
        sample = saltelli.sample_saltelli(definition, group_count, seed)
    except StudyError:  # inputs added since then put the sample over the size limit
        return None
    by_design = {tuple(trial.variables.values()): trial for trial in scored}

    def load_trial(index: int) -> Trial | None:
        design, scenario = sample.get_design(index), sample.get_scenario(index)
        if scenario:
            return cache.scorer.load_trial(cache.planner.plan_design(design, scenario=scenario))
        return by_design.get(tuple(design.values()))

    trials = [load_trial(index) for index in range(sample.count)]
    if not any(trial and trial.run for trial in trials):
        return None
    return SobolStudy(group_count, trials, saltelli.compute_indices(definition, group_count, trials))
