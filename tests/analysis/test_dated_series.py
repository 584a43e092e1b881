from dataclasses import replace

import numpy as np
import pandas as pd

from rea_sim.analysis.dated_series import build_dated_frame
from rea_sim.series import Series, Timeline
from rea_sim.series.timeline import build_timeline


def build_hourly_timeline(start, count):
    starts = pd.date_range(start, periods=count, freq="h")
    weekdays = starts.day_of_week.to_numpy(np.int64)
    return Timeline(starts.to_numpy("datetime64[s]"), np.ones(count), weekdays, np.zeros(count, int), True)


def test_rows_are_known_by_their_starts_and_keys_get_a_column_each():
    zones = Series(np.arange(6.0).reshape(3, 2), build_hourly_timeline("2017-07-01", 3), keys=("A", "B"))
    frame = build_dated_frame({"t": zones, "price": Series(np.ones(3), replace(zones.times, has_year=False))}, ["t"])
    assert list(frame) == ["t[A]", "t[B]", "price"]
    assert frame.loc["2017-07-01 02:00", "t[B]"] == 5


def test_a_run_with_no_year_gets_one_with_its_weekdays():
    times = build_hourly_timeline("2001-01-01", 48)
    sunday_first = replace(times, has_year=False, weekday=(times.weekday + 6) % 7)
    start = build_dated_frame({"q": Series(np.ones(48), sunday_first)}, ["q"]).index[0]
    assert (start.month, start.day, start.day_name()) == (1, 1, "Sunday")


def test_months_with_no_year_join_the_hours_of_a_run_across_the_new_year():
    bills = Series(np.arange(1.0, 13), build_timeline(12, "monthly"))
    frame = build_dated_frame(
        {"q": Series(np.ones(8760), build_hourly_timeline("2017-07-01", 8760)), "bills": bills}, ["q"]
    )
    assert len(frame) == 8760 and frame.index.is_monotonic_increasing
    months = frame.resample("MS").sum()
    assert months["bills"].tolist() == [7, 8, 9, 10, 11, 12, 1, 2, 3, 4, 5, 6]
    assert months.loc["2018-02-01", "q"] == 28 * 24


def test_data_of_another_year_keep_their_own_dates():
    run, meter = (Series(np.ones(2), build_hourly_timeline(f"{year}-01-01", 2)) for year in (2017, 2019))
    frame = build_dated_frame({"run": run, "meter": meter}, ["run"])
    assert frame["meter"].dropna().index.year.tolist() == [2019, 2019]


def test_run_periods_with_the_same_dates_both_stay():
    repeated_timeline = build_hourly_timeline("2017-07-01", 24).select_rows(np.tile(np.arange(24), 2))
    daily = Series(np.array([1.0, 2.0]), repeated_timeline.group_rows("day")[1])
    frame = build_dated_frame({"q": Series(np.arange(48.0), repeated_timeline), "daily": daily}, ["q"])
    assert frame["q"].tolist() == list(range(48))
    assert frame["daily"].iloc[[0, 24]].tolist() == [1, 2]
