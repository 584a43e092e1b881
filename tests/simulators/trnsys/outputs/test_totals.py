"""Totals of printed columns: their values, and the errors when the rows do not determine a total."""

import re

import pytest

from rea_sim.errors import StudyError
from tests.decks import format_building_unit

PLANT = """\
CONSTANTS 3
START = {start}
STOP = {stop}
STEP = {step}
SIMULATION START STOP STEP
EQUATIONS 6
Ratio = [2,1]/[5,1]
Net = [2,1]-[5,11]
Reset = 1
Rate = 100*TIME
Amount = Rate*STEP
kWh = [2,1]/3600
UNIT 2 TYPE 24
PARAMETERS 2
{reset} {absolute}
INPUTS 1
Rate
0
UNIT 5 TYPE 55
PARAMETERS 14
1 0 1 1 1 0 STOP 1 0 1 1 -1 0 STOP
INPUTS 2
Rate Rate
0 0
UNIT 6 TYPE 57
INPUTS 2
Rate 2,1
0 0
UNIT 3 TYPE {printer}
INPUTS 1
{source}
{label}
{labels}
ASSIGN "out.txt" 31
"""
HOURLY, DAILY, ONCE = (f"25\nPARAMETERS 6\n{times} 31 0 0" for times in ("1 0 9e4", "24 0 9e4", "STOP STOP STOP"))
EACH_STEP = "65\nPARAMETERS 10\n1 0 0 9 0 9 1 12 0 31"
MONTHLY_46, SAMPLING_46 = "46\nPARAMETERS 5\n31 -1 0 -1 0", "46\nPARAMETERS 6\n31 -1 0 24 1 1"
EACH_STEP_46 = "46\nPARAMETERS 5\n31 -1 0 STEP 0"
FIRST_WEEK = "25\nPARAMETERS 6\n1 0 168 31 0 0"
DAILY_28 = "28\nPARAMETERS 4\n24 0 9e4 31"
LATE = "25\nPARAMETERS 6\n1 24 9e4 31 0 0"
STUDY = """
[simulator]
kind = "trnsys"
model = "heater.dck"
{simulator}
[parameters]
{parameters}
[outputs]
q = {{ file = "{file}", column = "{label}" }}
[mock]
function = "model.py:simulate"
[metrics]
"""


@pytest.fixture
def write_study(bench):
    def write_files(formulas, source="2,1", printer=HOURLY, label="Q", rows="1", **more):
        """Write the study. ``rows`` is the Python expression of the printed column, and ``k`` the row number from 1."""
        labels = "LABELS 1\nQ" if printer == DAILY_28 else ""
        keys = {"start": 0, "stop": 1440, "step": 0.25, "reset": "STOP", "absolute": 0}
        keys |= {"simulator": "", "parameters": "", "file": "out.txt", "row_count": 1440} | more
        bench.write("heater.dck", PLANT.format(source=source, printer=printer, label=label, labels=labels, **keys))
        column = f"[{rows} for k in range(1, {keys['row_count']} + 1)]"
        bench.write("model.py", f"def simulate(design):\n    return {{'q': {column}}}\n")
        formulas = [formulas] if isinstance(formulas, str) else formulas
        metrics = "".join(f'm{index} = "{formula}"\n' for index, formula in enumerate(formulas))
        bench.write("study.toml", STUDY.format(label=label, **keys) + metrics)
        return bench

    return write_files


TWO_YEARS_FROM_NOVEMBER = {"start": 7296, "stop": 17520, "printer": DAILY, "row_count": 426}


@pytest.mark.parametrize(
    ("deck", "expected"),
    [
        (
            {"rows": "10 * k", "source": "kWh"},
            {
                "sum(q)": 14400,
                "last(q)": 14400,
                "max(q)": 14400,
                "integral(q)": 14400,
                "mean(q)": 10,
                "first(monthly(q / 10))": 744,
                "sum(q * where(hour < 6, 2, 1))": 18000,
                "sum(max(q, 0))": 14400,
                "max(rate(q))": 10,
            },
        ),
        (
            {"rows": "10 * ((k - 1) % 24 + 1)", "reset": 24},
            {"sum(q)": 14400, "max(q)": 240, "sum(last(q, per = 'day'))": 14400},
        ),
        (
            {"rows": "k if k <= 744 else k - 744", "source": "5,11", "stop": 1000, "row_count": 1000},
            {"sum(q)": 1000, "last(monthly(q))": 256},
        ),
        (
            {"rows": "240 * k", "simulator": "warmup_hours = 1464", **TWO_YEARS_FROM_NOVEMBER},
            {"sum(q)": 87600, "last(q)": 87600, "mean(rate(q))": 10, "first(month + 0 * q)": 1},
        ),
        (
            {"rows": "999 if k <= 61 else 240", "reset": 24, "simulator": "warmup_hours = 1464"}
            | TWO_YEARS_FROM_NOVEMBER,
            {"sum(q)": 87600, "max(q)": 240},
        ),
        ({"rows": "240 * k", "simulator": "warmup_hours = 0", **TWO_YEARS_FROM_NOVEMBER}, {"sum(q)": 102240}),
        (
            {"rows": "87600", "reset": 8760, "absolute": 1, "start": 7296, "stop": 17520}
            | {"printer": ONCE, "row_count": 1},
            {"q": 87600, "rate(q)": 10},
        ),
    ],
)
def test_total_has_the_right_value(write_study, deck, expected):
    metrics = write_study(list(expected), **deck).json("eval", "--mock")["metrics"]
    assert list(metrics.values()) == pytest.approx(list(expected.values()))


def test_metrics_pass_the_increments_of_a_running_total_on(write_study):
    bench = write_study(["q / 10", "sum(m0)", "last(m0)"], rows="10 * k")
    assert bench.json("eval", "--mock")["metrics"] == {"m1": 1440, "m2": 1440}


@pytest.mark.parametrize(
    ("formula", "deck", "message"),
    [
        ("sum(q)", {"reset": 1, "printer": DAILY}, "is reset every 1 h, between the rows"),
        ("2 * q", {"reset": -1, "printer": ONCE}, "is reset every month, between the rows"),
        ("last(q)", {"reset": 24}, "last(q) is the integral over the last 24 h alone"),
        ("last(q)", {"reset": 8760, "start": 7300, "stop": 17520}, "over the last 1460 h alone"),
        ("sum(q)", {"source": "Net", "reset": 1}, "reset at different times"),
        ("sum(q)", {"source": "Ratio"}, "nonlinear function of the running total"),
        ("sum(q)", {"printer": MONTHLY_46}, "by unit 2 (Type 24), and unit 3 (Type 46) integrates it once"),
        ("mean(q)", {"source": "Rate", "printer": MONTHLY_46, "label": "Troom"}, "Write rate(q)"),
        ("max(q)", {"source": "Rate", "printer": EACH_STEP_46}, "integral over 0.25 h"),
        ("last(q)", {"start": 7300, "stop": 17520}, "write warmup_hours = 1460"),
        ("q", {"stop": 9504, "printer": ONCE}, "write warmup_hours = 744"),
        ("sum(q)", {"reset": 24, "printer": DAILY, "simulator": "warmup_hours = 30"}, "hours 24 to 48"),
        ("sum(q)", {"simulator": "warmup_hours = 1440"}, "no row of q starts there"),
        ("integral(q)", {"reset": 24, "printer": DAILY}, "sum("),
        ("integral(q)", {"source": "Rate", "printer": MONTHLY_46}, "sum("),
        ("integral(q)", {"source": "Rate", "printer": DAILY_28}, "sum("),
        ("sum(q)", {"source": "Rate", "printer": EACH_STEP}, "integral("),
    ],
)
def test_total_that_does_not_fit_the_wiring_is_refused(write_study, formula, deck, message):
    with pytest.raises(StudyError, match=re.escape(message)):
        write_study(formula, **deck).load(mock=True)


@pytest.mark.parametrize(
    ("formula", "deck", "rows", "row_count", "expected"),
    [
        ("integral(q)", {"source": "Rate", "stop": 24}, "10", 96, 240),
        ("last(q)", {"printer": FIRST_WEEK}, "10 * k", 1440, 14400),
        ("sum(q)", {"printer": LATE}, "10 * k", 1440, 14160),
        ("sum(q)", {"reset": 1, "start": 7300, "stop": 17520}, "10", 10220, 87600),
    ],
)
def test_lines_in_a_refusal_give_the_right_total(write_study, formula, deck, rows, row_count, expected):
    message = write_study(formula, **deck).error("eval", "--mock")
    parameters = "".join(re.findall(r"print_\w+ = \{.*?\}", message))
    simulator = "".join(re.findall(r"warmup_hours = [1-9]\d*", message))
    bench = write_study(formula, rows=rows, row_count=row_count, parameters=parameters, simulator=simulator, **deck)
    assert bench.json("eval", "--mock")["metrics"] == {"m0": expected}


@pytest.mark.parametrize(
    ("formula", "deck"),
    [
        ("sum(q)", {"printer": ONCE}),
        ("integral(q)", {"reset": 1}),
        ("sum(q)", {"reset": 24, "start": 12, "stop": 1450, "printer": DAILY}),
        ("sum(q)", {"reset": 1, "stop": 17520}),
        ("last(q)", {"reset": 8760, "stop": 17520}),
        ("last(q)", {"source": "Ratio"}),
        ("mean(q)", {"source": "5,3"}),
        ("sum(q)", {"source": "Rate", "printer": MONTHLY_46}),
        ("sum(q)", {"source": "Rate", "step": 1}),
        ("sum(q)", {"source": "Amount", "printer": EACH_STEP}),
        ("sum(max(q, 0))", {"source": "Rate", "printer": EACH_STEP_46}),
        ("sum(q) * 0.25", {"source": "Rate", "printer": EACH_STEP}),
        ("mean(q)", {"source": "Rate"}),
        ("integral(max(q - 26, 0))", {"source": "Rate", "label": "Troom"}),
        ("sum(q)", {"source": "6,2", "reset": 1}),
        ("sum(q)", {"reset": 1, "step": 1, "printer": MONTHLY_46}),
        ("max(q)", {"source": "Rate", "printer": MONTHLY_46, "label": "Total"}),
        ("mean(rate(q))", {"source": "Rate", "printer": MONTHLY_46, "label": "Troom"}),
        ("mean(q)", {"source": "Rate", "printer": SAMPLING_46, "label": "Troom"}),
    ],
)
def test_valid_total_loads_without_a_warning(write_study, formula, deck):
    bench = write_study(formula, **deck)
    assert bench.cli("check", bench.study, "--mock").err == ""


@pytest.mark.parametrize(
    ("file", "wrong", "right"), [("Energy_zone.BAL", "sum", "integral"), ("SUMMARY.BAL", "integral", "sum")]
)
def test_a_buildings_balances_hold_rates_and_its_summary_totals(write_study, file, wrong, right):
    bench = write_study(f"{wrong}(q)", file=file)
    bench.write("heater.dck", f"SIMULATION 0 24 0.5\n{format_building_unit('a.b18')}")
    bench.write("a.b18", "")
    assert f"{right}(" in bench.error("check", "--mock")
    bench.edit("study.toml", f"{wrong}(q)", f"{right}(q)")
    assert bench.cli("check", bench.study, "--mock").err == ""
