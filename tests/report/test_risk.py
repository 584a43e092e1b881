"""The report of a study with scenarios. The model gives f = 100 + 80 (x - 0.5)^2 - 5 y, and g = x + y."""

import re

import pytest

X = {"min": 0, "max": 1, "step": 0.1, "baseline": 0}
WEIGHTED = {
    "variables": {"x": X},
    "uncertain": {
        "y": {"choices": [0, 2], "weights": [3, 1], "label": "Occupancy"},
        "price": {"choices": [0.5, 2], "unit": "$/kWh"},
    },
    "metrics": {
        "energy": {"formula": "f", "unit": "kWh", "label": "Energy"},
        "first_cost": {"formula": "40 * x", "unit": "$"},
        "cost": {"formula": "price * energy + first_cost", "unit": "$", "label": "Yearly cost"},
        "expected": "mean(cost, over = 'scenarios')",
    },
    "optimize": {"minimize": "expected"},
}
DRAWN = WEIGHTED | {
    "uncertain": {
        "y": {"normal": {"mean": 1, "sd": 0.5}, "min": 0},
        "price": {"uniform": {"min": 0.5, "max": 2}},
    },
    "scenarios": {"count": 8},
}


def sweep_two_designs(study):
    study.sweep(designs={"x": [0, 0.5]}, workers=2)


@pytest.fixture(scope="module")
def weighted(make_report):
    return make_report(WEIGHTED, sweep_two_designs)


@pytest.mark.parametrize(
    "said",
    [
        # The design uses 20 kWh less and costs $20: it loses $10 at the low price, and saves $20 at the high.
        "Chance of a saving 50 % in 2 of 4 scenarios",
        "It is $5 on average, and from -$10 to $20.",
        "Energy, mean 118 98 kWh",
        "Energy (kWh) Baseline 117.5 4.3 110.0 110.0 120.0 120.0 120.0 Recommended 97.5 4.3 90.0",
        "price 100 % 99 % none",
        "Occupancy 0 (75 %) and 2 (25 %)",
        "1 (typical) 37.5 0 0.5 60 70",
    ],
)
def test_it_gives_the_spread_the_chance_and_the_causes(weighted, said):
    assert said in weighted.text()


def test_a_bar_is_as_wide_as_its_scenario_is_likely(weighted):
    (bars,) = weighted.charts["Saving in yearly cost in each scenario"]["traces"]
    assert (bars["y"], bars["width"]) == ([20, 20, -10, -10], [37.5, 12.5, 37.5, 12.5])


def test_convergence_counts_runs_and_a_failure_has_the_directory_of_its_scenario(make_report):
    tables = WEIGHTED | {"uncertain": {"fails_above": {"choices": [9, 0.75]}, "price": {"choices": [1]}}}
    results = []

    def run_search(study):
        study.sweep(designs={"x": [0.9]}, workers=1)
        results.append(study.run(8, algorithm="rea", workers=1))

    report = make_report(tables, run_search)
    assert f"of {2 + results[0].simulator_calls}." in report.text("convergence")
    assert "in scenario 2 (fails_above = 0.75)" in report.text("failures")
    assert "Its files are in" in report.text("failures")


def evaluate_design(study):
    study.evaluate({"x": 0.5})


def omit_table(tables, key):
    return {name: table for name, table in tables.items() if name != key}


@pytest.mark.parametrize(
    ("tables", "action", "said"),
    [
        (DRAWN, sweep_two_designs, "normal: mean 1, sd 0.5, min 0"),
        (omit_table(DRAWN, "optimize"), evaluate_design, "Design: each input's share"),
        (DRAWN | {"scenarios": {"count": 1}}, sweep_two_designs, "the same 1 scenario"),
        (DRAWN | {"scenarios": {"count": 4}}, sweep_two_designs, "too few to tell the causes for saving in"),
        (
            DRAWN | {"uncertain": omit_table(DRAWN["uncertain"], "y"), "scenarios": {"count": 500}},
            sweep_two_designs,
            "Some scenarios or inputs are left out",
        ),
        (
            WEIGHTED | {"optimize": {"minimize": ["mean(energy, over = 'scenarios')", "first_cost"]}},
            sweep_two_designs,
            "the saving in energy is positive in 4 of 4",
        ),
        (
            WEIGHTED | {"optimize": {"maximize": "min(baseline(cost) - price * f, over = 'scenarios')"}},
            sweep_two_designs,
            "Chance of a gain 100 %",
        ),
        (
            WEIGHTED
            | {
                "metrics": {"saving": "price * (baseline(f) - f)"},
                "optimize": {"maximize": "mean(saving, over = 'scenarios')"},
            },
            sweep_two_designs,
            "the saving is positive in 4 of 4",
        ),
        (
            WEIGHTED | {"metrics": WEIGHTED["metrics"] | {"first_cost": "4 * x * price"}},
            sweep_two_designs,
            "first_cost, mean 2.5",
        ),
    ],
)
def test_every_sort_of_study_has_the_section(make_report, tables, action, said):
    report = make_report(tables, action)
    assert said in report.text()
    assert "risk" in report.sections and not re.search(r"\b(nan|inf|None(?! of))\b|\[mean\]", report.text())
