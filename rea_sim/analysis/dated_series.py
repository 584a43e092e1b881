"""One design's series as a DataFrame with a DatetimeIndex."""

from collections.abc import Container, Mapping

import numpy as np
import pandas as pd

from rea_sim.series import Series, Timeline


def build_dated_frame(series: Mapping[str, Series], outputs: Container[str]) -> pd.DataFrame:
    """Return a DataFrame with one row per interval start time.

    A monthly total is therefore at the month's first hour, and NaN in its other rows. The longest of the simulator's
    ``outputs`` defines the calendar.
    """
    columns = {
        label: item for name, keyed_series in series.items() for label, item in keyed_series.split_by_key(name).items()
    }
    if not columns:
        return pd.DataFrame(index=pd.DatetimeIndex([], name="start"))
    calendar = series[max(series, key=lambda name: (name in outputs, len(series[name].values)))].times
    starts = {times: _compute_start_times(times, calendar) for times in {item.times for item in columns.values()}}
    if all(np.array_equal(item, starts[calendar]) for item in starts.values()):
        values = {label: item.values for label, item in columns.items()}
        return pd.DataFrame(values, index=starts[calendar].rename("start"))
    # Run periods may cover the same dates, so a row is identified by its start and its occurrence number.
    rows = {times: [item.to_series().groupby(level=0).cumcount(), item] for times, item in starts.items()}
    indexed = {label: pd.Series(item.values, index=rows[item.times]) for label, item in columns.items()}
    return pd.concat(indexed, axis=1, sort=True).droplevel(0).rename_axis("start")


def _compute_start_times(times: Timeline, calendar: Timeline) -> pd.DatetimeIndex:
    """Return the start times of ``times``, aligned with ``calendar`` by month and day if either has no year."""
    own_dates, calendar_dates = pd.DatetimeIndex(times.dates), pd.DatetimeIndex(calendar.dates)
    if times.has_year and calendar.has_year:
        return own_dates
    if times.is_aligned_with(calendar):
        return calendar_dates
    year_of_month = dict(zip(calendar_dates.month[::-1], calendar_dates.year[::-1], strict=True))
    years = [year_of_month.get(month, calendar_dates.year[0]) for month in times.month]
    days = pd.DataFrame({"year": years, "month": times.month, "day": times.day})
    aligned = pd.DatetimeIndex(pd.to_datetime(days, errors="coerce")) + pd.to_timedelta(times.second, "s")
    return own_dates if aligned.hasnans or aligned.has_duplicates else aligned.as_unit(own_dates.unit)
