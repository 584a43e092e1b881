"""Evaluating a study's formulas on synthetic output values, with no simulator."""

from dataclasses import dataclass, replace

import numpy as np

from rea_sim.formulas.formula import Formula
from rea_sim.formulas.goals import Objective, parse_constraints
from rea_sim.formulas.graph import MetricGraph
from rea_sim.problem.scoring import MetricEvaluator
from rea_sim.series import Series, Timeline, build_timeline


@dataclass(frozen=True)
class Output:
    source: str
    has_keys: bool
    is_series: bool = False
    has_fixed_length: bool = False


def build_metric_evaluator(
    metrics, readings, data=(), variables=(), minimize=(), constraints=(), parameters=(), **options
):
    def parse_formulas(table, texts):
        return {
            name: Formula.from_text(f"{table}.{name}", text) if isinstance(text, str) else text
            for name, text in dict(texts).items()
        }

    graph = MetricGraph(
        variables,
        {},
        parse_formulas("parameters", parameters),
        {name: Output(name, bool(getattr(output_value, "keys", ()))) for name, output_value in readings.items()},
        dict(data),
        parse_formulas("metrics", metrics),
        [Objective(Formula.from_text("optimize.minimize", text), False) for text in minimize],
        [c for text in constraints for c in parse_constraints("optimize.constraints", text, None)],
        **options,
    )
    return MetricEvaluator(graph)


def evaluate_metric(text, data=(), **readings):
    """Return the value of the formula ``text``."""
    scoring = build_metric_evaluator({"m": text}, readings, data)
    return scoring.score_run(scoring.build_context({}), readings).metrics["m"]


def build_run_timeline(*periods, hours=1.0):
    """Return the timeline of run periods, each given as (first day, number of days)."""
    starts = [
        np.datetime64(first, "s") + np.arange(0, days * 86400, round(hours * 3600)).astype("timedelta64[s]")
        for first, days in periods
    ]
    start = np.concatenate(starts)
    weekday = (start.astype("datetime64[D]").astype(np.int64) + 3) % 7
    period = np.repeat(np.arange(len(periods)), [len(period_starts) for period_starts in starts])
    return Timeline(start, np.full(len(start), hours), weekday, period, has_year=True)


def strip_years(times):
    """Return ``times`` as reported by a simulator that gives neither years nor run periods."""
    return Timeline.from_calendar(times.month, times.day, times.second, times.weekday, times.hours)


def build_constant_series(times, value=1.0, unit="", **changes):
    return Series(np.full(len(times), value), replace(times, **changes), unit)


def build_data_series(values, frequency=None):
    return Series(np.array(values, dtype=float), build_timeline(len(values), frequency))
