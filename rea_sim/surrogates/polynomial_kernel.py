"""The kernel of a feature's surrogate, and its gradient: equations 1 to 3.

A simulated total is close to a sum of one smooth curve for each input, with weaker interactions. So each
input is expanded in a few polynomials, and the kernel is built on that expansion.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from rea_sim.surrogates.base import Floats, InputKinds

_DEGREE = 5
_BIAS = 10.0  # the variance of the constant term, against about 1 for all that varies
# Column q - 1 holds the coefficients of Legendre's polynomial q, scaled to a mean square of 1.
_POLYNOMIALS = np.column_stack(
    [np.pad(legendre.leg2poly([0] * q + [np.sqrt(2 * q + 1)]), (0, _DEGREE - q)) for q in range(1, _DEGREE + 1)]
)
_DERIVATIVES = _POLYNOMIALS[1:] * np.arange(1, _DEGREE + 1)[:, None]


class PolynomialBasis:
    """Expands inputs into columns: polynomials of each numeric input, and an indicator for each category."""

    def __init__(self, kinds: InputKinds) -> None:
        self.size = len(kinds.labels)  # of the inputs
        self.numeric = np.flatnonzero(kinds.labels == 0)
        categorical = np.flatnonzero(kinds.labels)
        self._indicated = np.repeat(categorical, kinds.labels[categorical])
        self._labels = np.concatenate([np.empty(0), *map(np.arange, kinds.labels[categorical])])
        self._category_means = 1 / kinds.labels[self._indicated]
        # For each column, its input, and the power of that input's roughness which scales it.
        self.inputs = np.concatenate([np.repeat(self.numeric, _DEGREE), self._indicated])
        self.powers = np.concatenate([np.tile(np.arange(_DEGREE), len(self.numeric)), 0 * self._indicated])

    def expand_inputs(self, inputs: Floats, input_warps: Floats) -> Floats:
        """Return equation 2 for ``inputs``, without the scales."""
        polynomials = _compute_powers(2 * self._warp_inputs(inputs, input_warps) - 1) @ _POLYNOMIALS
        indicators = (inputs[:, self._indicated] == self._labels) - self._category_means
        return np.hstack([polynomials.reshape(len(inputs), len(self.numeric) * _DEGREE), 1.2 * indicators])

    def compute_warp_gradient(self, inputs: Floats, input_warps: Floats, column_gradient: Floats) -> Floats:
        """Return the gradient for ``input_warps``, given ``column_gradient`` for the expanded inputs."""
        warped = self._warp_inputs(inputs, input_warps)
        slopes = _compute_powers(2 * warped - 1)[..., :-1] @ _DERIVATIVES * (2 * warped * (1 - warped))[..., None]
        by_polynomial = column_gradient[:, : len(self.numeric) * _DEGREE].reshape(slopes.shape)
        return np.asarray((slopes * by_polynomial).sum((0, 2)))

    def _warp_inputs(self, inputs: Floats, input_warps: Floats) -> Floats:
        """Apply equation 1. A suitable warp maps a layer's thickness to its wall's conductance."""
        u = inputs[:, self.numeric]
        stretched = u * np.exp(input_warps)
        return np.asarray(stretched / (1 - u + stretched))


def _compute_powers(z: Floats) -> Floats:
    powers = np.ones((*z.shape, _DEGREE + 1))
    for q in range(_DEGREE):
        powers[..., q + 1] = powers[..., q] * z
    return powers


@dataclass(frozen=True, eq=False)
class PolynomialKernel:
    """The covariance of one block of features.

    ``log_params`` holds the logarithms of each input's relevance, each input's roughness, the weight of
    the interactions, the weight and squared rate of the Matérn term, and the noise variance.
    """

    basis: PolynomialBasis
    log_params: Floats

    @cached_property
    def scales(self) -> Floats:
        """The scale of each column of the basis."""
        basis = self.basis
        log_scales = self.log_params[basis.inputs] + basis.powers * self.log_params[basis.size + basis.inputs]
        return np.asarray(np.exp(log_scales) / np.sqrt(max(basis.size, 1)))

    @cached_property
    def _weights(self) -> list[float]:
        return list(np.exp(self.log_params[-4:]).tolist())

    @property
    def noise(self) -> float:
        return self._weights[3]

    def compute_covariance(self, phi: Floats, others: Floats) -> Floats:
        """Return equation 3 without noise, for the scaled expansions ``phi`` and ``others``, or batches."""
        return self._sum_terms(*self._compute_products_and_distances(phi, others))

    def compute_variance(self, phi: Floats) -> Floats:
        """Return the prior variance at each row of ``phi``."""
        return self._sum_terms((phi * phi).sum(1), np.zeros(len(phi)))

    def compute_gradients(self, phi: Floats, cov_gradient: Floats) -> tuple[Floats, Floats]:
        """Backpropagate ``cov_gradient`` to ``log_params`` and to the unscaled expansion."""
        interactions, matern, _, noise = self._weights
        g, r = self._compute_products_and_distances(phi, phi)
        decayed = cov_gradient * matern * np.exp(-r)
        by_square = -decayed * (1 + r) / 6  # for r squared
        by_product = 2 * cov_gradient * (1 + 2 * interactions * g) - 4 * self._weights[2] * by_square
        by_phi = by_product @ phi + 4 * self._weights[2] * by_square.sum(1)[:, None] * phi
        scale_gradient, basis = (by_phi * phi).sum(0), self.basis
        weight_gradient = [
            interactions * np.vdot(cov_gradient, g * g),
            np.vdot(decayed, 1 + r * (1 + r / 3)),
            np.vdot(by_square, r * r),
            noise * cov_gradient.trace(),
        ]
        relevance_gradient = np.bincount(basis.inputs, scale_gradient, basis.size)
        roughness_gradient = np.bincount(basis.inputs, scale_gradient * basis.powers, basis.size)
        return np.concatenate([relevance_gradient, roughness_gradient, weight_gradient]), by_phi * self.scales

    def _compute_products_and_distances(self, phi: Floats, others: Floats) -> tuple[Floats, Floats]:
        g = phi @ others.swapaxes(-1, -2)
        squares = (phi * phi).sum(-1)[..., None] + (others * others).sum(-1)[..., None, :] - 2 * g
        return g, np.sqrt(self._weights[2] * np.maximum(squares, 0))

    def _sum_terms(self, g: Floats, r: Floats) -> Floats:
        interactions, matern, _, _ = self._weights
        return np.asarray(_BIAS + g * (1 + interactions * g) + matern * (1 + r * (1 + r / 3)) * np.exp(-r))
