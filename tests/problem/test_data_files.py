"""Data files with several fuels, in JSON, or with a column whose kind the entry must state."""

import json
import re
import tomllib

import pandas as pd
import pytest

from rea_sim import StudyError
from rea_sim.problem.data import read_data
from rea_sim.spec.data import DataSpec
from tests.dated import read_dated_series

PERIODS = [("2023-04-10", "2023-05-09", 310), ("2023-05-10", "2023-06-09", 250.5)]
RECORDS = [{"from": start, "to": end, "kwh": kwh} for start, end, kwh in PERIODS]
BILL_KEYS = {"start": "from", "end": "to"}


def read_json(directory, text, name="bills.json", **keys):
    (directory / name).write_text(text, "utf-8")
    entry = DataSpec.from_table({"file": name, "column": "kwh", **BILL_KEYS, **keys}, "data.d")
    return read_data(directory, entry, "data.d")


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (json.dumps(RECORDS), {}),
        (json.dumps({"meters": [{"id": 1}], "result": {"data": RECORDS}}, indent=2), {}),
        (json.dumps({key: [record[key] for record in RECORDS] for key in RECORDS[0]}), {}),
        (json.dumps([one | {"use": {"kwh": one["kwh"]}} for one in RECORDS]), {"column": "use.kwh"}),
        (json.dumps({"gas": RECORDS[:1], "power": RECORDS}), {"sheet": "power"}),
        ("\n".join(map(json.dumps, RECORDS)), {"name": "bills.jsonl"}),
    ],
)
def test_json_records_are_rows(tmp_path, text, keys):
    series = read_json(tmp_path, text, **keys)
    assert (series.values.tolist(), series.times.hours.tolist()) == ([310, 250.5], [720, 744])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"data": [', "not valid JSON"),
        ("12", "no list of JSON records"),
        (json.dumps({"gas": RECORDS, "power": RECORDS}), 'sheet = "gas"'),
    ],
)
def test_json_without_one_table_is_refused(tmp_path, text, message):
    with pytest.raises(StudyError, match=message):
        read_json(tmp_path, text)


@pytest.mark.parametrize("keys", [{}, {"timezone": "UTC-06:00"}])
@pytest.mark.parametrize(
    ("start_suffix", "end_suffix"),
    [("Z", "Z"), ("T00:00:00Z",) * 2, ("T00:00:00.000Z", "T23:59:59Z"), ("T00:00:00-05:00",) * 2],
)
def test_billing_dates_with_a_zone_are_dates(start_suffix, end_suffix, keys):
    rows = [(start + start_suffix, end + end_suffix, kwh) for start, end, kwh in PERIODS]
    times = read_dated_series([("from", "to", "kwh"), *rows], **BILL_KEYS, **keys).times
    assert (str(times.start[0]), times.hours.tolist()) == ("2023-04-10T00:00:00", [720, 744])


HOURS = pd.date_range("2023-11-05", periods=4, freq="h")


@pytest.mark.parametrize(
    ("rows", "keys", "expected"),
    [
        (
            [
                ("StartDateTime", "EndDateTime", "kwh", "Fuel"),
                *((*period, "electricity") for period in PERIODS),
                ("2023-04-10", "2023-06-09", 40, "natural gas"),
            ],
            {"start": "StartDateTime", "end": "EndDateTime"},
            [310, 250.5],
        ),
        (
            [("t", "Meter ID", "kwh"), *((hour, meter, meter * 2) for hour in HOURS for meter in (7, 8))],
            {"time": "t"},
            [14] * 4,
        ),
        (
            [("month", "Fuel", "kwh"), *((m, f, len(f)) for m in ("Jan", "Feb") for f in ("gas", "steam"))],
            {"frequency": "monthly"},
            [3, 3],
        ),
    ],
    ids=["bills", "meters", "counted rows"],
)
def test_the_refusal_of_several_fuels_gives_a_filter_that_works(rows, keys, expected):
    with pytest.raises(StudyError, match="filter = ") as refusal:
        read_dated_series(rows, **keys)
    suggestion = tomllib.loads(re.search(r"filter = \{.*?\}", str(refusal.value))[0])
    assert read_dated_series(rows, **keys, **suggestion).values.tolist() == expected


def test_a_filter_ignores_case_and_must_select_a_row():
    rows = [("from", "to", "kwh", "Fuel"), (*PERIODS[0], "Gas"), (*PERIODS[1], "GAS.")]
    assert read_dated_series(rows, **BILL_KEYS, filter={"fuel": "gas"}).values.sum() == 560.5
    with pytest.raises(StudyError, match=r'no row has "gass".*Did you mean "Gas'):
        read_dated_series(rows, **BILL_KEYS, filter={"Fuel": "gass"})


def build_monthly_rows(label, values):
    edges = pd.date_range("2023-01-01", periods=len(values) + 1, freq="MS").strftime("%Y-%m-%d")
    return [("date", "to", label), *zip(edges[:-1], edges[1:], values, strict=True)]


@pytest.mark.parametrize(
    ("label", "values", "keys"),
    [
        ("kwh", [900, 950, 1020, 1100], {"time": "date"}),
        ("Meter kWh", [900, 950, 1020], {"time": "date"}),
        ("Reading", [*range(9100, 9999, 100), 10], {"time": "date"}),
        ("kwh", range(9000, 9900, 100), {"start": "date", "end": "to"}),
        ("kwh", range(9000, 9900, 100), {"frequency": "monthly"}),
    ],
)
def test_rising_values_are_refused_until_holds_is_stated(label, values, keys):
    rows = build_monthly_rows(label, values)
    with pytest.raises(StudyError, match='holds = "register"'):
        read_dated_series(rows, label, **keys)
    assert read_dated_series(rows, label, time="date", holds="total").values.tolist() == list(values)


def test_bills_may_rise_for_a_season():
    rows = build_monthly_rows("kwh", range(500, 1100, 100))
    assert read_dated_series(rows, start="date", end="to").values.sum() == 4500


@pytest.mark.parametrize("label", ["Peak demand (kW)", "Max kW", "Billed demand", "peak_kVA"])
@pytest.mark.parametrize("keys", [{}, {"holds": "mean"}])
def test_billed_peaks_are_neither_totals_nor_means(label, keys):
    with pytest.raises(StudyError, match='holds = "max"'):
        read_dated_series(build_monthly_rows(label, [80, 90, 70]), label, start="date", end="to", **keys)


@pytest.mark.parametrize("label", ["Peak kWh", "Heat demand", "Off-peak"])
def test_energy_in_a_tariff_period_is_a_total(label):
    assert (
        read_dated_series(build_monthly_rows(label, [80, 90, 70]), label, start="date", end="to").aggregation == "total"
    )


def test_a_mean_takes_the_unit_in_its_label():
    assert read_dated_series(build_monthly_rows("Power [kW]", [8, 9, 7]), 3, time="date", holds="mean").unit == "kW"
