"""Command output and exports for a design's distribution over the scenarios."""

import csv
import json

import pytest

MODEL = 'return {"q": [(d["x"] - d["load"]) ** 2 + 1] * 24}'
TABLES = """
[variables]
x = { min = 0, max = 4, step = 0.5, baseline = 0 }
[uncertain]
load = { choices = [1, 3], weights = [3, 1] }
price = { choices = [1, 2] }
[metrics]
cost = "price * mean(q)"
expected = "mean(cost, over = 'scenarios')"
[optimize]
minimize = "expected"
"""
REDUCED = """
[variables]
x = { min = 0, max = 4, baseline = 0 }
[uncertain]
%s
[metrics]
saving = "baseline(mean(q)) - mean(q)"
mean = "mean(saving, over = 'scenarios')"
sd = "sqrt(mean((saving - mean) ** 2, over = 'scenarios'))"
min = "min(saving, over = 'scenarios')"
p10 = "percentile(saving, 10, over = 'scenarios')"
p50 = "percentile(saving, 50, over = 'scenarios')"
p90 = "percentile(saving, 90, over = 'scenarios')"
max = "max(saving, over = 'scenarios')"
above_zero = "mean(saving > 0, over = 'scenarios')"
"""


@pytest.mark.parametrize(
    "load",
    [
        "load = { choices = [0, 2, 3], weights = [2, 7, 1] }",
        "load = { uniform = { min = 0, max = 3 } }\n[scenarios]\ncount = 4",
    ],
)
def test_the_summary_is_what_the_formulas_give(bench, load):
    answer = bench.python(REDUCED % load, MODEL).json("eval", "--set", "x=2")
    spread, metrics = answer["spread"]["saving"], answer["metrics"]
    assert spread["mean"] == pytest.approx(metrics.pop("saving[mean]"))
    assert {name: spread[name] for name in metrics} == pytest.approx(metrics)
    assert 0 < spread["above_zero"] < 1 and spread["causes"] == {"load": 1}
    assert spread["standard_error"] == (pytest.approx(spread["sd"] / 3**0.5) if "uniform" in load else None)


def test_a_mean_has_no_error_where_its_choices_come_as_often_as_is_due(bench):
    tables = TABLES.replace("{ choices = [1, 2] }", "{ uniform = { min = 1, max = 2 } }")
    bench.python(tables.replace("[metrics]", "[metrics]\nuse = 'mean(q)'"), MODEL)
    spread = bench.json("eval")["spread"]
    assert spread["use"]["standard_error"] is None and spread["cost"]["standard_error"] > 0
    bench.edit("study.toml", "weights = [3, 1]", "weights = [7, 3]")
    assert bench.json("eval")["spread"]["use"]["standard_error"] > 0


def test_check_and_eval_say_what_it_costs_and_how_far_it_is(bench):
    bench.python(TABLES, MODEL)
    expected_message = "4 scenarios (every combination): a design takes 2 runs. Only formulas use price"
    assert expected_message in bench.cli("check", bench.study).out
    assert bench.json("check")["runs_per_design"] == 2
    answer = bench.cli("eval", bench.study)
    assert "2/2: 2 calls" in answer.err
    assert "cost 6.00 5.83 2.00 2.00 4.00 20.00 20.00 load 79 %, price 12 %" in " ".join(answer.out.split())


def test_run_gives_the_spread_of_both_and_the_saving_by_scenario(bench):
    answer = bench.python(TABLES, MODEL).json("run", "--budget", 18)
    assert answer["best"]["variables"] == {"x": 1.5}
    assert answer["baseline"]["spread"]["cost"]["values"] == [2, 4, 10, 20]
    assert answer["best"]["spread"]["cost"]["values"] == [1.25, 2.5, 3.25, 6.5]
    assert answer["saving"]["expected"]["values"] == [0.75, 1.5, 6.75, 13.5]
    assert "in 4 of 4 scenarios: a chance of 100 %" in bench.cli("run", bench.study, "--budget", 18).out


def test_export_takes_a_design_by_scenario_or_one_scenario_of_it(bench):
    def read_export(name, *flags):
        bench.json("export", bench.directory / name, "--set", "x=1", *flags)
        with (bench.directory / name).open(encoding="utf-8-sig") as file:
            return list(csv.DictReader(file))

    bench.python(TABLES, MODEL)
    assert "has not been run in every" in bench.error("export", "a.csv", "--by-scenario", "--baseline")
    bench.json("eval", "--set", "x=1")
    rows = read_export("each.csv", "--by-scenario")
    assert list(rows[0]) == ["scenario", "weight", "load", "price", "cost"]
    assert [float(row["cost"]) for row in rows] == [1, 2, 5, 10]
    assert float(read_export("typical.csv", "--series")[0]["q"]) == 1
    assert float(read_export("third.csv", "--series", "--scenario", 3)[0]["q"]) == 5
    model = bench.load().export(bench.directory / "model", {"x": 1}, model=True, scenario=3)
    assert '"load": 3' in json.dumps(json.loads(model.read_bytes()))
    assert "from 1 to 4" in bench.error("export", "a.csv", "--series", "--scenario", 5)
    assert "--series or --model" in bench.error("export", "a.csv", "--scenario", 1)
    assert "not both" in bench.error("export", "a.csv", "--series", "--by-scenario")


def test_a_study_with_no_scenarios_says_so(bench):
    bench.python().json("eval")
    assert "has no scenarios" in bench.error("export", "a.csv", "--by-scenario")
    assert "has no scenarios" in bench.error("export", "a.csv", "--series", "--scenario", 1)
