"""The REA's own time for each evaluation through ``minimize``, beside that of pymoo's GA.

Needs pymoo, which is no dependency of rea-sim: pip install pymoo
"""

import statistics
import sys
import time

import numpy as np

import rea_sim
from benchmarks.paper_functions import FUNCTIONS, Function
from benchmarks.paper_runs import print_table

EVALUATIONS = 3000
REPEATS = 5


def _run_rea(function: Function, seed: int) -> int:
    limits = function.inequalities
    return rea_sim.minimize(
        function.objective, function.bounds, limits, algorithm="rea", budget=EVALUATIONS, seed=seed
    ).nfev


def _make_pymoo_runner(population: int):
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize

    def run_ga(function: Function, seed: int) -> int:
        class Problem(ElementwiseProblem):
            def _evaluate(self, x, out, *args, **kwargs):
                out["F"] = function.objective(x)
                if function.inequalities:
                    out["G"] = -function.inequalities(x)

        limits = len(function.inequalities(function.best_x)) if function.inequalities else 0
        problem = Problem(n_var=function.lower.size, n_ieq_constr=limits, xl=function.lower, xu=function.upper)
        return minimize(problem, GA(population), ("n_eval", EVALUATIONS), seed=seed).algorithm.evaluator.n_eval

    return run_ga


def _run_function_only(function: Function, seed: int) -> int:
    for x in np.random.default_rng(seed).uniform(function.lower, function.upper, (EVALUATIONS, function.lower.size)):
        function.objective(x)
        if function.inequalities:
            function.inequalities(x)
    return EVALUATIONS


def _measure_microseconds(run, function: Function, seed: int) -> float:
    start = time.process_time()
    evaluations = run(function, seed)
    return (time.process_time() - start) / evaluations * 1e6


def main() -> None:
    try:
        runs = [_run_function_only, _run_rea, _make_pymoo_runner(100), _make_pymoo_runner(10)]
    except ImportError:
        sys.exit("This benchmark needs pymoo: pip install pymoo")

    def build_row(name: str) -> list[str]:
        times = [[_measure_microseconds(run, FUNCTIONS[name], seed) for run in runs] for seed in range(1, REPEATS + 1)]
        function_time, *totals = map(statistics.median, zip(*times, strict=True))
        rea, *peers = (total - function_time for total in totals)
        return [name, *(f"{overhead:.0f}" for overhead in (rea, *peers)), f"{rea / min(peers):.2f}"]

    print_table(
        f"CPU microseconds for each of {EVALUATIONS} evaluations, less the function's; median of {REPEATS}",
        ["", "REA", "pymoo GA, population 100", "population 10", "REA / the faster"],
        map(build_row, ["u1", "c4"]),
    )


if __name__ == "__main__":
    main()
