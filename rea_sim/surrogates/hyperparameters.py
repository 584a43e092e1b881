"""Maximum a posteriori estimation of the polynomial kernel's hyperparameters: equations 4 and 5."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from rea_sim.surrogates.base import Floats, InputKinds
from rea_sim.surrogates.linalg import invert_cholesky_factor
from rea_sim.surrogates.polynomial_kernel import PolynomialBasis, PolynomialKernel

# The prior of each kind of parameter. The centres of the kernel's four weights are in its order.
_WARP, _ROUGHNESS, _WEIGHTS = 0.5, 0.16, (0.05, 0.02, 1.0, 1e-5)
_MULTI_OBJECTIVE_WEIGHTS = (0.05, 0.5, 3.0, 1e-5)  # interactions are stronger along a Pareto front
# The width, minimum and maximum of each log parameter's deviation from the prior mode.
_WARP_PRIOR = (0.8, -3.5, 3.5)
_RELEVANCE_PRIOR = (0.75, -7.0, 2.5)
_ROUGHNESS_PRIOR = (0.6, -4.0, 1.7)
_WEIGHT_PRIORS = [(1.5, -12.0, 4.0), (1.5, -12.0, 8.0), (1.0, -3.0, 6.0), (3.0, -13.0, 13.0)]
_MAX_OUTPUTS = 3  # a block's values are correlated, so they count as at most this many independent outputs


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """The hyperparameters of all feature blocks. A fit can start from those of the previous fit."""

    input_warps: Floats  # one for each input that is numeric, shared by all blocks
    log_params: Floats  # a row for each block: see PolynomialKernel

    @classmethod
    def from_prior(cls, kinds: InputKinds, block_count: int) -> Hyperparameters:
        """Return the prior mode for inputs of ``kinds`` and ``block_count`` feature blocks."""
        roughness = np.full(len(kinds.labels), _ROUGHNESS)
        weights = _MULTI_OBJECTIVE_WEIGHTS if kinds.is_multi_objective else _WEIGHTS
        log_params = np.log(np.concatenate([kinds.relevance, roughness, weights]))
        return cls(np.full(np.sum(kinds.labels == 0), _WARP), np.tile(log_params, (block_count, 1)))


def optimise_hyperparameters(
    kinds: InputKinds, inputs: Floats, targets: Sequence[Floats | None], start: Hyperparameters, steps: int
) -> Hyperparameters:
    """Run L-BFGS-B from ``start``. ``targets`` has each block's centred values, or None if constant."""
    basis, mode = PolynomialBasis(kinds), Hyperparameters.from_prior(kinds, len(targets))
    varying = [block for block, y in enumerate(targets) if y is not None]
    if not varying:
        return start
    d, warp_count = basis.size, len(mode.input_warps)
    block_priors = [*[_RELEVANCE_PRIOR] * d, *[_ROUGHNESS_PRIOR] * d, *_WEIGHT_PRIORS]
    # The optimiser's variables are deviations from the prior mode, in units of the prior width.
    widths, lowest, highest = np.array([_WARP_PRIOR] * warp_count + block_priors * len(varying)).T

    def unpack_parameters(z_scores: Floats) -> Hyperparameters:
        deviations, log_params = z_scores * widths, mode.log_params.copy()
        log_params[varying] += deviations[warp_count:].reshape(len(varying), -1)
        return Hyperparameters(mode.input_warps + deviations[:warp_count], log_params)

    def compute_cost(z_scores: Floats) -> tuple[float, Floats]:
        estimate = unpack_parameters(z_scores)
        expansion = basis.expand_inputs(inputs, estimate.input_warps)
        total, log_gradients, expansion_gradient = 0.0, [], np.zeros_like(expansion)
        for block, y in enumerate(targets):
            if y is not None:
                kernel = PolynomialKernel(basis, estimate.log_params[block])
                phi = expansion * kernel.scales
                value, cov_gradient = _compute_block_cost(kernel, phi, y)
                gradients = kernel.compute_gradients(phi, cov_gradient)
                total += value
                log_gradients.append(gradients[0])
                expansion_gradient += gradients[1]
        gradient = np.concatenate(
            [basis.compute_warp_gradient(inputs, estimate.input_warps, expansion_gradient), *log_gradients]
        )
        # The prior has long tails, so that an input can drop out of a feature altogether.
        root = np.sqrt(1 + z_scores**2)
        return total + root.sum(), gradient * widths + z_scores / root

    log_offsets: Floats = (start.log_params - mode.log_params)[varying].ravel()
    initial = np.concatenate([start.input_warps - mode.input_warps, log_offsets]) / widths
    bounds = list(zip(lowest / widths, highest / widths, strict=True))
    options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-5}
    result = minimize(compute_cost, initial, jac=True, method="L-BFGS-B", bounds=bounds, options=options)  # type: ignore[call-overload]
    return unpack_parameters(result.x) if np.isfinite(result.x).all() else start


def _compute_block_cost(kernel: PolynomialKernel, phi: Floats, y: Floats) -> tuple[float, Floats]:
    """Return equation 4 and its gradient for each entry of the covariance matrix."""
    runs, outputs = len(y), min(y.shape[1], _MAX_OUTPUTS)
    inverse = factorise_covariance(kernel, phi)
    whitened = inverse @ y
    sum_of_squares, alpha = np.vdot(whitened, whitened), inverse.T @ whitened
    value = (runs - 1) * np.log(sum_of_squares) - 2 * np.log(inverse.diagonal()).sum()
    cov_gradient = inverse.T @ inverse - (runs - 1) / sum_of_squares * (alpha @ alpha.T)
    return outputs / 2 * float(value), outputs / 2 * cov_gradient


def factorise_covariance(kernel: PolynomialKernel, phi: Floats) -> Floats:
    """Return L^-1, where L L^T is the covariance of runs at ``phi``, including noise."""
    covariance = kernel.compute_covariance(phi, phi)
    np.fill_diagonal(covariance, covariance.diagonal() + kernel.noise)
    return invert_cholesky_factor(covariance)
