"""[calibrate], from a study file to the answer of `run`."""

import json
import sys
import textwrap

import numpy as np
import pytest

from tests.calibrations import TABLES, VARIABLES, compute_bills, simulate_hourly, write_calibration_study

WITH_LOGGER = TABLES.replace('electricity = "power"', 'electricity = "power", logger = "room"')


def compute_guideline_errors(measured, simulated, p):
    errors, freedom = measured - simulated, len(measured) - p
    cvrmse = 100 * np.sqrt((errors**2).sum() / freedom) / measured.mean()
    return {"cvrmse": cvrmse, "nmbe": 100 * errors.sum() / freedom / measured.mean(), "n": len(measured)}


def test_two_fuels_and_a_logger_get_the_guidelines_errors_and_intervals_that_contain_the_true_values(bench):
    bills = write_calibration_study(bench, tables=WITH_LOGGER)
    answer = bench.json("run", "--workers", 1)
    best, found = answer["best"]["variables"], answer["calibration"]
    simulated = compute_bills(best["leak"], best["plugs"])
    for name, column in (("gas", "gas"), ("electricity", "power")):
        expected = compute_guideline_errors(bills[column], simulated[column], p=1) | {"passes": True}
        assert found["fits"][name] == pytest.approx(expected)
    errors = np.loadtxt(bench.directory / "room.csv", delimiter=",", skiprows=1, usecols=1)
    errors -= simulate_hourly(best["leak"], 0)["T"][:1200].to_numpy()
    expected = {
        "rmse": np.sqrt(errors @ errors / 1199),
        "bias": errors.sum() / 1199,
        "n": 1200,
        "passes": None,
    }
    assert found["fits"]["logger"] == pytest.approx(expected)

    for name, truth in (("leak", 1.2), ("plugs", 2)):
        low, high = found["intervals"][name]
        assert low <= best[name] <= high and low < truth < high < 1.05 * low
    assert (found["undetermined"], found["trade_offs"], found["warnings"]) == ([], [], [])
    assert "no year of its own" in found["notes"][0]

    # Offline and in Python, the same runs give the same result.
    again = bench.load(offline=True).run(workers=1)
    assert (again.simulator_calls, again.calibration.as_json()) == (0, found)
    printed = bench.cli("run", bench.study, "--workers", 1).out
    assert "ASHRAE Guideline 14" in printed and "passes" in printed and "90 % interval" in printed


def test_rows_that_are_held_out_do_not_affect_the_fit_and_get_their_own_errors(bench):
    bills = write_calibration_study(bench, tables=TABLES + "hold_out = 0.25")
    before = bench.load().evaluate().metrics["misfit"]
    bills.loc[9:, "power"] *= 2
    bills.to_csv(bench.directory / "bills.csv", index=False)
    assert bench.load().evaluate().metrics["misfit"] == before

    result = bench.load().run(workers=1)
    found, simulated = result.calibration.as_json(), compute_bills(*result.best.variables.values())["power"]
    fitted = compute_guideline_errors(bills["power"][:9], simulated[:9], p=1) | {"passes": True}
    held_out = compute_guideline_errors(bills["power"][9:], simulated[9:], p=0) | {"passes": False}
    assert found["fits"]["electricity"] == pytest.approx(fitted)
    assert found["held_out"]["electricity"] == pytest.approx(held_out)
    assert "held-out part of electricity much worse" in found["warnings"][-1]


def test_a_good_fit_by_values_that_are_correlated_is_reported_as_a_trade_off(bench):
    more = 'wall = { min = 0, max = 2 }\ndoor = { choices = ["oak", "pine"] }\nfixed = { min = 3, max = 3 }\n'
    write_calibration_study(bench, VARIABLES + more)
    found = bench.load().run(20, workers=1).calibration
    assert found.passes and found.undetermined == ["leak", "wall", "door"]
    assert (found.intervals["door"], found.intervals["fixed"]) == (("oak", "pine"), (3, 3))
    ((*pair, correlation),) = found.trade_offs
    assert pair == ["leak", "wall"] and correlation < -0.95
    assert "values still wrong" in found.warnings[0] and "leak, wall and door" in found.warnings[1]


def test_a_known_constraint_bounds_the_intervals(bench):
    tables = TABLES.replace("budget = 12", 'budget = 14\nconstraints = "wall <= 0.2 * leak"')
    write_calibration_study(bench, VARIABLES + "wall = { min = 0, max = 2, baseline = 0 }\n", tables)
    intervals = bench.load().run(workers=1).calibration.intervals
    assert intervals["leak"][0] > 0.95 and intervals["wall"][1] < 0.21


def test_a_variable_in_the_formula_alone_is_fitted_too(bench):
    tables = WITH_LOGGER.replace('gas = "heat"', 'gas = "heat * 0.8 / efficiency"')
    write_calibration_study(bench, VARIABLES + "efficiency = { min = 0.5, max = 1 }\n", tables)
    low, high = bench.load().run(16, workers=1).calibration.intervals["efficiency"]
    assert 0.76 < low < 0.8 < high < 0.84


def test_a_true_value_beyond_a_bound_fails_and_names_the_bound_and_the_drift(bench):
    write_calibration_study(bench, VARIABLES.replace("min = 0.2", "min = 1.8"))
    found = bench.load().run(workers=1).calibration
    assert (found.fits["gas"].passes, found.fits["electricity"].passes, found.passes) == (False, True, False)
    assert "presses leak against a bound" in found.warnings[0]
    assert "errors of gas keep their sign" in found.warnings[1]


def test_too_few_runs_give_the_bounds_and_say_so(bench):
    write_calibration_study(bench)
    found = bench.json("run", "--budget", 2)["calibration"]
    assert found["intervals"] == {"leak": [0.2, 3], "plugs": [1, 5]}
    assert found["undetermined"] == ["leak", "plugs"] and "at least 5" in " ".join(found["warnings"])


def test_an_exported_model_that_lacks_a_calibrated_value_says_so(bench):
    bench.write("plant.txt", "%load%")
    bench.write("plant.py", 'load = open("plant.txt").read()\nopen("out.csv", "w").write("q\\n" + f"{load}\\n" * 4)')
    bench.write("meter.csv", "q\n2\n2.1\n1.9\n2\n")
    bench.write(
        "study.toml",
        f"""
        [simulator]
        kind = "command"
        command = [{json.dumps(sys.executable)}, "plant.py"]
        model = "plant.txt"
        [variables]
        load = {{ min = 1, max = 3 }}
        efficiency = {{ min = 0.5, max = 1 }}
        [outputs]
        q = {{ file = "out.csv", column = "q" }}
        [data]
        meter = {{ file = "meter.csv", column = "q" }}
        [calibrate]
        match = {{ meter = "q / efficiency" }}
        """,
    )
    answer = bench.json("run", "--budget", 2, "--workers", 1)
    assert answer["calibration"]["fits"]["meter"]["n"] == 4
    exported = bench.cli("export", bench.study, "--model", bench.directory / "out")
    assert "The model does not hold efficiency, which only formulas use." in exported.err
    assert float((bench.directory / "out" / "plant.txt").read_text()) == pytest.approx(
        answer["best"]["variables"]["load"]
    )


def test_twelve_rows_with_no_times_are_not_passed_as_hours(bench):
    bench.write("bills.csv", "kWh\n" + "80\n120\n" * 6)
    tables = """
        variables.x = { min = 90, max = 110 }
        data.bills = { file = "bills.csv", column = "kWh" }
        calibrate.match = { bills = "use" }
    """
    bench.python("", 'return {"use": [d["x"]] * 12}')
    bench.write("study.toml", textwrap.dedent(tables) + bench.study.read_text("utf-8"))
    fit = bench.load().run(3, workers=1).calibration.fits["bills"]
    assert 20 < fit.cvrmse < 30 and fit.passes is None


def test_a_match_in_the_wrong_unit_fails_and_says_where_to_look(bench):
    write_calibration_study(bench, tables=TABLES.replace('"heat"', '"heat * 3.6e6"'))
    found = bench.load().run(6, workers=1).calibration
    assert found.passes is False and "in the unit of its data" in " ".join(found.warnings)
