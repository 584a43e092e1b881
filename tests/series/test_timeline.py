import numpy as np
import pandas as pd
import pytest

from rea_sim.series import Timeline
from tests.scorings import build_run_timeline, strip_years


@pytest.mark.parametrize(
    "periods",
    [
        [("2017-01-01", 365)],
        [("2023-07-01", 366)],
        [("2021-07-01", 10), ("2021-01-01", 10)],
        [("2021-01-01", 5), ("2023-07-01", 5)],
        [("2021-01-01", 1), ("2022-01-01", 1)],
    ],
)
def test_dates_with_no_year_keep_their_days_weekdays_and_order(periods):
    times = strip_years(build_run_timeline(*periods, hours=6))
    dates = pd.DatetimeIndex(times.dates)
    assert np.array_equal([dates.month, dates.day, dates.day_of_week], [times.month, times.day, times.weekday])
    assert dates.is_monotonic_increasing
    assert dates.is_unique


def test_the_dates_of_many_years_rise_and_keep_their_weekdays():
    times = Timeline.build_regular(8 * 365, 24.0)
    dates = pd.DatetimeIndex(times.dates)
    assert np.array_equal([dates.day, dates.day_of_week], [times.day, times.weekday])
    assert dates.is_monotonic_increasing


def test_a_run_of_many_years_or_with_no_leap_day_is_one_run_period():
    assert Timeline.build_regular(6 * 365, 24.0).restarts.sum() == 1
    leap_year = build_run_timeline(("2024-01-01", 366), hours=24)
    assert leap_year.select_rows((leap_year.month != 2) | (leap_year.day != 29)).restarts.sum() == 1
