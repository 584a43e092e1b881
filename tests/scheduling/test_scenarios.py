"""Designs that are simulated in several scenarios: their runs, scores and failures."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from rea_sim import SimulationError, StudyError

ROOT = Path(__file__).parents[2]
LOAD = 'return {"q": (d["x"] - d["load"]) ** 2 + 1}'
X = "[variables]\nx = { min = 0, max = 4, baseline = 0 }\n"
TWO = X + "[uncertain]\nload = { choices = [1, 3], weights = [0.75, 0.25] }\n"
EXPECTED = "[metrics]\nuse = 'q'\nexpected = \"mean(use, over = 'scenarios')\"\n"
MINIMISE = '[optimize]\nminimize = "expected"\n'
NORMAL = X + "[uncertain]\nload = { normal = { mean = 2, sd = 0.5 } }\n"


def test_each_reduction_weighs_the_scenarios(bench):
    metrics = """
        [metrics]
        use = "q"
        expected = "mean(use, over = 'scenarios')"
        worst = "max(use, over = 'scenarios')"
        median = "percentile(use, 50, over = 'scenarios')"
        kept = "mean(use <= 5, over = 'scenarios')"
        regret = "max(use - expected, over = 'scenarios')"
        area = "2 * x"
        """
    answer = bench.python(TWO + metrics, LOAD).json("eval")
    assert answer["simulator_calls"] == 2
    assert answer["metrics"] == {
        "use[mean]": 4,
        "expected": 4,
        "worst": 10,
        "median": 2,
        "kept": 0.75,
        "regret": 6,
        "area": 0,
    }
    assert answer["spread"]["use"]["values"] == [2, 10]
    assert [entry["values"] for entry in answer["scenarios"]] == [{"load": 1}, {"load": 3}]


def test_the_baseline_is_that_of_the_same_scenario(bench):
    metrics = """
        [metrics]
        saving = "baseline(q) - q"
        least = "min(saving, over = 'scenarios')"
        of_worst = "baseline(max(q, over = 'scenarios')) - max(q, over = 'scenarios')"
        """
    trial = bench.python(TWO + metrics, LOAD).load().evaluate({"x": 3})
    assert trial.spread["saving"].tolist() == [-3, 9]
    assert (trial.metrics["least"], trial.metrics["of_worst"], len(bench.calls)) == (-3, 5, 4)


def test_more_scenarios_pay_only_for_the_new_ones(bench):
    bench.python(NORMAL + EXPECTED + "[scenarios]\ncount = 4", LOAD)
    first = bench.json("eval")
    bench.edit("study.toml", "count = 4", "count = 7")
    second = bench.json("eval")
    assert (first["simulator_calls"], second["simulator_calls"]) == (4, 3)
    assert second["spread"]["use"]["values"][:4] == first["spread"]["use"]["values"]


def test_an_input_that_only_formulas_use_costs_no_run(bench):
    bench.python(NORMAL + EXPECTED + "[scenarios]\ncount = 8", LOAD).json("eval")
    bench.edit("study.toml", "[metrics]", "a_price = { uniform = { min = 1, max = 2 } }\n[metrics]")
    bench.edit("study.toml", "use = 'q'", "use = 'a_price * q'")
    assert bench.json("eval")["simulator_calls"] == 0

    prices = "price = { uniform = { min = 1, max = 3 } }\n[scenarios]\ncount = 256\n"
    answer = bench.python(TWO + prices + EXPECTED.replace("'q'", "'price * q'"), LOAD).json("eval")
    assert answer["simulator_calls"] == 2
    assert answer["metrics"]["expected"] == pytest.approx(2 * 4, rel=0.005)


def test_outputs_need_no_reducing_where_only_a_price_is_uncertain(bench):
    tables = X + '[uncertain]\nprice = { choices = [1, 3] }\n[metrics]\nuse = "q"\ncost = "price * q"\n'
    answer = bench.python(tables + '[optimize]\nminimize = "use"', 'return {"q": d["x"] + 5}').json("eval")
    assert (answer["metrics"], answer["simulator_calls"]) == ({"use": 5, "cost[mean]": 10}, 1)


def test_a_price_may_multiply_a_series(bench):
    tables = X + "[uncertain]\nprice = { choices = [1, 3] }\n[metrics]\ncost = 'sum(price * q)'\n"
    trial = bench.python(tables, 'return {"q": [1.0] * 24}').load().evaluate()
    assert trial.spread["cost"].tolist() == [24, 72]


@pytest.mark.parametrize(
    ("goal", "advice"),
    [
        ('minimize = "use"', r"mean\(use, over = 'scenarios'\) is the expected one, max\(use"),
        ('maximize = "q"', r"min\(q, over = 'scenarios'\) the worst"),
        ('minimize = "expected"\nconstraints = ["use <= 4"]', r"mean\(use <= 4, over = 'scenarios'\) >= 0.9"),
    ],
)
def test_a_goal_that_is_not_reduced_is_refused_with_advice(bench, goal, advice):
    with pytest.raises(StudyError, match=advice):
        bench.python(f"{TWO}{EXPECTED}[optimize]\n{goal}", LOAD).load()


def test_a_design_that_fails_in_one_scenario_is_not_scored_on_the_rest(bench):
    body = 'if d["x"] > 0.5 and d["load"] == 3: raise ValueError("too hot")\n' + LOAD
    study = bench.python(TWO + EXPECTED + MINIMISE, body).load()
    with pytest.raises(SimulationError, match=r"in scenario 2 \(load = 3\): ValueError: too hot"):
        study.evaluate({"x": 1})
    result = study.run(20, workers=1)
    assert result.best.variables["x"] <= 0.5
    assert all(trial.status == "failed" for trial in result.designs if trial.variables["x"] > 0.5)


def test_a_formula_with_no_value_in_one_scenario_fails_the_design(bench):
    study = bench.python(TWO + EXPECTED.replace("'q'", "'sqrt(5 - q)'") + MINIMISE, LOAD).load()
    with pytest.raises(SimulationError, match=r"use has no value in scenario 2 \(load = 3\)"):
        study.evaluate()


@pytest.mark.parametrize("algorithm", ["guided-rea", "rea"])
def test_a_search_keeps_its_budget_of_runs_and_is_carried_on(bench, algorithm):
    tables = f'{NORMAL}{EXPECTED}{MINIMISE}algorithm = "{algorithm}"\n[scenarios]\ncount = 4\n'
    study = bench.python(tables, LOAD).load()
    first = study.run(22, workers=2)
    assert 16 <= first.simulator_calls <= 22
    assert study.run(22, workers=2).simulator_calls == 0
    longer = study.run(48, workers=2)
    assert first.simulator_calls + longer.simulator_calls == len(bench.calls) <= 48
    assert len({tuple(call.items()) for call in bench.calls}) == len(bench.calls)
    best = longer.best
    simulated_loads = [call["load"] for call in bench.calls if call["x"] == best.variables["x"]]
    assert len(simulated_loads) == 4
    assert best.metrics["expected"] == pytest.approx(
        np.mean((best.variables["x"] - np.array(simulated_loads)) ** 2 + 1)
    )
    assert bench.load(offline=True).run(48, workers=2).best == best


def test_a_budget_below_one_design_is_refused(bench):
    assert "one design takes 16 of them" in bench.python(NORMAL + EXPECTED + MINIMISE, LOAD).error(
        "run", "--budget", 10
    )


def test_a_sweep_forecasts_its_runs_and_pruning_keeps_them(bench):
    bench.python(NORMAL + EXPECTED + "[scenarios]\ncount = 4", LOAD)
    assert bench.json("sweep", "--grid", 2, "--dry-run")["plan"]["simulator_calls"] == 8
    assert bench.json("sweep", "--grid", 2)["simulator_calls"] == 8
    bench.edit("study.toml", "count = 4", "count = 2")
    assert bench.json("cache", "prune")["removed"] == 0
    bench.edit("study.toml", "count = 2", "count = 4")
    assert bench.json("sweep", "--grid", 2)["simulator_calls"] == 0


def test_a_design_that_has_not_met_every_scenario_is_not_reported(bench):
    bench.python(NORMAL + EXPECTED + MINIMISE + "[scenarios]\ncount = 2", LOAD).json("eval", "--set", "x=2")
    bench.edit("study.toml", "count = 2", "count = 3")
    bench.json("eval", "--set", "x=4")
    bench.json("export", bench.directory / "designs.json")
    assert [design["variables"] for design in bench.read_json("designs.json")["designs"]] == [{"x": 4}]


def test_energyplus_as_saved_meets_the_same_weather_and_use(bench, energyplus):
    """The room has 20 m2 of lights at 10 W/m2 for 48 hours: 9.6 kWh."""
    shutil.copy(ROOT / "tests/releases/0.1.0/room.idf", bench.directory)
    for name, city in (("cold", "Chicago"), ("warm", "Tampa")):
        shutil.copy(next(ROOT.glob(f"weather/*{city}*")), bench.directory / f"{name}.epw")
    study = """
        [simulator]
        kind = "energyplus"
        model = "room.idf"
        weather = "climate"
        baseline = "as saved"
        [variables]
        lighting = { min = 0.5, max = 1, scale = ["Lights", "*"] }
        [uncertain]
        climate = { choices = ["cold.epw", "warm.epw"] }
        use = { choices = [1, 1.5], scale = ["Lights", "*"] }
        [outputs]
        power = { meter = "Electricity:Facility" }
        outside = { variable = "Site Outdoor Air Drybulb Temperature" }
        [metrics]
        saving = "(baseline(sum(power)) - sum(power)) / 3.6e6"
        warmer = "mean(outside) - baseline(mean(outside))"
        t = "mean(outside)"
        """
    bench.write("study.toml", study)
    answer = bench.json("eval", "--set", "lighting=0.5")
    spread = {name: entry["values"] for name, entry in answer["spread"].items()}
    assert answer["simulator_calls"] == 8
    assert spread["saving"] == pytest.approx([4.8, 7.2, 4.8, 7.2])
    assert spread["warmer"] == [0] * 4
    assert spread["t"][0] == spread["t"][1] < spread["t"][2] - 5


PRICED = TWO + "price = { choices = [10, 30] }\n" + EXPECTED + "outlay = 'price * x'\n" + MINIMISE


@pytest.mark.parametrize(
    "limit", ["max(outlay, over = 'scenarios') <= 30", "mean(price * x <= 30, over = 'scenarios') >= 0.9"]
)
def test_a_constraint_over_scenarios_that_needs_no_output_costs_no_run(bench, limit):
    study = bench.python(f'{PRICED}constraints = ["{limit}"]', LOAD).load()
    assert (study.evaluate({"x": 1.01}).status, bench.calls) == ("skipped", [])
    assert study.evaluate({"x": 1}).feasible
    result = study.run(24, workers=1)
    assert max(call["x"] for call in bench.calls) <= 1
    assert result.best.variables["x"] > 0.95
