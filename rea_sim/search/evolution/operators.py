"""Equations 1 to 4 of Fong, Hanby and Chow (2008): the operators of the robust evolutionary algorithm."""

import math

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from rea_sim.search.base import Floats, Space

# The paper does not give its coefficients. These two are fitted to its Table A2.
A2, A3 = 0.12, 35.0

# A choice is unordered, so a mutation longer than this fraction of its range resamples it.
_REDRAW = 0.1


def sample_designs(space: Space, count: int, rng: Generator) -> Floats:
    """Return ``count`` designs, uniform over the valid ones, including the end values of a grid."""
    margin, shape = space.step / 2, (count, space.lower.size)
    return space.snap_to_grid(rng.uniform(space.lower - margin, space.upper + margin, shape))


def apply_arithmetic_recombination(parents: Floats, count: int, space: Space, rng: Generator) -> Floats:
    """Apply equation 1 to ``count`` random pairs of distinct ``parents``. A choice is copied from one."""
    first, offset, fractions = rng.random((3, count))
    p1 = (first * len(parents)).astype(np.intp)
    p2 = (p1 + 1 + (offset * (len(parents) - 1)).astype(np.intp)) % len(parents)
    x_p1, x_p2, r = parents[p1], parents[p2], fractions[:, None]
    x_xo: Floats = r * x_p1 + (1 - r) * x_p2
    if space.choice.any():
        x_xo = np.where(space.choice, np.where(rng.random(x_xo.shape) < r, x_p1, x_p2), x_xo)
    return x_xo


def apply_cauchy_mutation(x_xo: Floats, sigma: Floats, space: Space, rng: Generator) -> Floats:
    """Apply equation 2 and snap to the grid. ``sigma`` has shape (n,), or (k, n) to vary by design."""
    step = sigma * rng.standard_cauchy(x_xo.shape)
    x_mu = x_xo + step
    if space.choice.any():
        redrawn = abs(step) > _REDRAW * (space.upper - space.lower)
        x_mu = np.where(space.choice, np.where(redrawn, sample_designs(space, len(x_xo), rng), x_xo), x_mu)
    return space.snap_to_grid(x_mu)


def compute_strategy_parameter(
    space: Space, e: float, e_max: float, a1: float | None = None, a2: float = A2, a3: float = A3
) -> Floats:
    """Return equation 3: the scale of each variable's mutation in epoch ``e``."""
    if a1 is None:
        # Sigma is above sigma_o until epoch a1. Without that, a short search would converge prematurely.
        a1 = min(1 + e_max / 3, 10)
    sigma_o = (space.upper - space.lower) / a3
    return sigma_o * math.exp(min(-(e - a1) / (a2 * e_max), 100))  # a large a1 must not overflow


def count_opponents(n_pop: int) -> int:
    """Return equation 4, with halves rounded up."""
    return min((n_pop + 1) // 2, 10)


def select_by_tournament(ranks: NDArray[np.intp], n_pop: int, rng: Generator) -> NDArray[np.intp]:
    """Return the indices of the ``n_pop`` designs with most wins. Rank breaks ties, so the elite is first."""
    opponents = (rng.random((ranks.size, count_opponents(n_pop))) * ranks.size).astype(np.intp)
    wins = (ranks[:, None] <= ranks[opponents]).sum(axis=1)
    return np.lexsort((ranks, -wins))[:n_pop]
