"""How a study's formulas use its names, so that a simulator can detect an invalid use."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class FormulaUses:
    """What the metrics, objectives and constraints use, directly or through one another."""

    names: frozenset[str] = frozenset()  # the study's own names
    calendar: frozenset[str] = frozenset()  # such as "hour" and "weekday"
    # By name, the functions applied to it, such as "sum" (over time) and "sum over keys".
    functions: Mapping[str, frozenset[str]] = field(default_factory=dict)
    # By name, only those that reduce its own rows over time, such as "sum" and "max per month".
    row_functions: Mapping[str, frozenset[str]] = field(default_factory=dict)
    constants: frozenset[str] = frozenset()  # "e" and "pi", where they are the built-in ones
    dated_data: bool = False  # whether any series is aligned with data by date
    in_parameters: frozenset[str] = frozenset()  # apart from the above: what the parameters' formulas use
