"""Days, months and run periods; and a user's data against the dates of a run."""

import numpy as np
import pandas as pd
import pytest

from rea_sim import StudyError
from rea_sim.series import Series, Timeline
from tests.scorings import (
    build_constant_series,
    build_data_series,
    build_metric_evaluator,
    build_run_timeline,
    evaluate_metric,
    strip_years,
)

WEEK = build_run_timeline(("2021-07-05", 7))  # from a Monday
YEAR = build_run_timeline(("2017-01-01", 365))  # from a Sunday
JULY_TO_JUNE = build_run_timeline(("2021-07-01", 365))
LEAP_YEAR = build_run_timeline(("2024-01-01", 366))
TWO_JANUARIES = build_run_timeline(("2021-01-01", 31), ("2022-01-01", 31))
MONTH_OF_HOUR = Timeline.build_regular(8760).month
MONTHS = range(1, 13)


@pytest.mark.parametrize("as_stored", [lambda times: times, strip_years])
@pytest.mark.parametrize(
    ("times", "formula", "expected"),
    [
        (TWO_JANUARIES, "max(monthly(x))", 744),
        (build_run_timeline(("2021-01-01", 1), ("2022-01-01", 1)), "max(daily(x))", 24),
        (build_run_timeline(("2021-01-01", 1), ("2022-01-01", 1), hours=24), "max(daily(x))", 1),
        (build_run_timeline(("2021-01-20", 3), ("2021-01-05", 2)), "max(monthly(x))", 72),
        (build_run_timeline(("2021-12-01", 62)), "max(monthly(x))", 744),
    ],
)
def test_no_day_or_month_spans_two_run_periods(times, as_stored, formula, expected):
    assert evaluate_metric(formula, x=build_constant_series(as_stored(times))) == expected


def test_a_gap_parts_a_month_only_if_a_run_period_opens_there():
    times = build_run_timeline(("2021-01-01", 3), ("2021-01-05", 2))
    assert evaluate_metric("max(sum(x, per = 'month'))", x=build_constant_series(times)) == 72
    assert evaluate_metric("max(sum(x, per = 'month'))", x=build_constant_series(times, period=times.period * 0)) == 120


@pytest.mark.parametrize(
    ("formula", "times", "expected"),
    [
        ("sum(x * (weekday >= 5))", build_run_timeline(("2021-07-05", 7), hours=24), 2),
        ("sum(x * (hour >= 6 and hour < 18))", build_run_timeline(("2021-07-05", 7), hours=3), 28),
        ("sum(monthly(x) * (month <= 3))", YEAR, 90 * 24),
        ("sum(where(month <= 3, x, 0))", build_run_timeline(("2021-01-01", 90), hours=90 * 24), 1),
    ],
)
def test_the_calendar_serves_on_coarse_rows_where_they_can_tell(formula, times, expected, caplog):
    assert evaluate_metric(formula, x=build_constant_series(times)) == expected
    assert not caplog.text


@pytest.mark.parametrize(
    ("formula", "times"),
    [
        ("sum(where(hour < 8, x, 0))", build_run_timeline(("2021-07-05", 7), hours=24)),
        ("sum(daily(x) * (clock_hour < 8))", WEEK),
        ("hours(hour >= 8 and month == 7)", build_run_timeline(("2021-07-05", 7), hours=24)),
        ("sum(monthly(x) * (weekday < 5))", YEAR),
        ("sum(where(day <= 15, monthly(x), 0))", YEAR),
        ("sum(where(day <= 7, monthly(x), 0))", WEEK),
        ("sum(where(month == 1, x, 0))", build_run_timeline(("2021-01-01", 365), hours=8760)),
        ("sum(where(month == 1, x, 0))", build_run_timeline(("2021-01-20", 20), hours=480)),
        ("sum(where(hour < 8, prices, 0) * daily(x))", YEAR),
    ],
)
def test_the_calendar_is_refused_on_rows_within_which_it_changes(formula, times):
    with pytest.raises(StudyError, match=r"metrics\.m: .*too coarse.*`frequency`"):
        evaluate_metric(formula, {"prices": build_data_series(range(365), "daily")}, x=build_constant_series(times))


def test_hour_is_refused_only_where_daylight_saving_is_in_force():
    assert evaluate_metric("sum(x * (hour == 8))", x=build_constant_series(WEEK, daylight_saving=WEEK.day > 31)) == 7
    with pytest.raises(StudyError, match=r"`clock_hour`.*`standard_hour`"):
        evaluate_metric("sum(x * (hour == 8))", x=build_constant_series(WEEK, daylight_saving=WEEK.day >= 9))


def test_a_year_of_undated_data_is_refused_on_a_run_that_starts_in_july():
    with pytest.raises(StudyError, match=r"go with 1 July.*give it a `frequency`"):
        evaluate_metric("sum(x * d)", {"d": build_data_series(MONTH_OF_HOUR)}, x=build_constant_series(JULY_TO_JUNE))


def test_clock_hour_and_holiday_follow_the_model():
    flags = {"daylight_saving": WEEK.day >= 9, "holiday": WEEK.day == 6}
    x = Series(WEEK.second / 3600, build_constant_series(WEEK, **flags).timeline)
    assert evaluate_metric("sum(x * (clock_hour == 8))", x=x) == 4 * 8 + 3 * 7
    assert evaluate_metric("sum(x * (clock_hour == 0))", x=x) == 3 * 23
    assert evaluate_metric("sum(x * (standard_hour == 8))", x=x) == 7 * 8
    assert evaluate_metric("hours(holiday) + sum(daily(x) * holiday)", x=x) == 24 + 276
    assert evaluate_metric("hours(clock_hour == hour)", x=build_constant_series(WEEK)) == 168
    with pytest.raises(StudyError, match="reports no holidays"):
        evaluate_metric("hours(holiday)", x=build_constant_series(WEEK))
    with pytest.raises(StudyError, match="longer than a day"):
        evaluate_metric("sum(monthly(x) * holiday)", x=x)


def test_a_study_may_keep_a_built_in_name_for_its_own():
    assert (
        evaluate_metric("sum(holiday * rate)", {"holiday": build_data_series([1, 0])}, rate=Series(np.array([3.0, 4])))
        == 3
    )


@pytest.mark.parametrize(
    ("formula", "data", "times", "expected"),
    [
        ("sum(x * d)", build_data_series(MONTH_OF_HOUR, "hourly"), WEEK, 168 * 7),
        (
            "sum(x * d)",
            build_data_series(np.repeat(MONTH_OF_HOUR, 4), 15),
            build_run_timeline(("2021-12-31", 2), hours=0.25),
            96 * 13,
        ),
        ("sum(x * d)", build_data_series(LEAP_YEAR.month, 60), YEAR, MONTH_OF_HOUR.sum()),
        ("sum(monthly(x) * d)", build_data_series(MONTHS, "monthly"), LEAP_YEAR, LEAP_YEAR.month.sum()),
        ("sum(monthly(x) * d)", build_data_series(MONTHS, "monthly"), build_run_timeline(("2021-07-01", 31)), 744 * 7),
        ("nmbe(monthly(x), d * 100)", build_data_series(MONTHS, "monthly"), build_run_timeline(("2021-08-01", 31)), 7),
        ("nmbe(daily(x), d)", build_data_series([25] * 731, "daily"), build_run_timeline(("2023-01-01", 731)), 4),
        (
            "nmbe(monthly(x), d)",
            build_data_series([1000] * 24, "monthly"),
            build_run_timeline(("2023-01-01", 731)),
            26.9,
        ),
        ("nmbe(daily(x), daily(d))", build_data_series(MONTH_OF_HOUR, "hourly"), WEEK, 100 * 6 / 7),
        ("sum(d) + mean(x)", build_data_series(MONTHS, "monthly"), WEEK, 79),
        # The weekdays are the run's, though 1 January is a Monday for data alone.
        ("first(where(weekday == 6, d, 0) * x)", build_data_series(MONTH_OF_HOUR, "hourly"), YEAR, 1),
        ("first(daily(where(weekday == 0, d, 0)) * daily(x))", build_data_series(MONTH_OF_HOUR, 60), WEEK, 168 * 24),
        # Data whose file has dates.
        ("first(x * d) + last(x * d)", Series(JULY_TO_JUNE.month * 1.0, JULY_TO_JUNE), YEAR, 13),
        ("mean(x * d)", Series(TWO_JANUARIES.year * 1.0, TWO_JANUARIES), build_run_timeline(("2022-01-05", 2)), 2022),
        ("sum(x * d)", build_data_series(range(168)), WEEK, sum(range(168))),
    ],
)
def test_data_meet_a_run_by_date_where_that_is_certain(formula, data, times, expected, caplog):
    assert evaluate_metric(formula, {"d": data}, x=build_constant_series(times)) == pytest.approx(expected)
    assert not caplog.text


@pytest.mark.parametrize(
    ("data", "times", "expected", "warning"),
    [
        (build_data_series(MONTH_OF_HOUR, "hourly"), JULY_TO_JUNE, 7, "matched by date to a run that starts on 1 July"),
        (build_data_series(MONTH_OF_HOUR, "hourly"), TWO_JANUARIES, 1, "same dates more than once"),
        (build_data_series(range(5, 173), "hourly"), WEEK, 5, "taken in order"),
    ],
)
def test_data_that_may_be_meant_otherwise_get_one_warning(data, times, expected, warning, caplog):
    readings = {"x": build_constant_series(times)}
    scoring = build_metric_evaluator({"m": "first(x * d)", "n": "sum(d * x)"}, readings, {"d": data})
    for _ in range(2):
        assert scoring.score_run(scoring.build_context({}), readings).metrics["m"] == expected
    assert pd.Series(caplog.messages).str.match(f"data.d: .*{warning}").tolist() == [True]


@pytest.mark.parametrize(
    ("formula", "data", "times", "remedy"),
    [
        ("sum(x * d)", build_data_series(MONTH_OF_HOUR), WEEK, "give data.d a `frequency`"),
        ("sum(x * d)", build_data_series(MONTH_OF_HOUR, "hourly"), LEAP_YEAR, "data.d .*29 February"),
        ("sum(x * d)", build_data_series(MONTHS, "monthly"), YEAR, r"data.d .*output into monthly\("),
        ("sum(daily(x) * d)", build_data_series(MONTH_OF_HOUR, 60), YEAR, r"data.d .*data into daily\("),
        (
            "nmbe(monthly(x), d)",
            build_data_series(MONTHS, "monthly"),
            WEEK,
            "data.d .*no row for the 168 h from 5 July",
        ),
        (
            "sum(monthly(x) * d)",
            build_data_series(MONTHS),
            build_run_timeline(("2021-07-01", 31)),
            "give data.d a `frequency`",
        ),
        (
            "sum(x * d)",
            build_constant_series(TWO_JANUARIES),
            build_run_timeline(("2017-01-05", 2)),
            "data.d .*more than a year",
        ),
        ("nmbe(monthly(x), d)", build_data_series([1] * 24, "monthly"), YEAR, "data.d .*more than a year"),
        ("nmbe(monthly(x), d)", build_data_series([1, 2], "monthly"), TWO_JANUARIES, "data.d .*remove its `frequency`"),
        ("nmbe(monthly(x), monthly(d))", build_data_series(MONTH_OF_HOUR, 60), LEAP_YEAR, "data.d .*1 February"),
        (
            "nmbe(daily(x), d)",
            build_data_series(range(100), "daily"),
            build_run_timeline(("2024-03-01", 7)),
            "data.d .*29 February",
        ),
        ("sum(x * d)", build_data_series(range(744), "hourly"), WEEK, "data.d .*no row for the 1 h from 5 July"),
    ],
)
def test_data_that_cannot_be_matched_are_refused_with_a_remedy(formula, data, times, remedy):
    with pytest.raises(StudyError, match=rf"metrics\.m: the series do not line up.*{remedy}"):
        evaluate_metric(formula, {"d": data}, x=build_constant_series(times))


def test_an_output_with_no_dates_takes_those_of_data_only_if_the_rows_are_as_many():
    bills = {"d": build_data_series(MONTHS, "monthly")}
    assert evaluate_metric("sum(where(month == 3, x * d, 0))", bills, x=Series(np.full(12, 2.0))) == 6
    with pytest.raises(StudyError, match="3 and 12 rows"):
        evaluate_metric("sum(x * d)", bills, x=Series(np.ones(3)))


def _compute_running_means(times, values, formula="running_mean(t)"):
    readings = {"t": Series(values, times, keys=("a", "b") if values.ndim == 2 else ())}
    scoring = build_metric_evaluator({"m": formula}, readings)
    return scoring.collect_series(scoring.build_context({}), readings)["m"].values


@pytest.mark.parametrize("times", [YEAR, LEAP_YEAR, JULY_TO_JUNE, strip_years(JULY_TO_JUNE)])
def test_the_running_mean_of_a_year_weighs_the_days_before_it_round_the_year(times):
    t = np.random.default_rng(1).normal(10, 8, len(times))
    days = t.reshape(-1, 24).mean(axis=1)
    expected = sum(0.2 * 0.8**k * np.roll(days, k + 1) for k in range(300))
    assert _compute_running_means(times, t) == pytest.approx(np.repeat(expected, 24))
    assert _compute_running_means(times, np.c_[t, -t])[:, 1] == pytest.approx(-np.repeat(expected, 24))


def test_the_running_mean_of_a_short_run_period_starts_from_its_own_first_day():
    times = build_run_timeline(("2021-01-01", 3), ("2021-07-01", 2), hours=24)
    actual = _compute_running_means(times, np.array([0.0, 10, 20, 30, 40]), "running_mean(t, alpha = 0.5)")
    assert actual.tolist() == [0, 0, 5, 30, 30]
