"""A metric defined by a user's Python function, with conversion of its arguments and result to and from pandas."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np

from rea_sim.formulas.checking import KeyedShape, Shape, get_name_shape
from rea_sim.formulas.dated.arithmetic import align_with_output
from rea_sim.formulas.evaluate import resolve_name
from rea_sim.formulas.formula import BEFORE_RUN, annotate_errors
from rea_sim.formulas.functions import BoundCall
from rea_sim.formulas.parser import FormulaError
from rea_sim.formulas.rows import bind_first_timeline, bind_timeline, replace_infinities
from rea_sim.formulas.terms import CalendarTerm, PerKey, RunContext, Term, squeeze_single_row
from rea_sim.series import DatedSeries, Floats, Series, Timeline

_EXPECTED_RESULT = "a number, or numbers by date or by key"


@dataclass(frozen=True)
class PythonMetric:
    """An opaque node of the formula graph, usable wherever a metric's `Formula` is."""

    key_path: str  # for messages: "metrics.cost"
    text: str  # "costs.py:tariff"
    fingerprint: str  # a hash of its code; it goes into a search's key
    function: Callable[[Mapping[str, Any]], Any]  # of the arguments by name; it raises only FormulaError
    names: frozenset[str]  # the arguments that it gets
    optional: frozenset[str] = frozenset()  # those with a default
    calls: tuple[BoundCall, ...] = ()
    uses_baseline: bool = False
    needs_run: bool = True  # so that it is never called for the many designs that a search only screens

    def bind_optional_arguments(self, declared: Collection[str]) -> Self:
        """Return a copy that also receives each optional argument whose name is in ``declared``."""
        return replace(self, names=self.names | {name for name in self.optional if name in declared})

    def check_shape(self, shapes: Mapping[str, Shape]) -> Shape:
        with annotate_errors(f"{self.key_path}: the arguments of {self.text} name what it gets"):
            for name in sorted(self.names):
                get_name_shape(name, shapes)
        return KeyedShape("either", is_certain=False)

    def compute_value(self, terms: Mapping[str, Term], run: RunContext = BEFORE_RUN) -> Term:
        arguments = {name: squeeze_single_row(resolve_name(name, terms)) for name in sorted(self.names)}
        if any(isinstance(term, float) and math.isnan(term) for term in arguments.values()):
            return math.nan
        with annotate_errors(self.key_path):
            # pandas aligns rows by date, so data get exactly the dates of the output arguments.
            outputs = [bind_timeline(t, run) for t in arguments.values() if isinstance(t, Series)]
            outputs = [series for series in outputs if not isinstance(series, DatedSeries)]
            output_timelines = [series.times for series in outputs]
            timelines = _add_daily_and_monthly([*output_timelines, *run.timelines])
            for name, term in arguments.items():
                if isinstance(term, DatedSeries) and outputs:
                    arguments[name] = align_with_output(term, max(outputs, key=lambda series: len(series.values)), run)
                elif isinstance(term, Series | CalendarTerm):
                    arguments[name] = bind_first_timeline(term, timelines, run)
            result = self.function({name: _as_pandas(name, term) for name, term in arguments.items()})
            argument_timelines = [term.times for term in arguments.values() if isinstance(term, Series)]
            try:
                return _as_term(result, _add_daily_and_monthly(argument_timelines))
            except FormulaError as error:
                raise FormulaError(f"{self.text} {error}") from None


def _add_daily_and_monthly(timelines: list[Timeline]) -> list[Timeline]:
    distinct = list(dict.fromkeys(timelines))
    days = [times.group_rows("day")[1] for times in distinct]
    return [*distinct, *days, *(times.group_rows("month")[1] for times in distinct)]


def _as_pandas(name: str, term: Term) -> Any:
    if isinstance(term, float):
        return int(term) if term.is_integer() and abs(term) < 1e15 else term
    if not isinstance(term, Series | PerKey):
        return term
    import pandas as pd

    if isinstance(term, PerKey):
        return pd.Series(term.values, index=list(term.keys), name=name, copy=True)
    index = pd.DatetimeIndex(term.times.dates)
    if term.keys:
        return pd.DataFrame(term.values, index=index, columns=list(term.keys), copy=True)
    return pd.Series(term.values, index=index, name=name, copy=True)


def _as_term(result: Any, timelines: list[Timeline]) -> Term:
    if isinstance(result, Real | np.bool_):
        return float(_to_floats(result))
    import pandas as pd

    if isinstance(result, Mapping):
        result = pd.Series(result)
    if not isinstance(result, pd.Series | pd.DataFrame | np.ndarray | list | tuple):
        raise FormulaError(f"must return {_EXPECTED_RESULT}, not {result!r:.60}.")
    values = _to_floats(result)
    if values.ndim == 0:
        return float(values)
    keys = tuple(map(str, result.columns)) if isinstance(result, pd.DataFrame) else ()
    if not values.size or values.ndim != (2 if keys else 1):
        raise FormulaError(f"must return {_EXPECTED_RESULT}, not an array of shape {values.shape}.")
    if not isinstance(result, pd.Series | pd.DataFrame):
        return Series(values)
    if isinstance(result.index, pd.DatetimeIndex | pd.PeriodIndex):
        return Series(values, _match_timeline(result.index, timelines), keys=keys)
    if not keys and all(isinstance(label, str) for label in result.index):
        return PerKey(values, tuple(result.index))
    return Series(values, keys=keys)


def _to_floats(result: Any) -> Floats:
    try:
        values = np.array(result, dtype=np.float64)
    except TypeError, ValueError, OverflowError:
        raise FormulaError(f"must return {_EXPECTED_RESULT}, not {result!r:.60}.") from None
    return replace_infinities(values)


def _match_timeline(index: Any, timelines: list[Timeline]) -> Timeline:
    """Return the timeline of a returned ``index``: that of an argument, its days or its months, or a subset."""
    starts = (index.to_timestamp() if hasattr(index, "to_timestamp") else index).to_numpy("datetime64[s]")
    for times in timelines:
        # pandas labels a day by its midnight, and a month by its first or last day.
        unit = "s" if times.hours.max() < 24 else "D" if times.hours.max() < 24.001 else "M"
        if np.array_equal(starts.astype(f"datetime64[{unit}]"), times.dates.astype(f"datetime64[{unit}]")):
            return times
    # Rows selected by a condition keep their duration, and resampled rows do not. An index of only midnights may be
    # either.
    may_be_days = (starts == starts.astype("datetime64[D]")).all()
    if timelines and index.freq is None and (not may_be_days or timelines[0].hours.min() >= 24):
        is_selected = np.isin(timelines[0].dates, starts)
        if np.array_equal(timelines[0].dates[is_selected], starts):
            return timelines[0].select_rows(is_selected)
    raise FormulaError(
        "returns dates that are neither the rows of an argument, nor its days or months, so the length "
        "of its rows is unknown. Return a number, or a plain list."
    )
