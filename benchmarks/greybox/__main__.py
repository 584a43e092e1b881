"""Benchmark the grey-box search on held-out studies. The first run takes about an hour, and a repeat takes minutes."""

import argparse
import logging
from pathlib import Path

from benchmarks.greybox import held_out, suites
from benchmarks.greybox.methods import METHODS

SUITES = {
    "calibration": (suites.run_calibration_suite, held_out.CALIBRATIONS),
    "pareto": (suites.run_pareto_suite, held_out.RETROFITS),
    "retrofit": (suites.run_retrofit_suite, held_out.RETROFITS),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", action="append", choices=SUITES, help="by default, all")
    parser.add_argument("--method", action="append", choices=[*METHODS, "none"], help="the others' results are kept")
    parser.add_argument("--match", default="", help="a part of the names of the problems to take")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--directory", type=Path, default=Path("results", "greybox"))
    options = parser.parse_args()
    logging.getLogger("rea_sim").setLevel(logging.ERROR)
    for name in options.suite or SUITES:
        suite, problems = SUITES[name]
        problems = {name: problem for name, problem in problems.items() if options.match in name}
        suite(options.directory, problems, options.method or METHODS, range(1, options.seeds + 1))
        print()


if __name__ == "__main__":
    main()
