"""Models a feature by its square root when that has the higher likelihood.

Heating demand approaches zero as measures are combined, so their savings are subadditive. The square root of
such a total is much closer to additive than the total is.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from rea_sim.surrogates.base import FeatureBlock, Floats, InputKinds, RunFeatures
from rea_sim.surrogates.feature_surrogate import FeatureSurrogate
from rea_sim.surrogates.hyperparameters import Hyperparameters

_OFFSET = 0.02  # of the largest value: it is added before the root, which is infinitely steep at zero
_MIN_VALUE_RATIO = 1.3  # max / min; below this, the square root is almost linear


class FeatureSampler:
    """Samples each block from a surrogate of its values or of their square roots, whichever fits better."""

    def __init__(self, kinds: InputKinds, rng: Generator, sample_count: int) -> None:
        self._kinds, self._rng, self._sample_count = kinds, rng, sample_count
        self._hyperparameters: Hyperparameters | None = None
        self._sqrt_hyperparameters: dict[tuple[int, ...], Hyperparameters] = {}  # by the eligible blocks

    def fit(self, inputs: Floats, features: Sequence[RunFeatures], steps: int, pending: Floats) -> None:
        """Refit from the previous hyperparameters. The arguments are those of ``FeatureSurrogate``."""
        self._linear = FeatureSurrogate(self._kinds, inputs, features, self._hyperparameters, steps, pending)
        self._hyperparameters = self._linear.hyperparameters
        self._errors = self._linear.sample_errors(self._rng, self._sample_count)
        self._is_residual = [block.is_residual for block in features[0]]
        self._sqrt_blocks: dict[int, tuple[int, float]] = {}  # by block: its index in _sqrt, and its offset
        values = {
            block: process.values
            for block, process in enumerate(self._linear.processes)
            if not self._is_residual[block] and 0 <= _MIN_VALUE_RATIO * process.values.min() < process.values.max()
        }
        if not values:
            return
        offsets = [_OFFSET * y.max() for y in values.values()]
        roots = [np.sqrt(y + offset) for y, offset in zip(values.values(), offsets, strict=True)]
        sqrt_features = [tuple(map(FeatureBlock, run)) for run in zip(*roots, strict=True)]
        start = self._sqrt_hyperparameters.get(tuple(values))
        self._sqrt = FeatureSurrogate(self._kinds, inputs, sqrt_features, start, steps, pending)
        self._sqrt_hyperparameters[tuple(values)] = self._sqrt.hyperparameters
        deviations = self._sqrt.sample_errors(self._rng, self._sample_count)
        for index, block in enumerate(values):
            log_jacobian = -np.log(2 * roots[index]).mean()
            log_likelihood = self._sqrt.processes[index].log_likelihood + log_jacobian
            if log_likelihood > self._linear.processes[block].log_likelihood:
                self._sqrt_blocks[block], self._errors[block] = (index, offsets[index]), deviations[index]

    def sample_features(self, inputs: Floats, scalar_scale: float, residual_scale: float) -> Floats:
        """Return samples at ``inputs``, with shape (k, draws, columns) and errors scaled by block type."""
        points = self._linear.expand_inputs(inputs)
        sqrt_points = self._sqrt.expand_inputs(inputs) if self._sqrt_blocks else points
        columns = []
        for block, errors in enumerate(self._errors):
            errors = errors * (residual_scale if self._is_residual[block] else scalar_scale)
            if block in self._sqrt_blocks:
                index, offset = self._sqrt_blocks[block]
                roots = self._sqrt.sample_block(index, sqrt_points, errors)
                columns.append(roots * np.abs(roots) - offset)
            else:
                columns.append(self._linear.sample_block(block, points, errors))
        return np.concatenate(columns, axis=2)
