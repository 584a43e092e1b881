"""Scatter plots of designs."""

import math
from collections.abc import Callable, Sequence

from rea_sim.problem.trial import Trial
from rea_sim.report.blocks import Legend
from rea_sim.report.charts.axes import PlotlyDict, round_for_json
from rea_sim.report.colours import FEASIBLE, INFEASIBLE
from rea_sim.report.context import FeaturedDesign, ReportContext

Coordinate = Callable[[Trial], float]  # a design's position on one axis; NaN omits it from the chart

MAX_POINTS = 2000  # on one chart
_CHOICE_COLOURS = ("#2f6fc1", "#c2477f", "#3d9a50", "#8a6d1d", "#6b4fa3")


def build_point_trace(
    context: ReportContext, designs: Sequence[Trial], x: Coordinate, y: Coordinate, **marker: object
) -> PlotlyDict:
    """Return a marker trace. The page's script builds the hover text from its "designs" numbers."""
    return {
        "type": "scatter",
        "mode": "markers",
        "x": round_for_json(map(x, designs), 10),
        "y": round_for_json(map(y, designs), 10),
        "designs": [context.get_number(design) for design in designs],
        "marker": marker,
    }


def build_design_traces(
    context: ReportContext, designs: Sequence[Trial], x: Coordinate, y: Coordinate, *overlays: PlotlyDict
) -> list[PlotlyDict]:
    """Return traces for ``designs``, grouped by feasibility. A featured design has an outline below the points."""
    size = 7 if len(designs) < 150 else 5 if len(designs) < 600 else 4
    feasible, infeasible = [d for d in designs if d.feasible], [d for d in designs if not d.feasible]
    traces = [
        *(_build_outline(context, featured, x, y) for featured in context.featured),
        build_point_trace(context, infeasible, x, y, size=size - 1, color=INFEASIBLE, symbol="circle-open"),
        *(
            build_point_trace(context, members, x, y, size=size, color=colour, opacity=0.75)
            for _, colour, members in _group_by_colour(context, feasible)
        ),
        *overlays,
        *(build_point_trace(context, [f.design], x, y, size=size, color=f.colour) for f in context.featured),
    ]
    return [trace for trace in traces if trace["x"]]


def _group_by_colour(context: ReportContext, designs: list[Trial]) -> list[tuple[str, str, list[Trial]]]:
    """Return the label, colour and designs of each group. A sweep is coloured by its first categorical variable."""
    variables = (v for v in context.varied_variables if all(v.name in design.variables for design in designs))
    choice = next((v for v in variables if 0 < len(v.choices) <= len(_CHOICE_COLOURS)), None)
    if context.objectives or choice is None or len(context.varied_variables) < 2:
        return [("Keeps the limits" if context.formulas.constraints else "Design", FEASIBLE, designs)]
    return [
        (
            context.format_assignments({choice.name: value})[0],
            colour,
            [d for d in designs if d.variables[choice.name] == value],
        )
        for value, colour in zip(choice.choices, _CHOICE_COLOURS, strict=False)
    ]


def _build_outline(context: ReportContext, featured: FeaturedDesign, x: Coordinate, y: Coordinate) -> PlotlyDict:
    """Return the outline of ``featured``. A design that is best in several objectives gets concentric rings."""
    symbol, size = "diamond-open", 17
    if featured is not context.baseline:
        symbol, size = "circle-open", 19 + 6 * [f.title for f in context.best_designs].index(featured.title)
    marker = {"symbol": symbol, "size": size, "color": featured.colour, "line": {"width": 2}}
    return build_point_trace(context, [featured.design], x, y, **marker) | {"cliponaxis": False}


def build_legend(context: ReportContext, *extra_entries: tuple[str, str, str]) -> Legend:
    """Return the legend for ``build_design_traces``, followed by ``extra_entries``."""
    entries = [("diamond" if f is context.baseline else "target", f.colour, f.title) for f in context.featured]
    entries += [
        ("dot", colour, title) for title, colour, members in _group_by_colour(context, context.feasible) if members
    ]
    if len(context.feasible) < len(context.successful):
        entries.append(("ring", INFEASIBLE, "Breaks a limit"))
    return Legend([*entries, *extra_entries])


def create_metric_getter(name: str) -> Coordinate:
    return lambda design: design.metrics.get(name, math.nan)
