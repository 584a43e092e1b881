"""The kernel for estimating variable importance from designs that were not sampled for that purpose."""

from collections.abc import Sequence

import numpy as np

from rea_sim.surrogates.base import Floats
from rea_sim.surrogates.gaussian_process import GaussianProcess, KernelTerms
from rea_sim.surrogates.linalg import compute_matern

_MATERN_RATE = 2.0  # values half the range apart have a correlation of 0.86


class ProductKernel:
    """The product over the variables of (1 + relevance * correlation) / (1 + relevance).

    The expanded product has a main effect for each variable and all interactions. A variable with zero
    relevance drops out of every term. There is no polynomial term, because it would extrapolate badly between
    the few distant designs of a converged search.

    Args:
        points: The designs, with each variable scaled to run from 0 to 1.
        choice: For each variable, whether it is categorical.
        relevance: For each variable, from 0 up.
    """

    def __init__(self, points: Floats, choice: Sequence[bool], relevance: Floats) -> None:
        self._points, self._choice = points, choice
        self._training_correlations = self._compute_correlations(points)
        self.noises = np.eye(len(points))[None]
        self.feature_groups = np.zeros(1, np.intp)  # the one feature is a constant
        self.priors = np.ones(3)
        self.min_degrees_of_freedom = np.full(3, 0.05)
        self.set_relevance(relevance)

    def set_relevance(self, relevance: Floats) -> None:
        """Update ``relevance`` without recomputing the correlations. Existing processes must be refitted."""
        self.relevance = relevance
        self.terms = self._multiply_correlations(self._training_correlations)

    def compute_terms(self, points: Floats) -> KernelTerms:
        return self._multiply_correlations(self._compute_correlations(points))

    def compute_relevance_gradient(self, process: GaussianProcess) -> Floats:
        """Return equation 8 for each log relevance."""
        fit = process.fit
        cov_gradient = (np.outer(fit.scaled_alpha, fit.scaled_alpha) - fit.precision) / 2
        cov_gradient *= process.dense_weights[0] * self.terms.dense[0]
        gradient = [
            cov_gradient.sum() / (1 + relevance) - np.sum(cov_gradient / (1 + relevance * correlation))
            for relevance, correlation in zip(self.relevance, self._training_correlations, strict=True)
        ]
        return np.array(gradient)

    def _compute_correlations(self, points: Floats) -> list[Floats]:
        """Return, for each variable, the correlations between ``points`` and the training points."""
        correlations = []
        for query, training, choice in zip(points.T, self._points.T, self._choice, strict=True):
            values, rows = np.unique(query, return_inverse=True)  # often there are only a few
            distances = np.abs(values[:, None] - training)
            unique_correlations = (
                np.where(distances == 0, 1.0, 0.0) if choice else compute_matern(_MATERN_RATE * distances)
            )
            correlations.append(unique_correlations[rows])
        return correlations

    def _multiply_correlations(self, correlations: list[Floats]) -> KernelTerms:
        product = np.full(correlations[0].shape, 1 / np.prod(1 + self.relevance))
        for relevance, correlation in zip(self.relevance, correlations, strict=True):
            product *= 1 + relevance * correlation
        return KernelTerms(product[None], np.ones((1, len(product))), np.ones((len(product), 1)))
