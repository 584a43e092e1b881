"""Compare the eager search with the default when run times vary: utilisation and time to the same result.

``real`` runs the command on a simulator that sleeps. ``simulated`` runs only the searches, on many problems, with a
simulated clock and zero proposal time, so machine load does not affect its results.
"""

import argparse
import heapq
import json
import math
import sys
import tempfile
from collections import deque
from pathlib import Path

import numpy as np

from benchmarks.commands import measure_command
from benchmarks.peers import suites
from rea_sim.search.algorithms import make_search
from rea_sim.search.base import Outcomes, SearchConfig, SearchProblem, Space

SIGMA = 0.6  # of the logarithm of a run's time

# Rosenbrock's function. The simulator times itself, so that starting it counts as idle time.
SIMULATOR = """\
import random, sys, time
started, text = time.time(), open(sys.argv[1]).read()
x = [float(word) for word in text.split()]
f = sum(100 * (b - a * a) ** 2 + (1 - a) ** 2 for a, b in zip(x, x[1:]))
time.sleep({seconds} * random.Random(text).lognormvariate(-{sigma} ** 2 / 2, {sigma}))
open("out.txt", "w").write(f"f = {{f!r}}")
with open({log!r}, "a") as log:
    log.write(f"{{started}} {{time.time()}} {{f!r}}\\n")
"""
NAMES = "uvwxyz"
STUDY = f"""\
[simulator]
kind = "command"
command = {json.dumps([sys.executable, "-S", "sim.py", "{model}"])}
model = "in.txt"
[outputs]
f = {{ file = "out.txt", after = "f =" }}
[optimize]
minimize = "f"
[variables]
""" + "".join(f"{name} = {{ min = -2, max = 3 }}\n" for name in NAMES)


class RunHistory:
    """The start time, end time and objective of each run of one search."""

    def __init__(self, rows) -> None:
        table = np.array(sorted(rows, key=lambda row: row[1]))
        self.starts, self.ends = (table[:, :2] - table[:, 0].min()).T
        self.best = np.minimum.accumulate(table[:, 2])

    def busy(self, workers: int, until: float) -> float:
        return (np.minimum(self.ends, until) - np.minimum(self.starts, until)).sum() / (workers * until)

    def time_to(self, value: float) -> float:
        return self.ends[self.best <= value].min(initial=math.inf)


def compute_time_ratios(default: RunHistory, eager: RunHistory) -> list[float]:
    """Return the time ratios, ``eager`` over ``default``, to reach the default's best after 1/4, 1/2 and 3/4 of its
    runs.
    """
    values = [default.best[len(default.best) * quarter // 4] for quarter in (1, 2, 3)]
    return [eager.time_to(value) / default.time_to(value) for value in values if math.isfinite(value)]


def run_with_real_clock(algorithm: str, workers: int, budget: int, seconds: float, eager: bool) -> RunHistory:
    with tempfile.TemporaryDirectory() as scratch:
        directory = Path(scratch)
        log = directory / "runs.log"
        files = {
            "sim.py": SIMULATOR.format(seconds=seconds, sigma=SIGMA, log=str(log)),
            "in.txt": " ".join(f"%{name}%" for name in NAMES),
            "study.toml": STUDY,
        }
        for name, text in files.items():
            (directory / name).write_text(text, "utf-8")
        flags = ["--budget", budget, "--workers", workers, "--algorithm", algorithm]
        command = measure_command("run", directory, *flags, "--eager" if eager else "--no-eager")
        runs = RunHistory([*map(float, line.split())] for line in log.read_text("utf-8").splitlines())
    assert command.answer["simulator_calls"] == len(runs.ends) == budget
    print(
        f"{algorithm}, {workers} workers, {budget} runs, {'eager' if eager else 'default'}: "
        f"{command.seconds:.0f} s; "
        f"busy {runs.busy(workers, runs.starts.max()):.0%} until the last run starts, "
        f"{runs.busy(workers, runs.ends.max()):.0%} until it ends, "
        f"{runs.busy(workers, command.seconds):.0%} with start-up and the report; best {runs.best[-1]:.3g}",
        flush=True,
    )
    return runs


def run_with_simulated_clock(case, algorithm: str, plan: SearchConfig) -> RunHistory:
    """Run a search on ``case``, which has only bounds.

    The nth run has the same duration in both modes, with a mean of 1.
    """
    space = Space(case.lower, case.upper, case.integers * 1.0, np.zeros(case.n, bool))
    search = make_search(algorithm, SearchProblem(space), plan)
    durations = np.random.default_rng(plan.seed).lognormal(-(SIGMA**2) / 2, SIGMA, plan.budget)
    queued, running, rows, now, no_constraints = deque(), [], [], 0.0, np.empty((1, 0))
    while True:
        while len(running) < plan.workers and len(rows) < plan.budget:
            if not queued:
                proposals = search.ask()
                queued.extend(zip(proposals.numbers, proposals.x, strict=True))
            if not queued:
                break
            number, x = queued.popleft()
            end, value = now + durations[len(rows)], case.objective(x)
            rows.append((now, end, value if np.isfinite(value) else np.inf))
            outcome = Outcomes(x[None], np.array([[value]]), no_constraints, no_constraints, np.ones(1, bool))
            heapq.heappush(running, (end, number, outcome))
        if not running:
            return RunHistory(rows)
        now, number, outcome = heapq.heappop(running)
        search.tell([number], outcome)


def compare_with_simulated_clock(algorithm: str, workers: int, budget: int, seeds: int, max_variables: int) -> None:
    cases = [problem(seed) for problem in suites.HELD_OUT.values() for seed in range(1, seeds + 1)]
    cases = [case for case in cases if case.n <= max_variables and not (case.constrained or case.integers.any())]
    pairs = [
        [run_with_simulated_clock(case, algorithm, SearchConfig(budget, seed, workers, eager=e)) for e in (False, True)]
        for seed, case in enumerate(cases, 1)
    ]
    busy = np.median([[runs.busy(workers, runs.starts.max()) for runs in pair] for pair in pairs], axis=0)
    ratios = np.quantile([r for pair in pairs for r in compute_time_ratios(*pair)], [0.25, 0.5, 0.75], method="nearest")
    total_time_ratio = np.median([eager.ends[-1] / default.ends[-1] for default, eager in pairs])
    better, worse = (sum(a.best[-1] < b.best[-1] for a, b in (p[::sign] for p in pairs)) for sign in (-1, 1))
    print(
        f"{algorithm}, {workers} workers, {budget} runs, {len(pairs)} pairs of searches: "
        f"busy {busy[0]:.0%} by default and {busy[1]:.0%} if eager. Eager takes {total_time_ratio:.2f} of the time for "
        f"the budget, and ends better in {better} and worse in {worse}; "
        f"and {ratios[1]:.2f} of the time to the same result "
        f"(quartiles {ratios[0]:.2f} and {ratios[2]:.2f})",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clock", choices=["real", "simulated"])
    parser.add_argument("--algorithm", default="guided-rea", choices=["guided-rea", "rea"])
    parser.add_argument("--workers", type=int, nargs="+", default=[16, 32])
    parser.add_argument("--rounds", type=int, help="runs for each worker: 20 if real, and 10 if simulated")
    parser.add_argument("--seconds", type=float, default=10, help="a real run's mean time")
    parser.add_argument("--seeds", type=int, default=1, help="for each simulated problem")
    parser.add_argument("--variables", type=int, default=6, help="the most in a simulated problem")
    options = parser.parse_args()
    for workers in options.workers:
        if options.clock == "simulated":
            compare_with_simulated_clock(
                options.algorithm, workers, workers * (options.rounds or 10), options.seeds, options.variables
            )
            continue
        budget = workers * (options.rounds or 20)
        pair = [
            run_with_real_clock(options.algorithm, workers, budget, options.seconds, eager) for eager in (False, True)
        ]
        print("time to the same result, eager over default:", *(f"{r:.2f}" for r in compute_time_ratios(*pair)))


if __name__ == "__main__":
    main()
