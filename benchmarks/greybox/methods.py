"""The compared optimisers. Each returns a trace: the objectives after each call, NaN if infeasible.

A call is a distinct run, whether simulated or cached, so all optimisers share one store and no run is repeated. The
searches are driven here because ``Study.run`` would replay an earlier search.
"""

import warnings
from contextlib import contextmanager, suppress

import numpy as np

from rea_sim.scheduling.design_encoder import DesignEncoder
from rea_sim.scheduling.scheduler import open_scheduler
from rea_sim.scheduling.split.study_split import build_composite_objective
from rea_sim.scheduling.workers import WorkerOptions
from rea_sim.search.algorithms import make_search
from rea_sim.search.base import SearchConfig


@contextmanager
def open_evaluator(problem):
    """Yield a function that evaluates a design of ``problem`` and returns its trial."""
    with open_scheduler(problem, WorkerOptions(1)) as scheduler:
        scheduler.cache.scorer.keeps_features = True

        def evaluate_design(design):
            future = scheduler.prepare_trial(design)
            scheduler.start_trials([future])
            return scheduler.wait_for_trial(future)

        yield evaluate_design


class SearchFinished(Exception):
    """The budget is exhausted or the target is reached."""


class CallRecorder:
    """Evaluates designs for one search, and records its trace."""

    def __init__(self, evaluate, objectives, budget, target=-np.inf):
        self._evaluate, self._target, self._objectives = evaluate, target, objectives
        self.budget = budget
        self.runs = set()
        self.trace = []  # (call count, then the objectives)

    def __call__(self, design):
        """Return the trial, and whether it counted as a call."""
        trial = self._evaluate(design)
        is_counted = bool(trial.run) and trial.run not in self.runs
        if is_counted and len(self.runs) == self.budget:
            raise SearchFinished
        self.runs |= {trial.run} - {""}
        self.trace.append([len(self.runs), *(trial.objectives if trial.feasible else [np.nan] * self._objectives)])
        if self.trace[-1][1] <= self._target:
            raise SearchFinished
        return trial, is_counted


def run_guided_search(problem, calls, seed, split=True, workers=1):
    """Run ``guided-rea`` as a study does. Without ``split``, it receives only objectives and constraints."""
    coordinates, definition = (
        DesignEncoder(problem.scoring, build_composite_objective(problem) if split else None),
        problem.definition,
    )
    start = (
        coordinates.encode_designs([definition.default_design])[0] if definition.is_baseline_in_search_space else None
    )
    search = make_search("guided-rea", coordinates.problem, SearchConfig(calls.budget, seed, workers, start))
    with suppress(SearchFinished):
        while proposals := search.ask():
            for number, x in zip(proposals.numbers, proposals.x, strict=True):
                trial, is_counted = calls(coordinates.decode_design(x))
                search.tell([number], coordinates.encode_outcomes([trial], is_counted))


def run_black_box_search(problem, calls, seed):
    run_guided_search(problem, calls, seed, split=False)


def run_dfo_ls(problem, calls, seed):
    """Run DFO-LS with its defaults from the centre, restarting at a random design if it stops early."""
    import dfols

    variables = problem.definition.formulas.variables
    lower, upper = np.array([(variable.low, variable.high) for variable in variables]).T

    def compute_residuals(x):
        trial, _ = calls({v.name: v.decode_coordinate(value) for v, value in zip(variables, x, strict=True)})
        sizes = [block.size for block in trial.features.blocks]
        return trial.features.values / np.repeat(np.sqrt(sizes), sizes)

    rng, start = np.random.default_rng(seed), (lower + upper) / 2
    with suppress(SearchFinished), warnings.catch_warnings(action="ignore"):
        while True:
            dfols.solve(compute_residuals, start, bounds=(lower, upper), scaling_within_bounds=True, do_logging=False)
            start = rng.uniform(lower, upper)


METHODS = {"grey-box": run_guided_search, "plain": run_black_box_search, "DFO-LS": run_dfo_ls}
