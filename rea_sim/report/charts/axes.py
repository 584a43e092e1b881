"""Axis definitions, and the encoding of text and numbers for plotly.js."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from rea_sim.formulas.variables import Variable
from rea_sim.io.formatting import format_value, truncate_text
from rea_sim.io.redaction import redact_paths
from rea_sim.series import Floats

PlotlyDict = dict[str, Any]

_MIN_LOG_SCALE_RATIO = 200
_MAX_TICKS = 12

# Plotly reads tags and entities in any text, %{...} in templates, and $...$ where there is MathJax.
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "%": "&#37;", "$": "&#36;"})


def escape_text(text: str, max_length: int = 60) -> str:
    """Escape ``text`` so that Plotly displays it literally. Paths are redacted first, as entities would split them."""
    return truncate_text(redact_paths(text), max_length).translate(_ENTITIES)


def wrap_text(text: str, width: int, max_lines: int) -> str:
    """Escape ``text`` and wrap it to at most ``max_lines`` lines of ``width`` characters."""
    parts = textwrap.wrap(redact_paths(text), width, max_lines=max_lines, placeholder="\N{HORIZONTAL ELLIPSIS}")
    return "<br>".join(escape_text(part, width + 1) for part in parts)


def round_for_json(values: Iterable[float] | Floats, digits: int = 7) -> list[float | None]:
    """Round ``values`` to ``digits`` significant digits. Non-finite values, which JSON lacks, become None."""
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in values]


def build_axis(title: str = "", **options: object) -> PlotlyDict:
    return {"title": {"text": escape_text(title)}, **options}


def needs_log_scale(values: Sequence[float]) -> bool:
    """Return whether a few outliers in ``values`` would compress all the others on a linear axis."""
    low, high = min(values), max(values)
    return bool(low > 0 and high > _MIN_LOG_SCALE_RATIO * low and high > 10 * np.median(values))


def build_metric_axis(title: str, values: Sequence[float]) -> PlotlyDict:
    if needs_log_scale(values):
        decades = math.log10(max(values) / min(values))
        return build_axis(f"{truncate_text(title, 45)}, log scale", type="log", dtick=math.ceil(decades / 6))
    return build_axis(title)


def format_choice_labels(variable: Variable, max_length: int) -> list[str]:
    """Return short, distinct labels. Long choices, such as file paths, lose their common prefix."""
    texts = [format_value(choice) for choice in variable.choices]
    if len({truncate_text(text, max_length) for text in texts}) < len(texts):
        prefix_length = len(list(takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))))
        texts = ["\N{HORIZONTAL ELLIPSIS}" + text[prefix_length:] for text in texts] if prefix_length else texts
    return [escape_text(text, max_length) for text in texts]


def build_variable_axis(variable: Variable, title: str, max_length: int) -> PlotlyDict:
    """Return an axis that spans the bounds. Choices are plotted by index, so Plotly cannot parse them as dates."""
    margin = 0.5 if variable.choices else 0.06 * (variable.max_coordinate - variable.low)
    spec = build_axis(title, range=[variable.low - margin, variable.max_coordinate + margin])
    if variable.choices:
        stride = math.ceil(len(variable.choices) / _MAX_TICKS)
        ticks = list(range(0, len(variable.choices), stride))
        return spec | {"tickvals": ticks, "ticktext": format_choice_labels(variable, max_length)[::stride]}
    if variable.level_count <= 6:
        return spec | {
            "tickvals": np.linspace(variable.low, variable.max_coordinate, int(variable.level_count)).tolist()
        }
    return spec
