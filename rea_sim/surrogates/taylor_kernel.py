"""The kernel for an output near one design: equation 17."""

import numpy as np

from rea_sim.surrogates.base import Floats
from rea_sim.surrogates.gaussian_process import GaussianProcess, KernelTerms
from rea_sim.surrogates.linalg import compute_squared_distances

_POWERS = np.arange(7)

# The indices of the weights. 0 to 3 are dense: the quadratic, the cubic and the two remainders. 4 to 7 are
# the noises. 8 to 12 are groups of features: the isotropic quadratic, then each variable's powers 1 to 4.
_WEIGHTS = 13
_QUADRATIC, _ISOTROPIC, _LINEAR, _SQUARES = 0, 8, 9, 10
_NOISES = slice(4, 8)

# Factors on the weights that leave a pure quadratic: a second start for ``GaussianProcess``.
PURE_QUADRATIC = np.where(np.isin(np.arange(_WEIGHTS), [_QUADRATIC, _ISOTROPIC, _LINEAR, _SQUARES]), 1, 1e-8)


class TaylorKernel:
    """A result's difference from its value at a centre, as a polynomial and two remainders.

    The remainders are the polyharmonic splines d^3 and d^5, less their own Taylor series at the centre. No
    term has a length scale and all vanish at the centre, so runs a millionth apart and runs across the
    space fit in one model.

    For two offsets, stretched to z and z': r = |z|, s = |z'|, p = z . z' and d = |z - z'|.

    Args:
        offsets: The runs and the pending designs minus the centre, which is excluded.
        stretch: The matrix A that makes the curvature alike in all directions; see ``Anisotropy``.
    """

    def __init__(self, offsets: Floats, stretch: Floats) -> None:
        count, n = offsets.shape
        self._stretch = stretch
        self._z = offsets @ stretch
        s = np.sqrt((self._z**2).sum(1)) ** _POWERS[:, None]  # s[k] is s^k
        self._radial_tables = _tabulate_radial_sums(s)
        self.feature_groups = np.append(0, np.repeat([1, 2, 3, 4], n))

        # Noise terms: constant, Brownian, and with standard deviations proportional to r^2 and r^4.
        self.noises = np.zeros((4, count, count))
        self.noises[0] = 1  # the centre's own noise is in every difference from it
        self.noises[1] = s[1, :, None] + s[1] - np.sqrt(compute_squared_distances(self._z, self._z))
        np.einsum("tii->ti", self.noises)[:] = [2 * s[0], 2 * s[1], s[4], s[4] ** 2]

        self.priors = np.ones(_WEIGHTS)
        self.priors[_NOISES] = 0.5
        self.min_degrees_of_freedom = np.full(_WEIGHTS, 0.05)
        self.min_degrees_of_freedom[_NOISES] = 0.01
        # Once there are runs enough to fit the polynomial, the remainders must not replace it.
        self.min_degrees_of_freedom[_QUADRATIC] += 0.7 * np.clip(count - 2 * n, 0, n * (n - 1) / 2)
        self.min_degrees_of_freedom[_LINEAR] += 0.7 * min(n, count / 2)
        self.min_degrees_of_freedom[_SQUARES] += 0.2 * min(n, count / 3)
        self.terms = self.compute_terms(offsets)

    def compute_terms(self, points: Floats) -> KernelTerms:
        """Return the terms for the offsets ``points``. This is the hot path, so arrays are reused."""
        z = points @ self._stretch
        r = np.sqrt((z * z).sum(1))[:, None] ** _POWERS  # r[:, k] is r^k
        p = z @ self._z.T
        d2, mixed, cubes, fifths = r @ self._radial_tables
        d2 -= 2 * p  # from r^2 + s^2 to d^2
        mixed *= 3 * p  # from r + s to 3 p (r + s)
        d3 = np.sqrt(np.abs(d2))
        d3 *= d2
        dense = np.empty((4, *p.shape))
        np.multiply(p, p, out=dense[0])
        np.multiply(p, dense[0], out=dense[1])
        np.add(d3 - cubes, mixed, out=dense[2])  # R_3
        np.add(p * (2.5 * mixed - 5 * cubes), fifths - d3 * d2, out=dense[3])  # R_5
        squares = points * points
        features = [r[:, 2:3], points, squares, squares * points, squares * squares]
        return KernelTerms(dense, (r[:, [4, 6, 3, 5]] * [1, 1, 4, 12]).T, np.concatenate(features, axis=1))

    def compute_directional_variation(self, process: GaussianProcess) -> tuple[Floats, Floats]:
        """Return O and E of equation 8 for a change of ``stretch``, as (n, n) matrices."""
        fit = process.fit
        z = self._z[: len(fit.alpha)]
        w_quadratic, w_cubic, w_3, w_5 = process.dense_weights
        p, r = z @ z.T, np.maximum(np.linalg.norm(z, axis=1), 1e-100)[:, None]
        s, d = r.T, np.sqrt(compute_squared_distances(z, z))
        d3 = d**3
        # The covariance's derivatives by p and by r^2.
        d_by_p = (
            p * (2 * w_quadratic + 3 * w_cubic * p)
            + 3 * w_3 * (r + s - d)
            + 5 * w_5 * (d3 - r**3 - s**3 + 3 * p * (r + s))
        )
        d_by_r2 = 1.5 * w_3 * (d - r + p / r) + 2.5 * w_5 * (
            r**3 + 1.5 * r * s**2 + s**3 - d3 + p * (1.5 * p / r - 3 * r)
        )

        def sum_over_pairs(cov_gradient: Floats) -> Floats:
            return np.asarray(z.T @ (cov_gradient * d_by_p) @ z + 2 * (z.T * (cov_gradient * d_by_r2).sum(1)) @ z)

        return sum_over_pairs(np.outer(fit.scaled_alpha, fit.scaled_alpha)), sum_over_pairs(fit.precision)


def _tabulate_radial_sums(s: Floats) -> Floats:
    """Return four tables that, multiplied by the powers of r, give the radial parts of equation 17.

    Those are r^2 + s^2, r + s, r^3 + s^3, and r^5 + s^5 + 2.5 r^2 s^2 (r + s).
    """
    tables = np.zeros((4, *s.shape))
    for table, power in zip(tables, (2, 1, 3, 5), strict=True):
        table[0], table[power] = s[power], 1
    tables[3, 2:4] = 2.5 * s[[3, 2]]
    return tables
