"""Matching of the rows of user data to the rows of a run, by month and day.

Data are counted from 1 January of an unspecified year, unless their file has dates. Rows are only selected, never
split, summed or imputed.
"""

import calendar
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rea_sim.series.series import Series
from rea_sim.series.timeline import DAY, Flags, Ints, Timeline

_YEAR, _LEAP_YEAR = 365 * DAY, 366 * DAY


@dataclass(frozen=True, eq=False)
class CountedSeries(Series):
    """Data that are aligned with a run by month and day, or by position, although their file has dates."""

    file_times: Timeline | None = None


class JanuaryStartSeries(CountedSeries):
    """Data that are aligned with an output by position, although their file starts on 1 January."""


class RowMatchError(ValueError):
    """The data rows cannot be matched unambiguously. The message gives the reason and the fix."""


@dataclass(frozen=True)
class RowMatch:
    """The index of the data row for each row of the run."""

    rows: Ints
    warning: str = ""  # set if the file has another plausible interpretation


def match_rows_by_date(data: Timeline, run: Timeline, *, any_february: bool = True) -> RowMatch:
    """Match ``data`` to ``run``. With ``any_february``, a monthly row matches a February of either length."""
    in_order = np.arange(len(data))
    has_duration = run.seconds > 0
    if has_duration.any() and not has_duration.all():
        # A zero-length row, such as a solver's initial state, is matched like the interval that follows it.
        if len(data) == len(run) and (data.seconds == run.seconds.max()).all():
            return RowMatch(in_order)
        match = match_rows_by_date(data, run.select_rows(has_duration), any_february=any_february)
        following = np.minimum(np.cumsum(has_duration) - has_duration, has_duration.sum() - 1)
        return replace(match, rows=match.rows[following])
    data_seconds, run_seconds = (_get_durations(times, any_february) for times in (data, run))
    same_rows = np.array_equal(data_seconds, run_seconds)
    has_same_start = _compute_time_of_year(data)[0] == _compute_time_of_year(run)[0]
    if data.is_aligned_with(run) or (same_rows and has_same_start and not run.restarts[1:].any()):
        return RowMatch(in_order)

    if data.has_year and run.has_year:
        rows, is_found = _find_indices(run.start, data.start)
        if is_found.all() and np.array_equal(data_seconds[rows], run_seconds):
            return RowMatch(rows)

    covered_seconds = int(data.seconds.sum())
    is_one_year = covered_seconds in (_YEAR, _LEAP_YEAR)
    is_counted = not data.has_year and (data.month[0], data.day[0]) == (1, 1)
    if len(data) == len(run) and not is_one_year:
        # Equal row counts: the file was most likely written for this run.
        is_undated_run = not run.has_year and run.holiday is None and (run.month[0], run.day[0]) == (1, 1)
        if same_rows and (is_counted or is_undated_run) and (data.seconds == 3600).all():
            return RowMatch(
                in_order,
                f"it has as many rows as the run, which starts on {run.describe_day(0)}, so they are taken "
                f"in order, and not from {data.describe_day(0)}.",
            )
        if is_counted or is_undated_run:
            raise RowMatchError("If its rows are those of the run, in order, remove its `frequency`.")
    if covered_seconds > _LEAP_YEAR or len(np.unique(_compute_time_of_year(data))) < len(data):
        raise RowMatchError("It has dates of more than a year. Keep one year of it, or just the rows of the run.")

    _check_durations(data_seconds, run_seconds)
    rows, is_found = _find_indices(_compute_time_of_year(run), _compute_time_of_year(data))
    is_found &= data_seconds[rows] == run_seconds
    if not is_found.all():
        raise RowMatchError(_describe_missing_row(run, int(np.argmin(is_found))))
    in_leap_year = run.has_year and calendar.isleap(int(run.year[0]))
    if in_leap_year and is_counted and not is_one_year and data.seconds.max() <= DAY and run.month.max() > 2:
        raise RowMatchError("It does not show whether it has 29 February. Give a whole year, or the run's rows.")
    if len(np.unique(rows)) < len(rows):
        return RowMatch(rows, "the run passes the same dates more than once, and the same rows serve each time.")
    if is_counted and len(data) == len(run):
        return RowMatch(
            rows,
            "its rows are counted from 1 January, and matched by date to a run that starts on "
            f"{run.describe_day(0)}. If the file starts on that day too, remove its `frequency`.",
        )
    return RowMatch(rows)


def copy_day_types(run: Timeline, data: Timeline) -> Timeline:
    """Return ``data`` with the weekdays, holidays and daylight saving of ``run``, which no file specifies."""
    row_of_date = np.full(13 * 32, -1)
    row_of_date[(run.month * 32 + run.day)[::-1]] = np.arange(len(run))[::-1]
    rows = row_of_date[data.month * 32 + data.day]
    if data.has_year and run.has_year:
        same_day, is_found = _find_indices(*(times.start.astype("datetime64[D]") for times in (data, run)))
        rows = np.where(is_found, same_day, rows)
    simulated = rows >= 0
    first = np.argmax(simulated)
    if not simulated[first]:
        return data
    extrapolated_weekdays = (data.weekday + run.weekday[rows[first]] - data.weekday[first]) % 7
    return replace(
        data,
        weekday=np.where(simulated, run.weekday[rows], extrapolated_weekdays),
        holiday=None if run.holiday is None else simulated & run.holiday[rows],
        daylight_saving=None if run.daylight_saving is None else simulated & run.daylight_saving[rows],
    )


def _find_indices(values: NDArray[Any], candidates: NDArray[Any]) -> tuple[Ints, Flags]:
    """Return the index in ``candidates`` of each of ``values``, and a mask of those that are present."""
    order = np.argsort(candidates)
    rows = order[np.searchsorted(candidates[order], values).clip(max=len(candidates) - 1)]
    return rows, candidates[rows] == values


def _compute_time_of_year(times: Timeline) -> Ints:
    """Return a key that increases through the year and is equal for the same date in every year."""
    return (times.month * 32 + times.day) * DAY + times.second


def _get_durations(times: Timeline, any_february: bool) -> Ints:
    if not any_february:
        return times.seconds
    is_long_february = (times.month == 2) & (times.day == 1) & (times.seconds == 29 * DAY)
    return np.where(is_long_february, 28 * DAY, times.seconds)


def _check_durations(data_seconds: Ints, run_seconds: Ints) -> None:
    """Raise if the row durations differ, naming the function that would make them equal."""
    data_step, run_step = int(data_seconds.max()), int(run_seconds.max())
    if data_step == run_step or min(data_step, run_step) > DAY:
        return
    function = "monthly" if max(data_step, run_step) > DAY else "daily" if max(data_step, run_step) == DAY else ""
    if not function:
        raise RowMatchError("Their rows differ in length. Give the output the `frequency` of the data.")
    finer = "data" if data_step < run_step else "output"
    raise RowMatchError(f"Their rows differ in length. Put the {finer} into {function}(...), or a mean `per` that.")


def _describe_missing_row(run: Timeline, row: int) -> str:
    if run.month[row] == 2 and run.day[row] == 29:
        return "The run has 29 February, and the data have not. Add that day's rows to the file."
    return (
        f"It has no row for the {run.hours[row]:g} h from {run.describe_day(row)}. "
        "Give the model a run period of whole rows of the data, or add the missing rows to the file."
    )
