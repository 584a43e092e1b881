"""Monotonic output transforms, from which a Gaussian process selects by maximum likelihood.

An output with steep gradients or a cusp is often smooth after warping, and its minimiser does not move.
"""

from dataclasses import dataclass

import numpy as np

from rea_sim.surrogates.base import Floats

_PENALTY = 0.2  # in log likelihood for each run: a warping must fit clearly better than none


@dataclass(frozen=True, eq=False)
class WarpedTargets:
    """One quantity at N runs, under each of several warpings g."""

    y: Floats  # (warpings, N)
    log_jacobians: Floats  # J of equation 7 for each warping, which makes their likelihoods comparable

    def subtract_mean(self) -> WarpedTargets:
        return WarpedTargets(self.y - self.y.mean(1, keepdims=True), self.log_jacobians)

    def subtract_first_run(self) -> WarpedTargets:
        """Return the other runs' differences from the first run, which a Taylor kernel models."""
        return WarpedTargets(self.y[:, 1:] - self.y[:, :1], self.log_jacobians)


def warp_identity(values: Floats) -> WarpedTargets:
    return WarpedTargets(values[None], np.zeros(1))


def warp_box_cox(values: Floats) -> WarpedTargets:
    """Apply equation 10 to an objective: powers and logarithms of ``values`` minus their minimum."""
    excess = values - values.min()
    positive = np.sort(excess[excess > 0])
    if len(positive) < 4:
        return warp_identity(excess)
    low, median = positive[len(positive) // 6], positive[len(positive) // 2]
    scale = np.array([median, median, median, low, low, median])[:, None]
    power = np.array([1, 0.5, 1e-6, 0.5, 1e-6, 2])[:, None]  # 1e-6 stands for the logarithm
    log_excess = np.minimum(np.log1p(excess / scale), 100)
    y = scale * np.expm1(power * log_excess) / power
    y[0] = excess  # the power of 1, without rounding
    # The last two stretch the high values, which makes a function that saturates closer to quadratic.
    upper_bound = positive[-1] * np.array([[1.03], [1.3]])
    stretched = -np.log1p(-excess / upper_bound)
    log_jacobians = np.vstack([(power - 1) * log_excess, stretched]).sum(1)
    log_jacobians[1:] -= _PENALTY * len(values)
    return WarpedTargets(np.vstack([y, upper_bound * stretched]), log_jacobians)


def warp_arcsinh(values: Floats) -> WarpedTargets:
    """Return ``values`` unchanged and under equation 11, which preserves the sign of a constraint."""
    magnitudes = np.sort(np.abs(values[values != 0]))
    if len(magnitudes) < 4:
        return warp_identity(values)
    scale = magnitudes[len(magnitudes) // 2]
    ratio = np.clip(values / scale, -1e100, 1e100)
    y = np.array([values, scale * np.arcsinh(ratio)])
    return WarpedTargets(y, np.array([0, -np.log1p(ratio**2).sum() / 2]))
