"""Prices, peaks, weekdays and time zones of dated data against a run, with analytical expected values."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rea_sim import StudyError
from rea_sim.series import Series, Timeline
from tests.dated import read_bill_series, read_dated_series, read_logger_series
from tests.scorings import build_constant_series, build_run_timeline, evaluate_metric

TYPICAL = Timeline.build_regular(8760)
JULY_HOURS = pd.date_range("2023-07-03", periods=48, freq="h")


def read_price_list(*rows):
    return {"price": read_dated_series([("since", "kwh"), *rows], time="since", holds="mean")}


@pytest.mark.parametrize(
    ("rows", "times", "expected_per_hour"),
    [
        ([("2023-01-01", 1), ("2023-02-10", 2)], TYPICAL, 40 + 2 * 325),
        ([("2023-01-01", 1), ("2023-02-10", 2)], build_run_timeline(("2023-01-01", 400)), 40 + 2 * 360),
        ([("2023-01-01", 1), ("2023-05-01", 2), ("2023-10-01", 1)], TYPICAL, 365 + 153),
        ([("2019-05-01", 9), ("2022-11-01", 1), ("2022-12-01", 2)], build_run_timeline(("2023-01-01", 10)), 20),
        ([("2022-07-01", 1), ("2022-08-01", 2), ("2023-06-01", 3)], TYPICAL, 31 + 2 * 304 + 3 * 30),
    ],
)
def test_the_last_price_of_a_list_holds_to_the_end_of_the_run(rows, times, expected_per_hour):
    for formula in ("sum(price * x)", "sum(price / 2 * x * 2)"):
        assert (
            evaluate_metric(formula, read_price_list(*rows), x=build_constant_series(times)) == 24 * expected_per_hour
        )


def test_the_open_last_row_of_a_list_is_not_compared():
    data = read_price_list(("2023-01-01", 1), ("2023-02-10", 1), ("2023-09-01", 50))
    assert evaluate_metric("rmse(x, price)", data, x=build_constant_series(TYPICAL)) == pytest.approx(0)


@pytest.mark.parametrize(
    "formula",
    [
        "sum(price * x)",
        "sum(x * price / 100 + x)",
        "sum(price * x - x)",
        "max(monthly(price * x))",
        "integral(x / price)",
        "sum(where(price > 1, x, 0))",
        "sum(x * price * (hour < 6))",
    ],
)
def test_prices_that_do_not_cover_the_run_cannot_be_aggregated(formula):
    price = read_logger_series(pd.date_range("2023-01-01", periods=9, freq="MS"), 2, holds="mean")
    with pytest.raises(
        StudyError, match="does not cover 2,208 of the 8,760 rows that it is aligned with, the first on 1 Oct"
    ):
        evaluate_metric(formula, {"price": price}, x=build_constant_series(TYPICAL))


@pytest.mark.parametrize("per", [None, "day", "month"])
def test_monthly_prices_with_no_year_cover_a_leap_day(per):
    months = pd.date_range("2023-01-01", periods=12, freq="MS")
    price = read_logger_series(months, 1 + (months.month == 2), form="%b", holds="mean")
    times = build_run_timeline(("2024-01-01", 366))
    times = times.group_rows(per)[1] if per else times
    assert evaluate_metric("sum(p * x)", {"p": price}, x=Series(times.hours, times)) == pytest.approx(8784 + 696)


@pytest.mark.parametrize("missing", [[0], [7225, 7226], range(8754, 8760)])
def test_a_few_hours_without_a_price_take_that_of_an_adjacent_day(missing, caplog):
    hours = pd.date_range("2023-01-01", periods=8760, freq="h").delete(missing)
    data, x = (
        {"p": read_logger_series(hours, hours.hour, holds="mean")},
        build_constant_series(build_run_timeline(("2023-01-01", 365))),
    )
    assert evaluate_metric("sum(p * x)", data, x=x) == 365 * sum(range(24))
    assert f"no value for {len(missing)} h" in caplog.text


@pytest.mark.parametrize(("day_count", "missing"), [(365, range(48, 72)), (3, [30])])
def test_a_larger_share_of_the_run_without_a_price_is_refused(day_count, missing):
    price = read_logger_series(pd.date_range("2023-01-01", periods=8760, freq="h").delete(missing), holds="mean")
    with pytest.raises(StudyError, match=f"does not cover {len(missing)} of"):
        evaluate_metric(
            "sum(p * x)", {"p": price}, x=build_constant_series(build_run_timeline(("2023-01-01", day_count)))
        )


def test_monthly_prices_on_the_local_clock_meet_a_monthly_output():
    months = pd.date_range("2023-01-01", periods=12, freq="MS")
    price = read_logger_series(months, months.month, form="%Y-%m", holds="mean", timezone="Europe/Berlin")
    x = build_constant_series(build_run_timeline(("2023-01-01", 365)).group_rows("month")[1])
    assert evaluate_metric("sum(p * x)", {"p": price}, x=x) == pytest.approx(78, abs=0.01)


def test_a_year_of_prices_with_no_weekly_profile_serves_a_short_run_on_other_weekdays():
    days = pd.date_range("2023-01-01", "2023-12-31")
    x = build_constant_series(Timeline.build_regular(72), holiday=np.zeros(72, dtype=bool))
    assert evaluate_metric("sum(p * x)", {"p": read_logger_series(days, days.day, holds="mean")}, x=x) == 24 * 6


@pytest.mark.parametrize("label", ["kWh", "Meter 1 kWh"])
def test_bills_that_rise_through_a_season_are_no_register(label):
    months = pd.date_range("2023-09-01", periods=5, freq="MS").strftime("%Y-%m")
    rows = [("month", label), *zip(months, [30, 50, 90, 120, 130], strict=True)]
    assert read_dated_series(rows, label, time="month").values.sum() == 420
    with pytest.raises(StudyError, match="cumulative register"):
        read_dated_series([rows[0], *((month, 5000 + value) for month, value in rows[1:])], label, time="month")


def test_a_price_list_does_not_cover_the_days_before_its_first_row():
    with pytest.raises(StudyError, match="does not cover"):
        evaluate_metric(
            "sum(price * x)", read_price_list(("2023-03-01", 1), ("2023-03-20", 2)), x=build_constant_series(TYPICAL)
        )


def test_a_difference_from_partial_totals_is_a_residual_until_it_is_priced():
    data = {"pv": read_logger_series(JULY_HOURS, 0.25), **read_price_list(("2023-01-01", 1), ("2023-02-10", 2))}
    assert evaluate_metric("sum(abs(x - pv) / pv)", data, x=build_constant_series(TYPICAL)) == 48 * 3
    for formula in ("sum(price * max(x - pv, 0))", "sum(x + pv)"):
        with pytest.raises(StudyError, match="does not cover 8,712"):
            evaluate_metric(formula, data, x=build_constant_series(TYPICAL))


def test_a_measurement_with_gaps_is_still_compared():
    data, x = (
        {"d": read_logger_series(JULY_HOURS.delete([5, 6]), 2, holds="mean")},
        build_constant_series(build_run_timeline(("2023-07-03", 2))),
    )
    assert evaluate_metric("mean(x - d)", data, x=x) == -1
    assert evaluate_metric("cvrmse(d * x, 2 * x)", data, x=x) == 0


def test_a_price_must_be_constant_within_the_rows_that_it_multiplies():
    daily = build_constant_series(build_run_timeline(("2023-07-03", 2), hours=24), 10)
    assert evaluate_metric(
        "sum(p * x)", {"p": read_logger_series(JULY_HOURS, JULY_HOURS.day, holds="mean")}, x=daily
    ) == pytest.approx(70)
    with pytest.raises(StudyError, match=r"changes within the 24 h of 3 July 2023.* frequency"):
        evaluate_metric("sum(p * x)", {"p": read_logger_series(JULY_HOURS, JULY_HOURS.hour, holds="mean")}, x=daily)


def test_billed_peaks_meet_the_maximum_of_their_own_days():
    edges = pd.to_datetime(["2023-12-15", "2024-01-15", "2024-02-15"])
    data, kwh = {"peak": read_bill_series(edges, [36, 20], holds="max")}, np.ones(35040)
    kwh[[96 * 360, 96 * 14]] = 9, 4  # 27 December and 15 January
    x = Series(kwh, Timeline.build_regular(35040, 0.25))
    assert evaluate_metric("mbe(rate(x), peak)", data, x=x) == 2
    assert evaluate_metric("sum(peak - rate(x))", data, x=x) == 4
    assert evaluate_metric("mbe(max(rate(x), per = 'day'), peak)", data, x=x) == 2


def test_nmbe_is_positive_where_the_model_is_too_low_also_for_a_negative_mean():
    exports = {"net": read_bill_series(pd.date_range("2023-01-01", periods=3), [-24, -24])}
    assert evaluate_metric("nmbe(x, net)", exports, x=build_constant_series(TYPICAL, -1.5)) == 50


def build_office_load(times):
    return Series((times.weekday < 5) * 1.0, times)


def test_daily_data_need_the_weekdays_that_the_simulator_reports():
    days = pd.date_range("2023-01-02", periods=7)
    data = {
        "meter": read_logger_series(days, 24.0 * (days.day_of_week < 5)),
        "p": read_logger_series(days, days.day_of_week // 5, holds="mean"),
    }
    from_monday = replace(TYPICAL, holiday=np.zeros(8760, dtype=bool))
    from_sunday = replace(from_monday, weekday=(TYPICAL.weekday + 6) % 7)
    assert evaluate_metric("rmse(x, meter)", data, x=build_office_load(from_sunday)) == 0
    for formula in ("rmse(x, meter)", "sum(abs(x - meter))"):
        with pytest.raises(StudyError, match=r"is a Monday, but is simulated as a Tuesday.* Year to 2023"):
            evaluate_metric(formula, data, x=build_office_load(from_monday))


@pytest.mark.parametrize("is_weekly", [False, True])
def test_only_a_price_that_follows_the_weekdays_needs_them(is_weekly):
    days = pd.date_range("2023-01-01", "2023-12-31")
    data = {"p": read_logger_series(days, 1 + (days.day_of_week // 5 if is_weekly else days.month // 12), holds="mean")}
    x = build_constant_series(TYPICAL, holiday=np.zeros(8760, dtype=bool))
    if is_weekly:
        with pytest.raises(StudyError, match="weekdays of the data and of the run differ"):
            evaluate_metric("sum(p * x)", data, x=x)
    else:
        assert evaluate_metric("sum(p * x)", data, x=x) == 8760 + 744


def test_a_weekly_profile_shows_the_weekdays_of_a_simulator_that_reports_none():
    days = pd.date_range("2023-01-01", periods=14)
    data = {"meter": read_logger_series(days, 24.0 * (days.day_of_week < 5))}
    with pytest.raises(StudyError, match="1 January is a Sunday, as in 2023"):
        evaluate_metric("rmse(x, meter)", data, x=build_office_load(TYPICAL))
    shifted = Series(((TYPICAL.weekday + 6) % 7 < 5) * 1.0, TYPICAL)
    assert evaluate_metric("rmse(x, meter)", data, x=shifted) == 0
    assert evaluate_metric("mbe(x, meter)", data, x=build_constant_series(TYPICAL, 0)) == pytest.approx(24 * 5 / 7)


@pytest.mark.parametrize(("formula", "keys"), [("rmse(x, d)", {}), ("sum(d * x)", {"holds": "mean"})])
def test_summer_data_need_a_timezone_while_the_run_has_daylight_saving(formula, keys):
    x = build_constant_series(build_run_timeline(("2023-07-03", 1)), daylight_saving=np.ones(24, dtype=bool))
    with pytest.raises(StudyError, match='timezone = "America/Chicago"'):
        evaluate_metric(formula, {"d": read_logger_series(JULY_HOURS, **keys)}, x=x)
    for zone in ("America/Chicago", "UTC-06:00"):
        assert evaluate_metric(formula, {"d": read_logger_series(JULY_HOURS, timezone=zone, **keys)}, x=x) == 24 * bool(
            keys
        )
    whole_year = read_logger_series(pd.date_range("2023-01-01", periods=8760, freq="h"), **keys)
    assert evaluate_metric(formula, {"d": whole_year}, x=x) == 24 * bool(keys)
