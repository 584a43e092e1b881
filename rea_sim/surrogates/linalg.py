"""The linear algebra that the Gaussian processes share."""

import numpy as np

from rea_sim.surrogates.base import Floats


def compute_squared_distances(a: Floats, b: Floats) -> Floats:
    """Return the squared Euclidean distance between each row of ``a`` and each row of ``b``."""
    squares: Floats = a @ (-2 * b.T)
    squares += (a * a).sum(1)[:, None]
    squares += (b * b).sum(1)
    return np.maximum(squares, 0, out=squares)


def compute_matern(a: Floats) -> Floats:
    """Return the Matérn 5/2 correlation M(a) of equation 13, for the scaled distances ``a``."""
    return (1 + a * (1 + a / 3)) * np.exp(-a)


def compute_posterior_variance(prior_variance: Floats, whitened: Floats) -> Floats:
    """Return k(x, x) - |L^-1 k(X, x)|^2 for each point x. ``whitened`` has L^-1 k(X, x) as its rows."""
    explained_variance: Floats = np.einsum("ij,ij->i", whitened, whitened)
    return np.maximum(prior_variance - explained_variance, 0)


def invert_cholesky_factor(covariance: Floats) -> Floats:
    """Return L^-1, where L L^T = ``covariance``. Adds the smallest sufficient jitter to it, in place."""
    from scipy.linalg import lapack  # imported lazily, because SciPy is slow to import

    diagonal = np.maximum(covariance.diagonal(), 1e-200)
    for jitter in (1e-13, 1e-10, 1e-7, 1e-4, 1e-1):
        np.fill_diagonal(covariance, diagonal * (1 + jitter))
        factor, failed = lapack.dpotrf(covariance.T, lower=1)
        if not failed:
            return np.asarray(lapack.dtrtri(factor, lower=1, overwrite_c=1)[0])
    return np.diag(diagonal**-0.5)
