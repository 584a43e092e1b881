"""Data with their own dates, such as bills, meter readings or a price list."""

from dataclasses import dataclass, replace
from typing import Literal, Self

from rea_sim.series.series import Series
from rea_sim.series.timeline import Flags, Ints, Timeline

# The aggregation type of a row: the total over its interval (a bill), the mean (a temperature), or the maximum (billed
# demand).
Aggregation = Literal["total", "mean", "max"]


@dataclass(frozen=True, eq=False)
class WeatherTimeline(Timeline):
    """The hours that a model will simulate, on a weather file that was measured in a known year."""

    weather_file: str = ""
    weather_years: Ints | None = None  # by month - 1
    is_typical_source: bool = False  # the file's header names a data set of typical years


@dataclass(frozen=True)
class DataOrigin:
    """The source of dated rows, for messages."""

    key_path: str  # "data.bills"
    file: str = ""
    is_aggregation_explicit: bool = True  # false where "total" is only the default
    is_clock_ambiguous: bool = False  # the times may be standard time or those of a local clock


@dataclass(frozen=True, eq=False)
class DatedSeries(Series):
    """A series that is aligned by date. Its rows are sorted and never overlap, but may have gaps.

    ``aggregation`` is None for the subset of an output that remains after alignment with dated data.
    """

    aggregation: Aggregation | None = "total"
    origin: DataOrigin = DataOrigin("data")
    lines: Ints | None = None  # the file's line number of each row, until the rows are regrouped
    unusable_row_count: int = 0  # excluded rows of the file: missing value or unknown duration
    is_open_ended: bool = False  # the last row applies indefinitely, like the latest price
    coverage_error: str = ""  # describes the run's rows that the data did not cover
    is_residual: bool = False  # a difference from measured totals, which is complete without those rows

    def select_rows(self, rows: Ints | Flags) -> Self:
        """Return only ``rows``, as if the file had no others."""
        lines = None if self.lines is None else self.lines[rows]
        return replace(
            self,
            values=self.values[rows],
            timeline=self.times.select_rows(rows),
            lines=lines,
            unusable_row_count=0,
            is_open_ended=False,
        )

    def describe_row(self, row: int) -> str:
        """Describe ``row`` for messages: "bills.csv, line 4 (17 July 2023 to 16 August 2023)"."""
        span = self.times.describe_span(row, row)
        return f"the row of {span}" if self.lines is None else f"{self.origin.file}, line {self.lines[row]} ({span})"
