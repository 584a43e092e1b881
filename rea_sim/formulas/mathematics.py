"""The elementwise mathematical functions of formulas and templates. Angles are in radians."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

CONSTANTS = {"pi": math.pi, "e": math.e}


def snap_to_integer(value: Any) -> Any:
    """Round ``value`` to an integer if it differs only by floating-point error, as 4.2 / 1.4 differs from 3."""
    nearest = np.rint(value)
    tolerance = np.clip(1e-13 * np.abs(value), 1e-13, 1e-6)
    return np.where(np.abs(value - nearest) <= tolerance, nearest, value)


def floor(value: Any) -> Any:
    return np.floor(snap_to_integer(value))


def ceil(value: Any) -> Any:
    return np.ceil(snap_to_integer(value))


# Each with its number of arguments.
MATHEMATICS: dict[str, tuple[Callable[..., Any], int]] = {
    "abs": (np.abs, 1),
    "sqrt": (np.sqrt, 1),
    "exp": (np.exp, 1),
    "log": (np.log, 1),
    "log10": (np.log10, 1),
    "log2": (np.log2, 1),
    "sin": (np.sin, 1),
    "cos": (np.cos, 1),
    "tan": (np.tan, 1),
    "asin": (np.arcsin, 1),
    "acos": (np.arccos, 1),
    "atan": (np.arctan, 1),
    "atan2": (np.arctan2, 2),
    "sinh": (np.sinh, 1),
    "cosh": (np.cosh, 1),
    "tanh": (np.tanh, 1),
    "radians": (np.radians, 1),
    "degrees": (np.degrees, 1),
    "floor": (floor, 1),
    "ceil": (ceil, 1),
    "sign": (np.sign, 1),
    "hypot": (np.hypot, 2),
    "pow": (np.float_power, 2),
    "clip": (np.clip, 3),
}
