"""Aligning the rows of dated data with those of a run, by date.

The finer rows are summed or averaged onto the coarser. An interval that either side covers only in part is
left out; only short gaps in a factor, such as a price, are filled. Where one side has no year of its own, it
is laid on each year of the other.

A pairing depends on the two timelines alone, so it is worked out once and serves every design.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from rea_sim.series.dated import Aggregation
from rea_sim.series.timeline import DAY, Flags, Floats, Ints, Timeline

# A total is prorated between two intervals only if they are at least this many times as long.
_MIN_PRORATION_RATIO = 10
_HOUR = 3600
# The limits on the filled time. They admit a clock change, and the ends of a year of prices in UTC.
_MAX_FILLED_SECONDS, _MAX_FILLED_SHARE = 14 * _HOUR, 0.003


class AlignmentError(ValueError):
    """The rows cannot be aligned unambiguously. The message gives the reason and the fix."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row  # of the data


@dataclass(frozen=True)
class RowWeights:
    """The rows of one side that form each paired interval, and their weights."""

    rows: Ints  # those of the first interval, then those of the second, and so on
    weights: Floats
    starts: Ints  # where each interval's rows begin in ``rows``
    takes_maximum: bool = False

    def aggregate_values(self, values: Floats) -> Floats:
        """Return the sum, mean or maximum of ``values`` in each interval. ``values`` may have a column for each key."""
        if self.takes_maximum:
            return np.maximum.reduceat(values[self.rows], self.starts)
        weighted = values[self.rows] if self._has_unit_weights else (values[self.rows].T * self.weights).T
        return weighted if len(self.rows) == len(self.starts) else np.add.reduceat(weighted, self.starts)

    @cached_property
    def _has_unit_weights(self) -> bool:
        return bool((self.weights == 1).all())

    @cached_property
    def combines_rows(self) -> bool:
        return len(self.rows) > len(self.starts)

    @cached_property
    def used_rows(self) -> Ints:
        """The indices of the rows that contribute to an interval."""
        return np.flatnonzero(np.bincount(self.rows))


@dataclass(frozen=True)
class Pairing:
    """The common intervals of data and a run, and the weights of each side's rows in them."""

    timeline: Timeline
    data: RowWeights
    run: RowWeights
    filled_hours: float = 0  # those for which the data have no value, and that of an adjacent day is used


@dataclass(frozen=True)
class _Spans:
    """Intervals in seconds since 1970, sorted by start, with the row index of each."""

    start: Ints
    end: Ints
    rows: Ints

    @property
    def length(self) -> Ints:
        return self.end - self.start

    def select_spans(self, selection: Ints | Flags) -> _Spans:
        return _Spans(self.start[selection], self.end[selection], self.rows[selection])


@dataclass(frozen=True)
class _TimelineKey:
    """A cache key that compares timelines by content, because each run creates a new object."""

    times: Timeline

    def __hash__(self) -> int:
        return hash(self.times.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _TimelineKey) and self.times.digest == other.times.digest


def align_to_coarser(data: Timeline, run: Timeline, aggregation: Aggregation) -> Pairing:
    """Align both sides on the coarser rows, with the dates of ``data`` and the weekdays of ``run``."""
    return _align_to_coarser(_TimelineKey(data), _TimelineKey(run), aggregation)


def align_to_run(data: Timeline, run: Timeline, *, fills_gaps: bool = False) -> Pairing:
    """Align the means in ``data`` with the rows of ``run``: repeated for finer rows, averaged for coarser ones."""
    return _align_to_run(_TimelineKey(data), _TimelineKey(run), fills_gaps)


def find_covered_periods(periods: Timeline, data: Timeline) -> Flags:
    """Return a mask of the ``periods`` that ``data`` covers without a gap."""
    start = periods.start.astype(np.int64)
    return _find_covered(start, start + periods.seconds, _build_spans(data))


@lru_cache(16)
def _align_to_coarser(data_key: _TimelineKey, run_key: _TimelineKey, aggregation: Aggregation) -> Pairing:
    data_times, run_times = data_key.times, run_key.times
    has_year = data_times.has_year or run_times.has_year
    if run_times.has_year and not data_times.has_year:
        data, run = _repeat_over_years(data_times, run_times, aggregation), _build_spans(run_times)
    else:
        data = _build_spans(data_times)
        run = _build_spans(run_times) if run_times.has_year else _repeat_over_years(run_times, data_times, aggregation)
    _reject_overlapping_data(data)
    run = _drop_repeated_spans(run, data)
    _reject_disjoint_spans(data, run, run_times)

    start, end = _compute_total_intervals(data, run) if aggregation == "total" else _compute_mean_intervals(data, run)
    covered = _find_covered(start, end, data) & _find_covered(start, end, run)
    start, end = start[covered], end[covered]
    nested = _find_comparable(start, end, data, run, aggregation)
    _, counts = _count_overlaps(start, end, data)
    if not nested.any() or counts[~nested].sum() > counts.sum() / 10:
        row = data.rows[_count_overlaps(start[~nested], end[~nested], data)[0][0]] if len(start) else None
        raise _build_nesting_error(data, run, run_times, row)
    start, end = start[nested], end[nested]

    run_weights = _compute_weights(start, end, run, aggregation)
    timeline = replace(
        run_times.select_rows(run_weights.rows[run_weights.starts], (end - start) / _HOUR),
        start=start.astype("datetime64[s]"),
        period=np.zeros(len(start), dtype=np.int64),
        has_year=has_year,
    )
    return Pairing(timeline, _compute_weights(start, end, data, aggregation), run_weights)


@lru_cache(16)
def _align_to_run(data_key: _TimelineKey, run_key: _TimelineKey, fills_gaps: bool) -> Pairing:
    data_times, run_times = data_key.times, run_key.times
    by_year = data_times.has_year and run_times.has_year
    data = _build_spans(data_times) if by_year else _repeat_over_years(data_times, run_times, "mean")
    start = run_times.start.astype(np.int64)
    end = start + np.maximum(run_times.seconds, 1)  # a zero-length row takes the value at its instant
    _reject_overlapping_data(
        data.select_spans(_count_overlaps(data.start, data.end, _merge_spans(_build_spans(run_times)))[1] > 0)
    )
    data = data.select_spans(~_find_overlapping(data))
    _reject_disjoint_spans(data, _build_spans(run_times), run_times)
    unfilled_seconds = data.length.sum()
    if fills_gaps:
        data = _fill_gaps(data, _merge_spans(_build_spans(run_times)))
    rows = np.flatnonzero(_find_covered(start, end, data))
    if not len(rows):
        raise _build_nesting_error(data, _build_spans(run_times), run_times, None)
    timeline = run_times if len(rows) == len(run_times) else run_times.select_rows(rows)
    run_weights = RowWeights(rows, np.ones(len(rows)), np.arange(len(rows)))
    filled_hours = float(data.length.sum() - unfilled_seconds) / _HOUR
    return Pairing(timeline, _compute_weights(start[rows], end[rows], data, "mean"), run_weights, filled_hours)


def _fill_gaps(data: _Spans, run: _Spans) -> _Spans:
    """Return ``data`` with the previous or next day's rows in its gaps; unchanged if those are too long.

    A missing 29 February does not count towards the limit.
    """
    step = int(np.clip(np.median(data.length), 60, _HOUR))
    grids = [np.arange(first, last, step) for first, last in zip(run.start, run.end, strict=True)]
    edges = np.unique(np.concatenate([data.start, data.end, run.end, *grids]))
    start, end = edges[:-1], edges[1:]
    is_missing = _find_covered(start, end, run) & ~_find_covered(start, end, data)
    start, end = start[is_missing], end[is_missing]
    is_leap_day = np.char.endswith(start.astype("datetime64[s]").astype("datetime64[D]").astype(str), "02-29")
    source = np.where(_find_covered(start - DAY, end - DAY, data), start - DAY, start + DAY)
    limit = min(_MAX_FILLED_SECONDS, _MAX_FILLED_SHARE * run.length.sum())
    if (end - start)[~is_leap_day].sum() > limit or not _find_covered(source, source + 1, data).all():
        return data
    rows = data.rows[_count_overlaps(source, source + 1, data)[0]]
    return _sort_spans(_Spans(np.append(data.start, start), np.append(data.end, end), np.append(data.rows, rows)))


def _build_spans(times: Timeline) -> _Spans:
    start = times.start.astype(np.int64)
    return _sort_spans(_Spans(start, start + times.seconds, np.arange(len(times))))


def _sort_spans(spans: _Spans) -> _Spans:
    nonempty = spans.select_spans(spans.length > 0)
    return nonempty.select_spans(np.argsort(nonempty.start, kind="stable"))


def _repeat_over_years(times: Timeline, other: Timeline, aggregation: Aggregation) -> _Spans:
    """Repeat ``times``, by month and day, in every year that ``other`` overlaps.

    A total whose duration changes because of a leap day is not comparable, and is excluded from that year.
    """
    last = times.end - np.timedelta64(1, "s")
    years_crossed = (last.astype("datetime64[Y]") - times.start.astype("datetime64[Y]")).astype(np.int64)
    first_year, last_year = (
        int(instant.astype("datetime64[Y]").astype(int)) for instant in (other.start.min(), other.end.max())
    )
    years = np.arange(first_year - years_crossed.max(), last_year + 1)[:, np.newaxis]
    start, end = _shift_to_years(times.start, years, 0), _shift_to_years(last, years + years_crossed, 1)
    repeated = _Spans(start.ravel(), end.ravel(), np.tile(np.arange(len(times)), len(years)))
    return _sort_spans(
        repeated if aggregation != "total" else repeated.select_spans((end - start == times.seconds).ravel())
    )


def _shift_to_years(instants: np.ndarray, years: Ints, offset_seconds: int) -> Ints:
    """Move ``instants`` to ``years`` (since 1970) and add ``offset_seconds``. A nonexistent day has zero length."""
    months = instants.astype("datetime64[M]")
    into_month = (instants - months).astype(np.int64) + offset_seconds
    first_days = np.arange(years.min() * 12, years.max() * 12 + 13).astype("datetime64[M]")
    edges = first_days.astype("datetime64[s]").astype(np.int64)
    month = (years - years.min()) * 12 + months.astype(np.int64) % 12
    shifted: Ints = edges[month] + into_month
    clipped: Ints = np.minimum(shifted, edges[month + 1])
    return clipped


def _find_overlapping(spans: _Spans) -> Flags:
    """Return a mask of the ``spans`` that overlap another."""
    with_earlier, with_later = np.zeros((2, len(spans.start)), dtype=np.bool_)
    with_earlier[1:] = spans.start[1:] < np.maximum.accumulate(spans.end)[:-1]
    with_later[:-1] = spans.end[:-1] > spans.start[1:]
    return np.asarray(with_earlier | with_later)


def _merge_spans(spans: _Spans) -> _Spans:
    """Merge overlapping and adjacent ``spans``."""
    max_end = np.maximum.accumulate(spans.end)
    group_starts = np.flatnonzero(np.append(True, spans.start[1:] > max_end[:-1]))
    return _Spans(
        spans.start[group_starts], max_end[np.append(group_starts[1:], len(max_end)) - 1], spans.rows[group_starts]
    )


def _reject_overlapping_data(data: _Spans) -> None:
    duplicate_rows = data.rows[_find_overlapping(data)]
    if len(duplicate_rows):
        raise AlignmentError(
            "is not the only row for those days of the year, and without a year on both sides they cannot be "
            "told apart. Keep one year of the data, or give the run a year.",
            int(duplicate_rows[0]),
        )


def _drop_repeated_spans(run: _Spans, data: _Spans) -> _Spans:
    repeats = _find_overlapping(run)
    first, counts = _count_overlaps(run.start[repeats], run.end[repeats], data)
    if counts.any():
        raise AlignmentError(
            "falls on days that the run passes more than once, so the alignment is ambiguous. Let the "
            "output cover each date once, or give the run its years.",
            int(data.rows[first[np.argmax(counts > 0)]]),
        )
    return run.select_spans(~repeats)


def _reject_disjoint_spans(data: _Spans, run: _Spans, run_times: Timeline) -> None:
    if not _count_overlaps(run.start, run.end, data)[1].any():
        hint = "its year and " if run_times.has_year else "its "
        raise AlignmentError(
            f"overlaps no simulated interval, and nor does any other row: the run covers "
            f"{run_times.describe_span()}. Give the model {hint}dates from the data."
        )


def _build_nesting_error(data: _Spans, run: _Spans, run_times: Timeline, row: int | None) -> AlignmentError:
    first, counts = _count_overlaps(run.start, run.end, data)
    longest = run_times.hours.max()
    other = "a finer" if longest > 1 else "another"
    return AlignmentError(
        f"and the run's rows of {longest:g} h from {run_times.describe_span()} do not make up whole rows of "
        "each other. The run must cover a whole row of the data, and the data a whole row of the run: "
        f"lengthen the run, or ask for the output with {other} `frequency`.",
        int(data.rows[first[np.argmax(counts > 0)]] if row is None else row),
    )


def _count_overlaps(start: Ints, end: Ints, spans: _Spans) -> tuple[Ints, Ints]:
    """Return, for each interval, the index of the first overlapping span and the number of overlapping spans."""
    first = np.searchsorted(spans.end, start, side="right")
    return first, np.searchsorted(spans.start, end, side="left") - first


def _find_covered(start: Ints, end: Ints, spans: _Spans) -> Flags:
    hull = _merge_spans(spans)
    span_index = np.searchsorted(hull.start, start, side="right") - 1
    return (span_index >= 0) & (hull.end[span_index] >= end)


def _compute_total_intervals(data: _Spans, run: _Spans) -> tuple[Ints, Ints]:
    """Return the intervals between consecutive times at which both sides can be split."""
    split_points = np.sort(np.concatenate([_find_split_points(data, run), _find_split_points(run, data)]))
    nonempty = np.diff(split_points) > 0
    return split_points[:-1][nonempty], split_points[1:][nonempty]


def _find_split_points(spans: _Spans, other: _Spans) -> Ints:
    """Return the bounds of ``spans`` that are inside no row of ``other``, or only inside a much shorter one."""
    edges, lengths = np.concatenate([spans.start, spans.end]), np.tile(spans.length, 2)
    row = np.searchsorted(other.start, edges, side="left") - 1
    is_inside = (row >= 0) & (edges < other.end[row])
    return np.asarray(edges[~is_inside | (other.length[row] * _MIN_PRORATION_RATIO <= lengths)])


def _compute_mean_intervals(data: _Spans, run: _Spans) -> tuple[Ints, Ints]:
    coarser = data if np.median(data.length) >= np.median(run.length) else run
    return coarser.start, coarser.end


def _find_comparable(start: Ints, end: Ints, data: _Spans, run: _Spans, aggregation: Aggregation) -> Flags:
    """Return a mask of the intervals on which the two sides are comparable.

    For totals, the interval must be one row of either side, or short, like the half hour formed by 10- and 15-minute
    rows. A mean may be split anywhere if its row is short: a temperature changes little within an hour.
    """
    sides = [(spans, *_count_overlaps(start, end, spans)) for spans in (data, run)]
    if aggregation == "total":
        is_one_row = np.any([counts == 1 for _, _, counts in sides], axis=0)
        return np.asarray(is_one_row | (end - start <= _HOUR))
    max_split_length = np.maximum((end - start) // _MIN_PRORATION_RATIO, _HOUR)
    nested = np.ones(len(start), dtype=np.bool_)
    for spans, first, counts in sides:
        last = first + counts - 1
        nested &= (spans.start[first] == start) | (spans.length[first] <= max_split_length)
        nested &= (spans.end[last] == end) | (spans.length[last] <= max_split_length)
    return nested


def _compute_weights(start: Ints, end: Ints, spans: _Spans, aggregation: Aggregation) -> RowWeights:
    first, counts = _count_overlaps(start, end, spans)
    starts = np.cumsum(counts) - counts
    interval = np.repeat(np.arange(len(start)), counts)
    selection = np.arange(counts.sum()) - starts[interval] + first[interval]
    overlap = np.minimum(end[interval], spans.end[selection]) - np.maximum(start[interval], spans.start[selection])
    denominator = spans.length[selection] if aggregation == "total" else (end - start)[interval]
    return RowWeights(spans.rows[selection], overlap / denominator, starts, aggregation == "max")
