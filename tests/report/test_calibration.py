"""The report of a calibration: bills, a logger with a gap, held-out data, and correlated parameters."""

import pandas as pd
import pytest

from rea_sim.problem.options import LoadOptions
from rea_sim.problem.problem import Problem
from tests.calibrations import TABLES, VARIABLES, compute_bills, write_calibration_study
from tests.report.conftest import Report


def test_it_gives_the_verdict_and_plots_the_data_the_residuals_and_the_intervals(bench):
    tables = TABLES.replace('ity = "power"', 'ity = "power", logger = "room"') + "hold_out = 0.25"
    wall = 'wall = { min = 0, max = 2, baseline = 0, label = "<b>Wall</b>" }\n'
    bills = write_calibration_study(bench, VARIABLES + wall, tables)
    room = pd.read_csv(bench.directory / "room.csv")
    room.drop(range(240, 312)).to_csv(bench.directory / "room.csv", index=False)
    study = bench.load()
    study.evaluate()
    study.evaluate({"leak": 1, "wall": 0.2, "plugs": 2})
    study.sweep(lhs=6, workers=1)
    page = Report.of(Problem(LoadOptions.from_source(bench.study, None, None, None, False, True)))

    text = page.text("answer")
    assert "meets ASHRAE Guideline 14 for gas and electricity." in text
    assert "The data determine 1 of 3 unknowns." in text and "the values still wrong" in text
    assert "Gas Calibrated 9 " in text and "Held out 3 " in text and "logger Calibrated 846 0.20 " in text
    assert page.sections[:3] == ["answer", "fit", "intervals"]
    assert not {"savings", "alternatives"} & set(page.sections) and "Recommended" not in page.text()
    assert "<b>Wall" not in page.html

    chart = page.charts["Gas: Measured and simulated, each reading"]
    _, measured, calibrated = chart["traces"]
    assert measured["x"][0] == "2022-08-01T12:00:00" and chart["layout"]["shapes"][0]["x0"][:10] == "2023-04-17"
    assert measured["y"] == pytest.approx(bills["gas"].tolist(), rel=1e-5)
    assert calibrated["y"] == pytest.approx(compute_bills(1.2, 2)["gas"].tolist(), rel=1e-5)
    (residuals,) = page.charts["Gas: Residuals, measured less calibrated; each reading"]["traces"]
    assert residuals["y"] == pytest.approx((bills["gas"] - compute_bills(1.2, 2)["gas"]).tolist(), rel=1e-5)
    days = page.charts["logger: Measured and simulated, each day's mean reading"]["traces"][1]["y"]
    assert (len(days), days.index(None)) == (48, 10)
    assert "<b>Wall</b> against leak" in page.charts
