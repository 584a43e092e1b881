"""Measure the runs saved by selecting scenarios, against running every design in every scenario.

    python -m benchmarks.scenarios DIRECTORY [--tuning] [--only WORD] [--seeds 3]

The search with full evaluation runs until it closes 99 % of the gap from the baseline to the optimum. The search that
selects scenarios then gets a half and a third of the median count of those runs as its budget. DIRECTORY caches the
runs
and the traces, so that a second command repeats none of them.
"""

import argparse
import json
import re
from pathlib import Path

import numpy as np

from benchmarks.scenarios.problems import HELD_OUT, TUNING
from rea_sim.scheduling.design_encoder import DesignEncoder, ScenarioDesignEncoder
from rea_sim.scheduling.journal import prepare_proposal
from rea_sim.scheduling.scheduler import open_scheduler
from rea_sim.scheduling.split.scenario_split import AllScenariosObjective, StudyScenarioObjective
from rea_sim.scheduling.workers import WorkerOptions
from rea_sim.search.base import SearchConfig

TARGET_GAP_FRACTION = 0.99
MAX_DESIGNS = 60
REFERENCE_DESIGN_COUNT = 30


def run_search(problem, choosing, budget, seed, target=-np.inf):
    """Return the cumulative run count and the objective of each feasible, fully evaluated design."""
    split, definition = StudyScenarioObjective(problem), problem.definition
    assert split.joint.fit_areas()
    if choosing:
        coordinates = ScenarioDesignEncoder(problem, split)
    else:
        coordinates = DesignEncoder(problem.scoring, AllScenariosObjective(split, definition.formulas.variables))
    start = coordinates.encode_designs([definition.default_design])[0]
    plan = SearchConfig(budget if choosing else budget // problem.runs_per_design, seed, start=start)
    method, runs, trace = coordinates.create_search("guided-rea", plan), set(), []
    with open_scheduler(problem, WorkerOptions(4)) as scheduler:
        scheduler.cache.scorer.keeps_features = True
        while len(runs) < budget and (proposals := method.ask()):
            future = prepare_proposal(scheduler, coordinates.decode_design(proposals.x[0]))
            is_counted = not future.run_keys <= runs
            runs |= future.run_keys
            scheduler.start_trials([future])
            trial = scheduler.wait_for_trial(future)
            method.tell(proposals.numbers, coordinates.encode_outcomes([trial], is_counted))
            if trial.feasible and trial.objectives:
                trace.append([len(runs), trial.objectives[0]])
                if trial.objectives[0] <= target:
                    break
    assert len(runs) <= budget
    return trace


def compare_searches(directory, robust, seeds, again):
    directory.mkdir(parents=True, exist_ok=True)
    study = robust.study(directory)
    problem, runs = study._problem, study._problem.runs_per_design

    def get_trace(choosing, budget, seed, target=-np.inf):
        path = directory / f"{'choosing' if choosing else 'whole'} {budget} {seed}.json"
        if not path.exists() or (again and choosing):
            path.write_text(json.dumps(run_search(problem, choosing, budget, seed, target)), encoding="utf-8")
        return np.reshape(json.loads(path.read_bytes()), (-1, 2))

    # The optimum is the best of a long search of each kind, unless any other search has found better.
    get_trace(True, 10 * runs, 0)
    get_trace(False, REFERENCE_DESIGN_COUNT * runs, 0)
    baseline = study.evaluate().objectives[0]

    def find_optimum():
        return min(value for path in directory.glob("*.json") for _, value in json.loads(path.read_bytes()))

    target = find_optimum() + (1 - TARGET_GAP_FRACTION) * abs(baseline - find_optimum())
    full_traces = [get_trace(False, MAX_DESIGNS * runs, seed, target) for seed in seeds]
    run_counts = [
        full_trace[full_trace[:, 1] <= target, 0].min(initial=MAX_DESIGNS * runs) for full_trace in full_traces
    ]
    budgets = [max(int(np.median(run_counts)) // part, runs) for part in (2, 3)]
    best_values = [[get_trace(True, budget, seed)[:, 1].min(initial=np.inf) for seed in seeds] for budget in budgets]
    closed = 100 - 100 * (np.array(best_values) - find_optimum()) / abs(baseline - find_optimum())
    cells = [f"**{np.median(run_counts):g}** ({min(run_counts):g} to {max(run_counts):g})"]
    for budget, row in zip(budgets, closed, strict=True):
        cells.append(f"{budget}: **{np.median(row):.1f} %** ({row.min():.1f} to {row.max():.1f})")
    return cells


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--tuning", action="store_true", help="the problems that the search was tuned on")
    parser.add_argument("--only", default="", help="the problems with this pattern in their names")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--again", action="store_true", help="repeat the searches that choose scenarios")
    options = parser.parse_args()
    print("| Problem | Whole designs: runs to 99 % | Closed in half the runs | In a third |")
    print("|---|---|---|---|")
    for name, robust in (TUNING if options.tuning else HELD_OUT).items():
        if re.search(options.only, name):
            directory = options.directory / re.sub(r"\W+", "-", name)
            cells = compare_searches(directory, robust, range(1, options.seeds + 1), options.again)
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
