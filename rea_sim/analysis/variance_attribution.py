"""Attributing a metric's variance to the uncertain inputs, from the simulated scenarios.

If the scenarios are a full factorial, an analysis of variance gives each input's exact fraction. Otherwise a regression
is fitted, with a linear term for each numeric input and indicators for each choice, plus quadratic or pairwise
interaction terms if they predict better. The variance that it explains in leave-one-out cross-validation is divided
among the inputs: by the variance of each effect if they are independent, else by their Shapley values (Lindeman,
Merenda and Gold, 1980). Two interacting or correlated inputs share their joint part equally.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from rea_sim.formulas.scenarios import Scenarios, has_variation
from rea_sim.formulas.variables import Value, Variable
from rea_sim.series import Floats

MIN_EXPLAINED_VARIANCE = 0.5
_MIN_DEGREES_OF_FREEDOM = 3  # scenarios in excess of the number of coefficients
_MAX_PERMUTATIONS = 120  # exhaustive for up to five inputs, else sampled
_MAX_TERMS = 200
_CORRELATION_THRESHOLD = 0.7  # above it, the effects of two inputs cannot be separated

RegressionTerms = dict[tuple[str, ...], Floats]  # design matrix columns, by the one or two inputs that they depend on


@dataclass(frozen=True)
class VarianceAttribution:
    """The fractions of a metric's variance that are due to each input."""

    shares: Mapping[str, float]  # by input, the largest first; empty if too little is explained
    explained: float  # the remainder is interactions or, unless ``exact``, lack of fit
    exact: bool
    correlated_pairs: Sequence[tuple[str, str]] = ()  # the pairs of inputs that are strongly correlated


def decompose_variance(
    values: Floats, inputs: Sequence[Variable], scenarios: Scenarios, independent: bool
) -> VarianceAttribution | None:
    """Attribute the variance of ``values`` to ``inputs``. Return None if it is zero, or scenarios are too few."""
    columns = {item.name: [scenario.values[item.name] for scenario in scenarios.members] for item in inputs}
    columns = {name: column for name, column in columns.items() if len(set(column)) > 1}
    if not columns or not has_variation(values):
        return None
    if len(columns) == 1:
        return VarianceAttribution(dict.fromkeys(columns, 1.0), 1.0, exact=True)
    weights = scenarios.weights
    y = _standardise_columns(values, weights)
    levels = {name: _encode_levels(column) for name, column in columns.items()}
    if _is_full_factorial(list(levels.values()), weights):
        shares = {
            name: float(np.sum(np.bincount(level, weights * y) ** 2 / np.bincount(level, weights)))
            for name, level in levels.items()
        }
        return VarianceAttribution(_sort_descending(shares), min(1.0, sum(shares.values())), exact=True)

    unordered = {item.name for item in inputs if item.unordered}
    linear_terms, quadratic_terms = (
        {
            name: _build_indicator_terms(levels[name], weights)
            if name in unordered
            else _build_polynomial_terms(column, degree, weights)
            for name, column in columns.items()
        }
        for degree in (1, 2)
    )
    max_terms = min(len(y) - _MIN_DEGREES_OF_FREEDOM, _MAX_TERMS) - 1
    models: list[RegressionTerms] = [
        {(name,): x for name, x in main_effects.items()} for main_effects in (linear_terms, quadratic_terms)
    ]
    if (
        sum(linear_terms[a].shape[1] * linear_terms[b].shape[1] for a, b in itertools.combinations(linear_terms, 2))
        < max_terms
    ):
        models.append(models[0] | _build_interaction_terms(linear_terms, weights))
    matrices = [(np.hstack(list(terms.values())), terms) for terms in models]
    fits = [(_cross_validate_fit(x, y, weights), terms) for x, terms in matrices if x.shape[1] <= max_terms]
    if not fits:
        return None
    explained, terms = max(fits, key=lambda fit: fit[0])
    if explained < MIN_EXPLAINED_VARIANCE:
        return VarianceAttribution({}, max(0.0, explained), exact=False)
    correlated_pairs = _find_correlated_pairs(linear_terms, weights)
    attribute = _compute_term_variances if independent and not correlated_pairs else _compute_shapley_values
    contributions = attribute(list(columns), terms, y, weights)
    shares = {name: explained * part / sum(contributions.values()) for name, part in contributions.items()}
    return VarianceAttribution(_sort_descending(shares), explained, exact=False, correlated_pairs=correlated_pairs)


def _sort_descending(shares: Mapping[str, float]) -> dict[str, float]:
    return dict(sorted(shares.items(), key=lambda item: -item[1]))


def _encode_levels(column: Sequence[Value]) -> np.ndarray:
    """Return the index of each value of ``column`` among its distinct values."""
    numbers = {value: number for number, value in enumerate(dict.fromkeys(column))}
    return np.array([numbers[value] for value in column])


def _is_full_factorial(levels: Sequence[np.ndarray], weights: Floats) -> bool:
    """Return whether ``levels`` cover every combination, with the ``weights`` of independent inputs."""
    shape = [int(level.max()) + 1 for level in levels]
    if math.prod(shape) > len(weights):
        return False
    combination = np.ravel_multi_index(tuple(levels), shape)
    joint_weights = np.bincount(combination, weights)[combination]
    marginal_product = np.prod([np.bincount(level, weights)[level] for level in levels], axis=0)
    return bool(np.allclose(joint_weights, marginal_product, rtol=1e-6, atol=0))


def _standardise_columns(x: Floats, weights: Floats) -> Floats:
    """Return ``x`` with a weighted mean of 0 and a variance of 1 in each column."""
    centred = x - weights @ x
    centred = centred / np.abs(centred).max(axis=0)  # first, so that no square overflows
    return np.asarray(centred / np.sqrt(weights @ centred**2))


def _build_indicator_terms(level: np.ndarray, weights: Floats) -> Floats:
    return _standardise_columns(np.equal.outer(level, np.arange(1, level.max() + 1)).astype(float), weights)


def _build_polynomial_terms(column: Sequence[Value], degree: int, weights: Floats) -> Floats:
    x = _standardise_columns(np.array(column, dtype=float), weights)
    powers = range(1, min(degree, len(set(column)) - 1) + 1)
    return _standardise_columns(np.column_stack([x**power for power in powers]), weights)


def _build_interaction_terms(linear_terms: Mapping[str, Floats], weights: Floats) -> RegressionTerms:
    """Return the product of each pair of inputs, such as a price times a climate's demand."""
    products: RegressionTerms = {}
    for a, b in itertools.combinations(linear_terms, 2):
        columns = np.einsum("ni,nj->nij", linear_terms[a], linear_terms[b]).reshape(len(weights), -1)
        products[a, b] = columns - weights @ columns
    return products


def _cross_validate_fit(x: Floats, y: Floats, weights: Floats) -> float:
    """Return the fraction of the variance of ``y`` that least squares explains in leave-one-out prediction."""
    sqrt_weights = np.sqrt(weights)
    rows = sqrt_weights[:, np.newaxis] * np.column_stack([np.ones(len(y)), x])
    inverse = np.linalg.pinv(rows, 1e-9)
    leverage = np.einsum("ij,ji->i", rows, inverse)
    residuals = sqrt_weights * y - rows @ (inverse @ (sqrt_weights * y))
    is_singleton = leverage > 1 - 1e-9  # the only scenario with its choice, so the others cannot predict it
    errors = np.where(is_singleton, sqrt_weights * y, residuals / np.where(is_singleton, 1, 1 - leverage))
    return float(1 - np.sum(errors**2))


def _compute_term_variances(
    inputs: Sequence[str], terms: RegressionTerms, y: Floats, weights: Floats
) -> dict[str, float]:
    """Return the variance of each input's fitted effect, ignoring chance correlations between sampled inputs."""
    sqrt_weights = np.sqrt(weights)
    fitted = np.linalg.pinv(sqrt_weights[:, np.newaxis] * np.hstack(list(terms.values())), 1e-9) @ (sqrt_weights * y)
    ends = np.cumsum([item.shape[1] for item in terms.values()])
    contributions = dict.fromkeys(inputs, 0.0)
    for (term_inputs, columns), coefficients in zip(terms.items(), np.split(fitted, ends[:-1]), strict=True):
        for name in term_inputs:
            contributions[name] += float(weights @ (columns @ coefficients) ** 2) / len(term_inputs)
    return contributions


def _compute_shapley_values(
    inputs: Sequence[str], terms: RegressionTerms, y: Floats, weights: Floats
) -> dict[str, float]:
    """Return each input's increase in explained variance, averaged over the orders of adding the inputs."""
    x = np.hstack(list(terms.values()))
    widths = [item.shape[1] for item in terms.values()]
    covariance, covariance_with_y = x.T @ (weights[:, np.newaxis] * x), x.T @ (weights * y)

    @cache
    def compute_explained_variance(names: frozenset[str]) -> float:
        mask = np.repeat([names.issuperset(term_inputs) for term_inputs in terms], widths)
        block = covariance[np.ix_(mask, mask)] + 1e-9 * np.eye(mask.sum())
        return float(covariance_with_y[mask] @ np.linalg.solve(block, covariance_with_y[mask]))

    orders: list[Sequence[str]]
    if math.factorial(len(inputs)) <= _MAX_PERMUTATIONS:
        orders = list(itertools.permutations(inputs))
    else:
        rng = np.random.default_rng(0)
        orders = [rng.permutation(inputs).tolist() for _ in range(_MAX_PERMUTATIONS // 2)]
        orders += [order[::-1] for order in orders]
    values = dict.fromkeys(inputs, 0.0)
    for order in orders:
        for index, name in enumerate(order):
            gain = compute_explained_variance(frozenset(order[: index + 1])) - compute_explained_variance(
                frozenset(order[:index])
            )
            values[name] += max(0.0, gain) / len(orders)
    return values


def _find_correlated_pairs(terms: Mapping[str, Floats], weights: Floats) -> list[tuple[str, str]]:
    """Return the pairs with a high canonical correlation, which also applies to categorical inputs."""
    bases = {name: np.linalg.qr(np.sqrt(weights)[:, np.newaxis] * item)[0] for name, item in terms.items()}
    pairs = itertools.combinations(terms, 2)
    return [(a, b) for a, b in pairs if np.linalg.norm(bases[a].T @ bases[b], 2) > _CORRELATION_THRESHOLD]
