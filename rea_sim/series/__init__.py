"""Values over time intervals: the outputs of a run and the operands of formulas.

Start with `timeline.py`, which defines the time conventions. `series.py` attaches values to a timeline, and `dated.py`
is the series of a file with its own dates. `pairing.py` aligns such a series with a run on common intervals;
`by_date.py` selects the rows of data that are only counted from 1 January.
"""

from rea_sim.series.dated import Aggregation, DatedSeries
from rea_sim.series.series import OutputValue, Series, SeriesInfo
from rea_sim.series.timeline import CalendarUnit, Floats, Ints, Timeline, build_timeline

__all__ = [
    "Aggregation",
    "CalendarUnit",
    "DatedSeries",
    "Floats",
    "Ints",
    "OutputValue",
    "Series",
    "SeriesInfo",
    "Timeline",
    "build_timeline",
]
