"""The three comparisons. Each runs the requested methods, and tabulates all saved results."""

import itertools
import json
import re
from pathlib import Path

import moocore
import numpy as np

from benchmarks.greybox.methods import METHODS, CallRecorder, open_evaluator
from rea_sim.scheduling.cache import read_cache
from rea_sim.scheduling.stored_designs import StoredDesigns

CALIBRATION_BUDGET, RETROFIT_BUDGET, PARETO_BUDGET = 80, 100, 100
NEAR_BEST = 0.001


class ProblemDirectory:
    """The directory of one problem: its model, its store and the saved search traces."""

    def __init__(self, root: Path, name: str, suite: str):
        self.directory = root / re.sub(r"\W+", "-", name)
        self.directory.mkdir(parents=True, exist_ok=True)
        self._suite = suite

    def _path(self, method, seed):
        return self.directory / f"{self._suite} {method} {seed}.json"

    def search(self, study, method, seed, budget, target=-np.inf):
        problem = study._problem
        with open_evaluator(problem) as evaluate:
            calls = CallRecorder(evaluate, len(problem.definition.formulas.objectives), budget, target)
            METHODS[method](problem, calls, seed)
        self._path(method, seed).write_text(json.dumps(calls.trace), encoding="utf-8")

    def trace(self, method, seed):
        path = self._path(method, seed)
        return np.array(json.loads(path.read_bytes())) if path.exists() else None


def count_calls_to_target(trace, target):
    """Return the number of calls to reach ``target``, or infinity if it was not reached."""
    return trace[trace[:, 1] <= target, 0].min(initial=np.inf)


def format_counts(counts):
    """Format the median of ``counts``, followed by the count of each seed."""
    labels = ["more" if count == np.inf else f"{count:g}" for count in (np.median(counts or np.nan), *counts)]
    return f"**{labels[0]}** ({', '.join(labels[1:])})" if counts else ""


def run_calibration_suite(root, problems, methods, seeds):
    """Print the calls needed to fit the data as well as the true values do."""
    compared = ["grey-box", "DFO-LS"]
    print(f"| Calibration | {' | '.join(compared)} |\n|---|---|---|")
    for name, problem in problems.items():
        problem_directory = ProblemDirectory(root, name, "calibration")
        counts = {method: [] for method in compared}
        for seed in seeds:
            study, truth = problem.study(problem_directory.directory, seed)
            target = study.evaluate(truth).metrics["error"]
            for method in compared:
                if method in methods:
                    problem_directory.search(study, method, seed, CALIBRATION_BUDGET, target)
                if (trace := problem_directory.trace(method, seed)) is not None:
                    counts[method].append(count_calls_to_target(trace, target))
        print(f"| {name} ({len(truth)}) | {' | '.join(map(format_counts, counts.values()))} |", flush=True)


def find_best_package(study):
    """Return the minimum stored life-cycle cost, once no single-variable change improves it, and the run count."""
    problem = study._problem
    with read_cache(problem) as cache:
        stored = StoredDesigns(cache).load_trials()
    best, settled = min(stored, key=lambda trial: trial.rank), None
    with open_evaluator(problem) as evaluate:
        while best is not settled:
            settled = best
            for variable in problem.definition.formulas.variables:
                values = [
                    variable.decode_coordinate(variable.low + i * variable.step)
                    for i in range(int(variable.level_count))
                ]
                others = [evaluate(best.variables | {variable.name: value}) for value in values]
                best = min([best, *others], key=lambda trial: trial.rank)
    return best.objectives[0], len(stored)


def run_retrofit_suite(root, problems, methods, seeds):
    """Print the calls needed to come within 0.1 % of the best package, which the Pareto runs help to find."""
    compared = ["grey-box", "plain"]
    print(f"| Retrofit | Runs behind the best | {' | '.join(compared)} | Ratio |\n|---|---|---|---|---|")
    for name, problem in problems.items():
        problem_directory = ProblemDirectory(root, name, "retrofit")
        study = problem.study(problem_directory.directory, "life_cycle")
        study.evaluate()
        best, runs = find_best_package(study)
        target = best * (1 + NEAR_BEST)
        counts = {method: [] for method in compared}
        for method in compared:
            for seed in seeds:
                if method in methods:
                    problem_directory.search(study, method, seed, RETROFIT_BUDGET, target)
                if (trace := problem_directory.trace(method, seed)) is not None:
                    if (trace[:, 1] < best).any():
                        print(f"{name}: a search has found a better package, so run this again.")
                    counts[method].append(count_calls_to_target(trace, target))
        grey_box, peer_median = (float(np.median(method_counts or np.nan)) for method_counts in counts.values())
        ratio = grey_box / peer_median
        print(f"| {name} | {runs} | {' | '.join(map(format_counts, counts.values()))} | {ratio:.2f} |", flush=True)


def compute_hypervolume(trace, calls, ideal, nadir):
    """Return the hypervolume as a fraction of the box from ``ideal`` to 10 % beyond ``nadir``."""
    points = (trace[trace[:, 0] <= calls, 1:] - ideal) / (nadir - ideal)
    points = points[(points < 1.1).all(1)]
    return moocore.hypervolume(points, ref=[1.1, 1.1]) / 1.21 if len(points) else 0.0


def run_pareto_suite(root, problems, methods, seeds):
    """Print the hypervolume of cost against energy, with half the black-box search's calls for the grey-box search."""
    budgets = {"grey-box": PARETO_BUDGET // 2, "plain": PARETO_BUDGET}
    print("| Pareto | grey-box, 50 calls | plain, 50 | plain, 100 | grey-box calls to match it |")
    print("|---|---|---|---|---|")
    for name, problem in problems.items():
        problem_directory = ProblemDirectory(root, name, "pareto")
        study = problem.study(problem_directory.directory, ["first_cost", "energy"])
        for seed, method in itertools.product(seeds, budgets):
            if method in methods:
                problem_directory.search(study, method, seed, budgets[method])
        completed_seeds = [
            seed for seed in seeds if all(problem_directory.trace(method, seed) is not None for method in budgets)
        ]
        if not completed_seeds:
            continue
        grey_box, black_box = (
            [problem_directory.trace(method, seed) for seed in completed_seeds] for method in budgets
        )
        points = np.vstack(grey_box + black_box)[:, 1:]
        front = moocore.filter_dominated(points[np.isfinite(points).all(1)])
        box = front.min(0), front.max(0)
        volumes = [
            np.median([compute_hypervolume(trace, calls, *box) for trace in traces])
            for traces, calls in ((grey_box, 50), (black_box, 50), (black_box, 100))
        ]
        counts = [
            next((calls for calls in range(1, 51) if compute_hypervolume(trace, calls, *box) >= volumes[2]), np.inf)
            for trace in grey_box
        ]
        print(f"| {name} | {' | '.join(f'{volume:.4f}' for volume in volumes)} | {format_counts(counts)} |", flush=True)
