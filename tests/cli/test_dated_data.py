"""Dated data through the commands, with each kind of simulator."""

import json
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests import decks

ROOT = Path(__file__).resolve().parents[2]
BILLS = "From,To,kWh\n2023-11-17,2023-12-16,720\n2023-12-17,2024-01-16,744\n2024-01-17,2024-02-15,\n"
DATA = """
[data]
bills = { file = "bills.csv", column = "kWh", start = "From", end = "To" }
"""
ERROR = DATA + '[metrics]\nerror = "nmbe(q, bills)"\n'
VARIABLE = "[variables]\nx = { min = 0, max = 2 }\n"
DATED = """
import pandas as pd
return {"q": pd.Series(d["x"], index=pd.date_range("2023-12-01", "2024-01-31 23:00", freq="h"))}
"""


def test_check_counts_the_rows_that_meet_a_functions_run(bench):
    bench.write("bills.csv", BILLS)
    bench.python(VARIABLE + ERROR, DATED)
    assert "That is if the run is a whole year" in bench.cli("check", bench.study).out
    answer = bench.json("eval", "--set", "x=0.5")
    assert answer["metrics"] == {"error": 50}
    assert "1 of 3 rows are aligned with the run" in answer["notes"][0]
    checked = bench.json("check")
    assert checked["data"] == {"bills": {"rows": 3, "met": 1, "left_out": 2}}
    assert "1 row with no value, the first on line 4" in checked["warnings"][0]
    bench.edit("study.toml", "[metrics]", '[metrics]\ncost = "sum(bills * q / 100)"')
    assert "metrics.cost: data.bills holds totals, and multiplies a series" in bench.error("check")
    bench.edit("study.toml", "bills * q", "q")
    bench.write("bills.csv", BILLS.replace("2023", "2021").replace("2024", "2022"))
    for command in ("check", "eval"):
        assert "bills.csv, line 2 (17 November 2021 to 16 December 2021) overlaps no" in bench.error(command)


def test_the_result_and_the_report_say_that_the_run_has_no_year(bench):
    bench.write("bills.csv", BILLS)
    bench.python(VARIABLE + ERROR + '[optimize]\nminimize = "abs(error)"', 'return {"q": [d["x"]] * 8760}')
    expected_message = "weekdays and weather are not those of 2023"
    assert expected_message in bench.cli("run", bench.study, "--budget", 4).out
    assert bench.cli("report", bench.study).status == 0
    assert expected_message in (bench.results / "report.html").read_text("utf-8")


def test_a_search_begins_anew_if_the_data_hold_something_else(bench):
    bench.write("bills.csv", BILLS)
    bench.python(VARIABLE + ERROR + '[optimize]\nminimize = "abs(error - 50)"', 'return {"q": [d["x"]] * 8760}')
    assert bench.json("run", "--budget", 8)["best"]["variables"]["x"] < 1
    bench.edit("study.toml", 'end = "To"', 'end = "To", holds = "mean"')
    assert bench.json("run", "--budget", 8)["best"]["variables"]["x"] == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("body", [DATED, 'return {"q": [d["x"]] * 8760}'], ids=["with a year", "with none"])
def test_a_python_metric_gets_the_data_under_the_dates_of_the_run(bench, body):
    bench.write("bills.csv", "From,To,kWh\n2023-12-01,2023-12-31,2\n2024-01-01,2024-01-10,3\n")
    bench.write("own.py", "def cost(q, bills):\n    return (q * bills).sum()\n")
    tables = DATA.replace('"To"', '"To", holds = "mean"') + '[metrics]\nc = { function = "own.py:cost" }'
    bench.python(VARIABLE + "[outputs]\nq = {}\n" + tables, body)
    assert "data.bills does not cover" in bench.error("eval")
    bench.edit("study.toml", '"mean"', '"mean", unit = "kW"')
    assert bench.json("eval")["metrics"] == {"c": 24 * (31 * 2 + 10 * 3)}


def test_a_programs_table_has_its_own_dates(bench):
    bench.write("bills.csv", BILLS)
    days = pd.date_range("2023-11-01", "2024-02-29").strftime("%d.%m.%Y")
    bench.write(
        "p.py",
        f"import sys\nrows = [f'{{day}},{{sys.argv[1]}}' for day in {list(days)}]\n"
        "print('date,q', *rows, sep='\\n', file=open('o.csv', 'w'))",
    )
    command = json.dumps([sys.executable, "p.py", "%x%"])
    head = f'[simulator]\nkind = "command"\ncommand = {command}\nfiles = ["p.py"]\n'
    bench.write("study.toml", head + VARIABLE + '[outputs]\nq = { file = "o.csv", column = "q" }' + ERROR)
    answer = bench.json("eval", "--set", "x=1.2")
    assert (answer["metrics"]["error"], "notes" in answer) == (pytest.approx(95), False)


def test_a_deck_that_runs_round_the_new_year(bench):
    bench.write("bills.csv", BILLS)
    bench.write("heater.dck", decks.DECK.replace("START = 0", "START = 8016").replace("STOP = 4", "STOP = 9504"))
    study = decks.STUDY.format(simulator="") + 'rows = "sum(0 * q - bills)"\nhours = "sum(0 * q + 1 - 0 * bills)"'
    bench.write("model.py", "def simulate(design):\n    return {'Q': 1.0}\n")
    bench.write("study.toml", study + DATA + '[mock]\nfunction = "model.py:simulate"')
    assert bench.json("check", "--mock")["data"] == {"bills": {"rows": 3, "met": 1, "left_out": 2}}
    metrics = bench.json("eval", "--mock")["metrics"]
    assert (metrics["rows"], metrics["hours"]) == (-744, 744)


def test_energyplus_meets_a_meter_on_the_local_clock(bench, energyplus):
    """The meter is the engine's hourly output over two run periods, with a utility's timestamps."""
    periods = "RunPeriod, Autumn, 11, 4, 2023, 11, 6, 2023; RunPeriod, Winter, 12, 31, 2023, 1, 1, 2024;"
    model = (ROOT / "examples" / "office" / "office.idf").read_text("utf-8")
    bench.write("office.idf", model.replace("RunPeriod, Year, 1, 1, , 12, 31, , Monday;", periods).encode())
    weather = Path(shutil.copy(next(ROOT.glob("weather/*Chicago*.epw")), bench.directory)).name
    study = f"""
        [simulator]
        kind = "energyplus"
        model = "office.idf"
        weather = "{weather}"
        [outputs]
        power = {{ meter = "Electricity:Facility" }}
    """
    bench.write("study.toml", study)
    power = bench.load().series(dates=True)["power"]
    ends = (power.index + pd.Timedelta(hours=1)).tz_localize("Etc/GMT+6").tz_convert("America/Chicago")
    rows = [f"{end:%m/%d/%Y %H:%M},{joules / 3.6e6}" for end, joules in zip(ends, power, strict=True)]
    bench.write("meter.csv", "\n".join(["Timestamp,kWh", "06/30/2023 12:00,5", *rows]))
    study += """
        [data.meter]
        file = "meter.csv"
        column = "kWh"
        time = "Timestamp"
        stamps = "end"
        timezone = "America/Chicago"
        [metrics]
        error = "cvrmse(power / 3.6e6, meter)"
    """
    bench.write("study.toml", study)
    for store in (bench.store, bench.directory / "empty"):
        assert bench.json("check", "--store", store)["data"]["meter"] == {
            "rows": 121,
            "met": 120,
            "left_out": 1,
        }
    answer = bench.json("eval")
    assert (answer["metrics"]["error"], answer["simulator_calls"]) == (pytest.approx(0, abs=1e-9), 0)


def test_a_function_has_a_clock_and_may_give_its_own_holidays(bench):
    body = 'return {"q": [d["x"]] * 24, "holiday": [1] * 8 + [0] * 16}'
    bench.python(VARIABLE + '[metrics]\nm = "sum(q * (clock_hour == hour) * (1 - holiday))"', body)
    assert bench.json("eval")["metrics"] == {"m": 16}


def test_the_series_of_several_years_of_data_have_their_years(bench):
    bench.write("bills.csv", "From,To,kWh\n2022-07-01,2022-07-31,1\n2023-07-01,2023-07-31,2\n")
    frame = bench.python(VARIABLE + ERROR, 'return {"q": [d["x"]] * 8760}').load().series()
    assert frame.dropna(subset="bills")[["year", "month", "bills"]].to_numpy().tolist() == [
        [2022, 7, 1],
        [2023, 7, 2],
    ]
