"""The grey-box benchmark's own code, on a synthetic building."""

import shutil

import numpy as np

from benchmarks.greybox import made_up, suites
from benchmarks.greybox.problems import Calibration


def test_a_calibration_is_counted_to_the_call_that_fits_as_well_as_the_truth(tmp_path, capsys):
    def write_model(directory):
        shutil.copy(made_up.__file__, directory)
        return {"kind": "python", "function": "made_up.py:simulate"}

    unknowns = {"leaks": {"min": 0.1, "max": 1.8}, "site": {"min": 1, "max": 1}}
    outputs = {"heat": {"frequency": "hourly"}}
    problem = Calibration(write_model, unknowns, outputs, {"gas": "monthly(heat)"}, "monthly", noise=0.05)
    suites.run_calibration_suite(tmp_path, {"house": problem}, ["grey-box"], [1])
    problem_directory = suites.ProblemDirectory(tmp_path, "house", "calibration")
    study, truth = problem.study(problem_directory.directory, 1)
    calls, errors = problem_directory.trace("grey-box", 1).T
    assert errors[-1] <= study.evaluate(truth).metrics["error"] < errors[:-1].min(initial=np.inf)
    assert f"| house (2) | **{calls[-1]:g}** ({calls[-1]:g}) |" in capsys.readouterr().out
