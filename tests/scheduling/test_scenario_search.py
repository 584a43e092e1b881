"""The guided search selects scenarios, and reports only fully evaluated designs."""

from collections import Counter

import numpy as np
import pytest

BODY = 'return {"q": (d["x"] - d["load"]) ** 2 + (d["y"] - 0.5 * d["load"]) ** 2, "peak": d["x"] + d["load"]}'
VARIABLES = "x = { min = 0, max = 4, baseline = 0 }\ny = { min = 0, max = 4, baseline = 3 }"
EXPECTED = "minimize = \"mean(q, over = 'scenarios')\""
LOADS = np.array([1, 1.25, 1.5, 1.75, 2, 2.25, 2.5, 3.75])  # their mean is 2


def load_study(bench, goals=EXPECTED, variables=VARIABLES, more="", loads=LOADS, body=BODY):
    tables = f"[variables]\n{variables}\n[uncertain]\nload = {{ choices = {loads.tolist()} }}\n{more}\n"
    return bench.python(f"{tables}[optimize]\n{goals}", body).load()


def count_runs_by_design(bench):
    return Counter((call["x"], call["y"]) for call in bench.calls)


def test_most_designs_meet_one_scenario_and_the_best_meets_all(bench):
    reported = []
    result = load_study(bench).run(36, workers=1, callback=reported.append)
    runs, best = count_runs_by_design(bench), result.best
    assert len(bench.calls) == result.simulator_calls <= 36
    assert len(runs) > 12
    assert list(best.variables.values()) == pytest.approx([2, 1], abs=0.05)
    assert [runs[tuple(trial.variables.values())] for trial in result.designs] == [8] * len(result.designs)
    x, y = best.variables.values()
    assert best.objectives[0] == pytest.approx(np.mean((x - LOADS) ** 2 + (y - LOADS / 2) ** 2))
    assert reported == list(result.designs)
    assert result.baseline.variables == {"x": 0, "y": 3}


def test_a_limit_on_the_worst_scenario_is_kept(bench):
    goals = EXPECTED + "\nconstraints = [\"max(peak, over = 'scenarios') <= 5\"]"
    best = load_study(bench, goals).run(40, workers=3).best
    assert best.feasible
    assert list(best.variables.values()) == pytest.approx([1.25, 1], abs=0.1)


def test_another_scenario_makes_use_of_every_stored_run(bench):
    load_study(bench, loads=LOADS[:7]).run(28, workers=1)
    before = len(bench.calls)
    result = load_study(bench).run(14, workers=1)
    assert len({tuple(call.items()) for call in bench.calls}) == len(bench.calls) <= before + 14
    assert list(result.best.variables.values()) == pytest.approx([2, 1], abs=0.15)


def test_with_no_baseline_steps_and_a_variable_that_only_a_formula_uses(bench):
    variables = "x = { min = 0, max = 4, step = 0.5 }\ny = { min = 0, max = 4, step = 0.5 }\nz = { min = 0, max = 1 }"
    goals = "minimize = \"mean(q, over = 'scenarios') + (z - 0.3)^2\"\neager = true"
    result = load_study(bench, goals, variables).run(30, workers=2)
    assert list(result.best.variables.values()) == pytest.approx([2, 1, 0.3], abs=0.01)
    assert len(bench.calls) <= 30


def test_a_small_space_is_searched_to_its_end(bench):
    variables = "x = { choices = [1, 2] }\ny = { choices = [1, 3] }"
    result = load_study(bench, variables=variables, loads=LOADS[[2, 4, 6]]).run(50, workers=2)
    assert (len(result.designs), len(bench.calls), result.best.variables) == (4, 12, {"x": 2, "y": 1})


def test_each_design_of_a_front_has_met_every_scenario(bench):
    goals = "minimize = [\"mean(q, over = 'scenarios')\", \"max(peak, over = 'scenarios')\"]"
    front = load_study(bench, goals, loads=LOADS[[2, 4, 6]]).run(33, workers=1).pareto
    assert len(front) >= 5
    assert all(count_runs_by_design(bench)[tuple(trial.variables.values())] == 3 for trial in front)
    assert np.median([abs(trial.variables["y"] - 1) for trial in front]) < 0.2


def test_a_stopping_rule_waits_for_a_whole_design(bench):
    result = load_study(bench, EXPECTED + "\ntarget = 0.9\npatience = 3").run(100, workers=1)
    assert (result.stopped, len(result.designs)) == ("the target is reached", 2)
    assert load_study(bench, EXPECTED + "\ntarget = 0.9\npatience = 3").run(100, workers=1).simulator_calls == 0


def test_where_only_a_price_is_uncertain_each_design_takes_one_run(bench):
    tables = f"""[variables]\n{VARIABLES}\n[uncertain]\nprice = {{ choices = [1, 3] }}
        [optimize]\nminimize = "x + max(price * q, over = 'scenarios')"\n"""
    result = bench.python(tables, 'return {"q": (d["x"] - 2) ** 2 + (d["y"] - 1) ** 2}').load().run(14, workers=1)
    assert len(result.designs) == 14
    assert list(result.best.variables.values()) == pytest.approx([2 - 1 / 6, 1], abs=0.05)
