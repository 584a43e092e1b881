import math

import numpy as np
import pytest

from rea_sim import StudyError
from rea_sim.formulas.partition import Features
from rea_sim.formulas.variables import Variable
from rea_sim.problem.scoring import UndefinedValueError
from rea_sim.series import Series, Timeline
from tests.scorings import build_data_series, build_metric_evaluator

YEAR = Timeline.build_regular(8760)
GLASS = Variable(
    "glass",
    0,
    2,
    1,
    choices=("old", "double", "triple"),
    attributes={"cost": (0, 90, 150), "u": (None, 1.8, 0.8), "frame": (None, "wood", "steel")},
)
VARIABLES = [Variable("x", 0, 10), GLASS]
DESIGN = {"x": 2.0, "glass": "double"}


def build_output_values(scale=1.0):
    wave = np.sin(np.arange(8760) / 500) + 2
    zones = Series(np.c_[wave * 10, wave * 12] * scale, YEAR, keys=("East", "West"))
    return {"power": Series(wave * scale, YEAR), "t": zones, "area": 50.0 * scale}


def build_evaluator(metrics, **options):
    return build_metric_evaluator(metrics, build_output_values(), variables=VARIABLES, **options)


def test_a_metric_with_no_value_is_left_out_and_only_a_goal_fails_the_design():
    metrics = {"cost": "area + x", "payback": "x / x"}
    side = build_evaluator(metrics, minimize=["cost"])
    zero_context = side.build_context(DESIGN | {"x": 0.0})
    assert side.score_run(zero_context, build_output_values()).metrics == {"cost": 50}
    goal = build_evaluator(metrics, minimize=["payback"], constraints=["payback * area <= 1"])
    with pytest.raises(UndefinedValueError, match="division by zero"):
        goal.score_run(zero_context, build_output_values())
    trial = goal.score_run(zero_context, build_output_values(), lenient=True)
    assert (trial.metrics, trial.objectives, trial.feasible) == ({"cost": 50}, (), False)


def test_a_model_gets_the_attributes_that_the_choice_has():
    study = build_evaluator({}, parameters={"price": "glass.cost * 2", "twice": "2 * x"})
    assert study.get_model_values(study.build_context(DESIGN)) == DESIGN | {
        "glass.cost": 90,
        "glass.u": 1.8,
        "glass.frame": "wood",
        "price": 180,
        "twice": 4,
    }
    assert study.get_model_values(study.build_context({"glass": "old"})) == {
        "glass": "old",
        "glass.cost": 0,
        "price": 0,
    }
    assert study.get_model_values(study.build_context({"x": 1.0})) == {"x": 1, "twice": 2}


def test_a_parameter_that_needs_a_lacking_attribute_says_so():
    study = build_evaluator({}, parameters={"frame": "where(x > 1, glass.frame, 'none')"})
    assert study.get_model_values(study.build_context({"x": 0.0, "glass": "old"}))["frame"] == "none"
    with pytest.raises(UndefinedValueError, match=r'"old" has no glass\.frame'):
        study.get_model_values(study.build_context({"x": 2.0, "glass": "old"}))


def test_known_constraints_see_attributes_for_many_designs_at_once():
    study = build_evaluator({}, constraints=["glass.cost + x <= 100", "(glass.frame == 'wood') >= 1", "area <= 1"])
    columns = {"x": np.array([1.0, 2, 3]), "glass": np.array(GLASS.choices)}
    expected = [[99, math.nan, math.nan], [8, 0, math.nan], [-53, -1, math.nan]]
    assert np.array_equal(study.compute_known_slacks(columns, 3), expected, equal_nan=True)
    first = {name: column[:1] for name, column in columns.items()}
    assert np.array_equal(study.compute_known_slacks(first, 1), expected[:1], equal_nan=True)


def test_a_constraint_on_a_measures_area_is_judged_before_the_run():
    study = build_evaluator({"cost": "x * walls.area"}, constraints=["cost <= 100"], quantities=["walls.area"])
    prepared = study.build_context(DESIGN)
    assert (prepared.skipped, study.is_constraint_known) == (None, [False])
    assert study.add_quantities(prepared, {"walls.area": 60.0}).skipped.metrics == {"cost": 120}
    assert study.score_run(study.add_quantities(prepared, {"walls.area": 40.0}), build_output_values()).feasible
    with pytest.raises(StudyError, match=r'parameters\.p: .* not "walls\.area"'):
        build_evaluator({}, parameters={"p": "walls.area"}, quantities=["walls.area"])


def test_baseline_works_its_argument_out_for_the_baselines_design_and_run():
    study = build_evaluator(
        {
            "energy": "sum(power) / area",
            "saving": "baseline(sum(power)) / sum(power)",
            "by_row": "mean(baseline(power) / power)",
            "through_metric": "baseline(baseline(energy)) / energy",
            "changed": "glass != baseline(glass)",
            "added": "x - baseline(x)",
            "cooler": "min(mean(baseline(t) / t), over = 'keys')",
        }
    )
    baseline = (study.build_context({"glass": "old"}), build_output_values(2.0))
    metrics = study.score_run(study.build_context(DESIGN), build_output_values(), baseline).metrics
    assert metrics.pop("energy")
    assert metrics == pytest.approx({"saving": 2, "by_row": 2, "through_metric": 1, "changed": 1, "cooler": 2})
    assert list(study.score_run(study.build_context(DESIGN), build_output_values()).metrics) == ["energy"]


def test_a_goal_names_the_variable_that_the_baseline_lacks():
    study = build_evaluator({}, minimize=["area * baseline(x)"])
    with pytest.raises(UndefinedValueError, match="in the baseline, x has no value"):
        study.score_run(
            study.build_context(DESIGN), build_output_values(), (study.build_context({}), build_output_values())
        )


def test_a_number_for_each_key_is_reported_by_key_and_is_no_goal():
    study = build_evaluator({"peak": "round(max(t))"})
    assert study.score_run(study.build_context(DESIGN), build_output_values()).metrics == {
        "peak[East]": 30,
        "peak[West]": 36,
    }
    for goal in ({"minimize": ["peak"]}, {"constraints": ["max(t) <= 30"]}):
        with pytest.raises(StudyError, match=r"a number for each key.*over = 'keys'"):
            build_evaluator({"peak": "max(t)"}, **goal)


def test_an_output_that_turns_out_to_be_a_series_is_no_goal():
    study = build_evaluator({"twice": "where(x > 0, 1, power)"}, minimize=["twice + 1"])
    with pytest.raises(StudyError, match="has a series where a number is needed"):
        study.score_run(study.build_context(DESIGN), build_output_values())


CUT = {
    "energy": "sum(power)",
    "cost": "glass.cost + 3 * x ** 2 + present_worth(20, 0.04) * energy / area",
    "hot": "hours(t > 26)",
    "worst": "max(hot * x, over = 'keys') + percentile(hot, 50, over = 'keys')",
    "error": "cvrmse(monthly(power), bills)",
    "same": "sum(power) + known",
    "known": "sum(max(bills - 1400, x)) + glass.cost",
}


def test_the_features_are_the_last_reductions_over_time():
    study = build_evaluator(CUT, data={"bills": build_data_series(range(1400, 1412), "monthly")})
    features = study.extract_features(study.build_context(DESIGN), build_output_values())
    # The energy, the area, two zones' hours, and twelve months' errors.
    assert sorted(block.size for block in features.blocks) == [1, 1, 2, 12]
    other = study.extract_features(study.build_context({"x": 7.0, "glass": "old"}), build_output_values())
    assert np.array_equal(features.values, other.values)


def test_many_designs_are_finished_at_once_as_each_is_scored_alone():
    bills = {"bills": build_data_series(range(1400, 1412), "monthly")}
    study = build_evaluator(CUT, data=bills, minimize=["cost + error"], constraints=["worst <= 5000"])
    columns = {"x": np.array([1.0, 2, 3]), "glass": np.array(GLASS.choices)}
    runs = [
        (study.build_context({"x": x, "glass": glass}), build_output_values(scale))
        for x, glass, scale in zip(columns["x"], GLASS.choices, (0.9, 1, 1.2), strict=True)
    ]
    run_features = [study.extract_features(*item) for item in runs]
    finished = study.compute_scores(
        columns, Features(np.array([item.values for item in run_features]), run_features[0].blocks)
    )
    trials = [study.score_run(*item) for item in runs]
    assert finished.metrics.keys() == {
        "energy",
        "cost",
        "hot[East]",
        "hot[West]",
        "worst",
        "error",
        "same",
        "known",
    }
    for name, column in finished.metrics.items():
        assert column == pytest.approx([trial.metrics[name] for trial in trials])
    assert finished.objectives[0] == pytest.approx([trial.objectives[0] for trial in trials])
    months = np.bincount(YEAR.month, build_output_values()["power"].values)[1:]
    assert trials[1].metrics["error"] == pytest.approx(
        100 * np.sqrt(np.mean((months - np.arange(1400, 1412)) ** 2)) / 1405.5
    )


def test_series_keep_their_keys_and_data_come_on_the_rows_that_they_fit():
    study = build_evaluator({"days": "max(t, per = 'day')"}, data={"metered": build_data_series(range(366), "daily")})
    series = study.collect_series(study.build_context(DESIGN), build_output_values())
    columns = series["days"].split_by_key("days")
    assert list(columns) == ["days[East]", "days[West]"]
    assert columns["days[West]"].values.max() == pytest.approx(36)
    assert series["metered"].values[58:60].tolist() == [58, 60]  # the run has no 29 February


def test_a_simulator_is_told_what_the_formulas_do_with_its_outputs():
    metrics = {"zones": "sum(t)", "all": "sum(zones * e, over = 'keys') + hours(hour > x)"}
    uses = build_evaluator(metrics, parameters={"price": "glass.cost"}).formulas.uses
    assert uses.functions["t"] == {"sum", "sum over keys"}
    assert (uses.calendar, uses.constants, uses.in_parameters) == ({"hour"}, {"e"}, {"glass.cost"})
