"""Gaussian process regression whose covariance is a weighted sum of fixed terms: equations 4 to 9.

A kernel supplies the terms K_t, and the process learns their weights w_t from the runs. A fit takes a step
or two from the weights of the last one, so a proposal costs only a few factorisations.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from rea_sim.surrogates.base import Floats, Indices, Posterior, Surrogate
from rea_sim.surrogates.linalg import compute_posterior_variance, invert_cholesky_factor
from rea_sim.surrogates.warping import WarpedTargets


@dataclass(frozen=True, eq=False)
class KernelTerms:
    """The unweighted covariance terms between k query points and a kernel's N training points.

    A *dense* term is given as a matrix. A term of low rank is given by its *features* phi, which is
    cheaper: its covariance is phi(u) . phi(u').
    """

    dense: Floats  # (dense terms, k, N)
    diagonal: Floats  # (dense terms, k): each of the k points with itself
    features: Floats  # (k, F)


class Kernel(Protocol):
    """The covariance terms over N training points: first the runs, then the pending designs.

    There is a weight for each dense term, then for each noise, then for each group of features.
    """

    terms: KernelTerms  # of the N points among themselves
    noises: Floats  # (noises, N, N): terms that are in the training covariance but not in a prediction
    feature_groups: Indices  # for each feature, the group whose weight it shares
    priors: Floats  # rho_t of equation 9: below 1, a term is kept only on clear evidence
    min_degrees_of_freedom: Floats  # gamma_t of equation 9: the fewest degrees of freedom that a term keeps

    def compute_terms(self, points: Floats) -> KernelTerms:
        """Return the covariance terms between ``points`` and the training points."""


@dataclass(frozen=True, eq=False)
class Factorisation:
    """The covariance K factorised at one set of weights, with the maximum-likelihood warping."""

    weights: Floats
    inverse_factor: Floats  # L^-1, where K = L L^T, over the runs and the pending designs
    warping: int  # the row of the warped targets that is modelled
    variance: float  # s^2, which scales the whole covariance
    alpha: Floats  # K^-1 y, over the runs
    negative_log_likelihood: float

    @cached_property
    def scaled_alpha(self) -> Floats:
        """alpha / s, from which equation 8 computes the observed variation."""
        return np.asarray(self.alpha / np.sqrt(self.variance))

    @cached_property
    def precision(self) -> Floats:
        """K^-1 over the runs, from which equation 8 computes the expected variation."""
        factor = self.inverse_factor[: len(self.alpha), : len(self.alpha)]
        return np.asarray(factor.T @ factor)


class GaussianProcess(Surrogate):
    """A surrogate of one output, fitted on construction. It predicts in the units of the warped targets.

    Pending designs reduce the variance near them and do not change the mean. This prevents parallel workers
    from receiving the same design.

    Args:
        kernel: The terms of the covariance.
        targets: The output at each run, under each candidate warping.
        weights: The initial weights, from the previous fit; None for a first fit.
        restart: Factors on ``weights`` for a second start, which is used if its likelihood is higher.
            Equation 9 alone would need many steps to switch a term off.
        steps: How many times equation 9 is applied.
    """

    def __init__(
        self,
        kernel: Kernel,
        targets: WarpedTargets,
        weights: Floats | None,
        restart: Floats | None = None,
        steps: int = 1,
    ) -> None:
        self._kernel, self._targets = kernel, targets
        self._run_count = targets.y.shape[1]
        if weights is None:
            weights, steps = self._compute_initial_weights(), steps + 3
        fit = self._factorise(weights)
        if restart is not None:
            fit = min(fit, self._factorise(weights * restart), key=lambda fit: fit.negative_log_likelihood)
        for _ in range(steps):
            fit = self._factorise(self._update_weights(fit))
        self.fit = fit
        self.dense_weights, self._noise_weights, self._feature_weights = self._split_weights(fit.weights)
        self._weighted_features = (kernel.terms.features * self._feature_weights).T
        self._feature_coefficients = self._weighted_features[:, : self._run_count] @ fit.alpha

    def predict(self, points: Floats) -> Posterior:
        return self.predict_from_terms(self._kernel.compute_terms(points))

    def predict_from_terms(self, terms: KernelTerms) -> Posterior:
        """Return the posterior (equations 5 and 6) from ``terms``, which several processes can share."""

        def compute_variance() -> Floats:
            prior: Floats = self.dense_weights @ terms.diagonal + terms.features**2 @ self._feature_weights
            return self.fit.variance * compute_posterior_variance(prior, self._whiten_terms(terms))

        dense: Floats = self.dense_weights @ (terms.dense[:, :, : self._run_count] @ self.fit.alpha)
        return Posterior(dense + terms.features @ self._feature_coefficients, compute_variance)

    def predict_covariance(self, terms: KernelTerms, query_terms: KernelTerms) -> Floats:
        """Return equation 6 for each pair of query points. ``query_terms`` are their mutual terms."""
        whitened = self._whiten_terms(terms)
        prior = _sum_weighted(self.dense_weights, query_terms.dense)
        prior += query_terms.features * self._feature_weights @ query_terms.features.T
        return np.asarray(self.fit.variance * (prior - whitened @ whitened.T))

    def estimate_noise_std(self, runs: slice) -> float:
        """Return the standard deviation of the noise at the training runs ``runs``."""
        variances = np.einsum("t,tii->i", self._noise_weights, self._kernel.noises)
        return float(np.sqrt(self.fit.variance * variances[runs].mean()))

    def compute_leave_one_out_errors(self) -> Floats:
        """Return each run's target minus its prediction from the other runs."""
        return self.fit.alpha / self.fit.precision.diagonal()

    def _whiten_terms(self, terms: KernelTerms) -> Floats:
        """Return L^-1 k for each query point. Its squared norm is the variance that the runs explain."""
        k = _sum_weighted(self.dense_weights, terms.dense) + terms.features @ self._weighted_features
        return np.asarray(k @ self.fit.inverse_factor.T)

    def _split_weights(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the weights of the dense terms, of the noise terms and of the features."""
        kernel = self._kernel
        first_noise = len(kernel.terms.dense)
        dense, noises, groups = np.split(weights, [first_noise, first_noise + len(kernel.noises)])
        return dense, noises, groups[kernel.feature_groups]

    def _compute_initial_weights(self) -> Floats:
        """Return weights that give each term unit variance, and each noise term much less."""
        kernel = self._kernel
        variances = np.concatenate(
            [
                kernel.terms.diagonal.mean(1),
                np.einsum("tii->t", kernel.noises) * 10,
                np.bincount(kernel.feature_groups, (kernel.terms.features**2).mean(0)),
            ]
        )
        return 1 / np.where(variances > 0, variances, 1)

    def _factorise(self, weights: Floats) -> Factorisation:
        """Evaluate equation 7 for every warping with one factorisation, and select the best."""
        runs = self._run_count
        inverse_factor = invert_cholesky_factor(self._compute_prior_covariance(weights))
        factor = inverse_factor[:runs, :runs]
        whitened = self._targets.y @ factor.T
        variances = np.maximum((whitened**2).mean(1), 1e-250)
        costs = runs / 2 * np.log(variances) - self._targets.log_jacobians - np.log(factor.diagonal()).sum()
        best = int(costs.argmin())
        alpha: Floats = whitened[best] @ factor
        return Factorisation(weights, inverse_factor, best, variances[best], alpha, costs[best])

    def _compute_prior_covariance(self, weights: Floats) -> Floats:
        """Return K of equation 4."""
        dense_weights, noise_weights, feature_weights = self._split_weights(weights)
        features = self._kernel.terms.features * np.sqrt(feature_weights)
        covariance = _sum_weighted(dense_weights, self._kernel.terms.dense)
        covariance += features @ features.T
        covariance += _sum_weighted(noise_weights, self._kernel.noises)
        return covariance

    def _update_weights(self, fit: Factorisation) -> Floats:
        """Apply equation 9: a term's weight increases if its observed variation exceeds the expected."""
        kernel, weights = self._kernel, fit.weights
        observed, expected = self._compute_variation(fit)
        is_identified = expected > 0  # a term that is zero at every run cannot be estimated
        expected = np.where(is_identified, expected, 1)
        updated = weights * np.clip(kernel.priors * observed / expected, 0.05, 20)
        # A weight that reached zero could never grow again.
        updated = np.maximum(updated, kernel.min_degrees_of_freedom / expected)
        updated = np.where(is_identified, np.minimum(updated, 1e3 * weights), weights)
        # Only the weights' ratios matter, as s^2 sets the scale.
        return np.asarray(np.clip(updated / np.exp(np.log(updated).mean()), 1e-60, 1e60))

    def _compute_variation(self, fit: Factorisation) -> tuple[Floats, Floats]:
        """Return O and E of equation 8, for each weight."""
        kernel, runs, alpha = self._kernel, self._run_count, fit.scaled_alpha
        dense, noises = kernel.terms.dense[:, :runs, :runs], kernel.noises[:, :runs, :runs]
        features = kernel.terms.features[:runs]
        observed = [
            dense @ alpha @ alpha,
            noises @ alpha @ alpha,
            np.bincount(kernel.feature_groups, (alpha @ features) ** 2),
        ]
        expected = [
            dense.reshape(len(dense), -1) @ fit.precision.ravel(),
            noises.reshape(len(noises), -1) @ fit.precision.ravel(),
            np.bincount(kernel.feature_groups, ((fit.inverse_factor[:runs, :runs] @ features) ** 2).sum(0)),
        ]
        return np.concatenate(observed), np.concatenate(expected)


def _sum_weighted(weights: Floats, matrices: Floats) -> Floats:
    return np.asarray((weights @ matrices.reshape(len(matrices), -1)).reshape(matrices.shape[1:]))
