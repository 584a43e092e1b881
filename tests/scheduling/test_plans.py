"""A trial's plan lists each run with its purpose, and planning leaves the problem unchanged."""

from dataclasses import FrozenInstanceError

import pytest

from rea_sim.problem.trial import RunPurpose
from rea_sim.scheduling.cache import read_cache

STUDY = """
[variables]
x = { min = 0, max = 3, baseline = 1 }
[uncertain]
load = { choices = [1, 2] }
[outputs]
f = {}
[metrics]
saving = "baseline(f) - f"
"""
MODEL = 'return {"f": d["x"] * d["load"]}'


def test_a_plan_has_a_baseline_run_and_a_design_run_for_each_scenario(bench):
    with read_cache(bench.python(STUDY, MODEL).load()._problem) as cache:
        plan = cache.planner.plan_design({"x": 2.0})
    assert [spec.purpose for spec in plan.runs] == [RunPurpose.BASELINE] * 2 + [RunPurpose.DESIGN] * 2
    assert [spec.design["x"] for spec in plan.runs] == [1, 1, 2, 2]
    assert {spec.scenario["load"] for spec in plan.select_runs(RunPurpose.DESIGN)} == {1, 2}
    assert len(plan.run_keys) == 4


def test_a_loaded_problem_rejects_assignment(bench):
    problem = bench.python().load()._problem
    with pytest.raises(FrozenInstanceError, match="definition"):
        problem.definition = None
