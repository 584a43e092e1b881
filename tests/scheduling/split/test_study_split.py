"""A study's composite objective, against direct scoring."""

import numpy as np
import pytest

from rea_sim import Study
from rea_sim.io.shipped_files import ROOT
from rea_sim.scheduling.design_encoder import DesignEncoder
from rea_sim.scheduling.split.known_terms import sample_coordinates
from rea_sim.scheduling.split.study_split import build_composite_objective
from rea_sim.search.greybox.run_table import summarise_features
from rea_sim.series import Series
from tests.bench import XY

GLASS = """
[variables.glass]
choices.old = { price = 0 }
choices.double = { u = 2, price = 5 }
choices.tinted = { u = 2, price = 6 }
choices.triple = { u = 1, price = 9 }
"""


def load_problem(bench, optimize, more="", body='return {"f": 1, "g": 2, "load": [1, 2, 3]}'):
    bench.write("meter.csv", "kWh\n1.5\n2.5\n2\n")
    tables = f'{XY}{more}\n[data]\nmeter = {{ file = "meter.csv", column = "kWh" }}\n[optimize]\n{optimize}\n'
    return bench.python(tables, body).load()._problem


@pytest.mark.parametrize(
    ("optimize", "helps"),
    [
        ('minimize = "f"', False),
        ('minimize = "3 * sum(load) / 80"', False),
        ('maximize = "baseline(f) - f"', False),
        ('minimize = ["f", "g"]', False),
        ('minimize = "f"\nconstraints = ["g <= 3", "x + y <= 9"]', False),
        ('minimize = "x * y"', False),
        ('minimize = "f + 2 * x"', True),
        ('minimize = "f + g"', True),
        ('minimize = "x"\nconstraints = ["g <= 3"]', True),
        ('minimize = ["f", "x + y"]', True),
        ('minimize = "cvrmse(load, meter)"', True),
        ('minimize = "sum((load - meter)^2)"', True),
    ],
)
def test_a_study_is_split_only_if_its_formulas_tell_something(bench, optimize, helps):
    assert (build_composite_objective(load_problem(bench, optimize)) is not None) == helps


def test_a_known_part_that_needs_rows_of_data_for_each_design_is_left_to_the_plain_search(bench):
    metrics = '[metrics]\nprice = "sum(x * meter)"\nbill = "sum(meter)"'
    assert build_composite_objective(load_problem(bench, 'minimize = "f + price"', metrics)) is None
    assert build_composite_objective(load_problem(bench, 'minimize = "f + x * bill"', metrics)) is not None


@pytest.mark.parametrize(
    ("objective", "residual_rows"),
    [
        ("f * x + where(glass == 'old', 3, glass.price) / max(load)", 0),
        ("cvrmse(load, meter) + abs(nmbe(load, meter))", 3),
        ("sum((load - meter)^2) + y", 3),
        ("sqrt(mean(squared))", 3),
        ("sum(2 * abs(load - meter)^2 / meter^2 + load * load)", 6),
        ("sum(x * (load - meter)^2)", 0),
    ],
)
def test_the_goals_of_a_runs_features_are_its_trials(bench, objective, residual_rows):
    optimize = f'maximize = "{objective}"\nconstraints = ["g + x == 1", "glass.price <= 10 * f", "y >= -9"]'
    problem = load_problem(bench, optimize, GLASS + '[metrics]\nsquared = "(load - meter)^2"\nunused = "min(load)"')
    split, scoring = build_composite_objective(problem), problem.scoring
    coordinates = DesignEncoder(scoring, split)
    x = sample_coordinates(scoring.formulas.variables, 8)
    readings = [{"f": a, "g": b, "load": Series(np.array([a, b, 7]))} for a, b, _ in x.tolist()]
    trials = [
        scoring.score_run(scoring.build_context(coordinates.decode_design(row)), r)
        for row, r in zip(x, readings, strict=True)
    ]
    outcomes = coordinates.encode_outcomes(trials, charged=True)
    actual = split.compute_goals(x, np.array([[summarise_features(features)] * 2 for features in outcomes.features]))
    for drawn, scored in zip(actual, (outcomes.objectives, outcomes.inequalities, outcomes.equalities), strict=True):
        np.testing.assert_allclose(drawn, scored.repeat(2, axis=0), rtol=1e-12, atol=1e-12)
    assert sum(len(block.values) for block in outcomes.features[0] if block.is_residual) == residual_rows


def test_a_choice_is_seen_through_the_numbers_that_reach_the_model(bench):
    split = build_composite_objective(load_problem(bench, 'minimize = "f"', GLASS, 'return {"f": d.get("glass.u", 5)}'))
    old, double, tinted, triple = split.encode_inputs(np.array([[0, 0, i] for i in range(4)], float))
    by_name = split.kinds.labels == 4
    assert by_name.sum() == 1 and split.kinds.relevance[by_name] < 0.5
    assert (double == tinted)[~by_name].all(), "the price is no input"
    assert (double != triple)[~by_name].sum() == 1 and (double != old)[~by_name].sum() == 2


def test_the_measures_areas_are_foretold_for_designs_that_were_never_rendered(energyplus, tmp_path):
    problem = Study.load(ROOT / "examples" / "retrofit", store=tmp_path)._problem
    split, coordinates = build_composite_objective(problem), DesignEncoder(problem.scoring)
    x = sample_coordinates(problem.definition.formulas.variables, 5000)[-25:]
    predicted = split._areas.estimate_areas(x)
    assert predicted.keys() == {"walls.area", "attic.area", "windows.area", "front.area", "shades.length"}
    for row, design in enumerate(map(coordinates.decode_design, x)):
        terms = problem.build_context(design).terms
        assert {n: a[row] for n, a in predicted.items()} == pytest.approx({n: terms[n] for n in predicted}, rel=0.01)
