"""Every choice is among the scenarios, and no row or column of a table distorts their weights."""

import numpy as np
import pytest

from rea_sim import StudyError

PRICE = "price = { uniform = { min = 1, max = 2 } }\n"
BODY = 'return {"f": d["x"]}'
VARIABLE = "[variables]\nx = { min = 0, max = 1 }\n"


def load_scenarios(bench, tables, formula="f * price * heat"):
    bench.python(f'{VARIABLE}{tables}\n[metrics]\ncost = "{formula}"', BODY)
    return bench.load()._problem.definition.scenarios


@pytest.mark.parametrize("count", [4, 16])
def test_a_rare_choice_gets_a_scenario_with_its_own_weight(bench, count):
    tables = "[uncertain]\nheat = { choices = [1, 2, 3, 4], weights = [0.6, 0.397, 0.002, 0.001] }\n"
    scenarios = load_scenarios(bench, f"{tables}{PRICE}[scenarios]\ncount = {count}")
    choices = [scenario.values["heat"] for scenario in scenarios.members]
    assert choices[count:] == [3, 4]
    assert np.bincount(choices, scenarios.weights)[1:] == pytest.approx([0.6, 0.397, 0.002, 0.001])


def test_a_count_far_below_the_number_of_choices_is_refused(bench):
    tables = f"[uncertain]\nheat = {{ choices = {list(range(9))} }}\n{PRICE}[scenarios]\ncount = "
    with pytest.raises(StudyError, match=r"Write count = 9"):
        load_scenarios(bench, tables + "2")
    assert {scenario.values["heat"] for scenario in load_scenarios(bench, tables + "9").members} == set(range(9))


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("name,price,heat\na,1,5\nb,2,7\nTotal,3,12", "holds the total"),
        ("name,price,heat\nSumme,3,12\na,1,5\nb,2,7", "holds the total"),
        ("name,price,heat\na,1,5\nb,2,7\nAverage,1.5,6", "holds the total"),
        ("name,price,heat\na,1,5\nb,2,7\n,3,12", "holds the total"),
        ("name,weight,price,heat\na,0.4,1,5\nb,0.6,2,7\nTotal,1,,", "holds the total"),
        ("price,heat\n1,5\n2,7\n4,1\n7,13", "holds the total"),
        ("likelihood,price,heat\n0.3,1,5\n0.7,2,7", "looks like weights"),
    ],
)
def test_a_table_that_would_distort_the_weights_is_refused(bench, table, expected):
    bench.write("rows.csv", table + "\n")
    with pytest.raises(StudyError, match=expected):
        load_scenarios(bench, '[scenarios]\nfile = "rows.csv"')


def test_a_scenario_may_be_called_average(bench):
    bench.write("rows.csv", "name,weight,price,heat\nlow,1,1,5\naverage,2,2,6\nhigh,1,3,7\n")
    assert load_scenarios(bench, '[scenarios]\nfile = "rows.csv"').weights.tolist() == [0.25, 0.5, 0.25]
