"""Generates candidates with the REA's operators. They are scored by surrogates, so there are hundreds."""

import numpy as np
from numpy.random import Generator

from rea_sim.search.base import Floats, Space
from rea_sim.search.evolution.operators import apply_arithmetic_recombination, apply_cauchy_mutation
from rea_sim.search.guided.unit_cube import UnitCube

_OFFSPRING_COUNT = 100
_ELITE_SIGMAS, _CROSSOVER_SIGMAS, _REFINEMENT_SIGMAS = (0.01, 0.2), (0.01, 0.1), (0.002, 0.1)  # min and max


class OffspringGenerator:
    """Generates offspring of points in the unit cube."""

    def __init__(self, cube: UnitCube, rng: Generator) -> None:
        self._cube, self._rng = cube, rng
        self._space = Space(np.zeros(cube.n), np.ones(cube.n), cube.step, cube.choice)

    def create_first_generation(self, elite: Floats, population: Floats) -> Floats:
        """Return mutants of ``elite``, recombinations of ``population``, and random points."""
        rng, cube = self._rng, self._cube
        resampled = elite[rng.integers(len(elite), size=_OFFSPRING_COUNT)]
        changed = np.arange(_OFFSPRING_COUNT), rng.permutation(_OFFSPRING_COUNT) % cube.n
        # Drawn a little beyond the cube and clipped, so that the bounds themselves are tried.
        uniform = np.clip(rng.uniform(-0.03, 1.03, resampled.shape), 0, 1 - 1e-16)
        resampled[changed] = cube.from_uniform(uniform)[changed]
        mutants = self._mutate_points(elite[rng.integers(len(elite), size=_OFFSPRING_COUNT)], *_ELITE_SIGMAS)
        crossed = apply_arithmetic_recombination(population, _OFFSPRING_COUNT // 3, self._space, rng)
        crossed = self._mutate_points(crossed, *_CROSSOVER_SIGMAS)
        random_points = cube.from_uniform(rng.random((_OFFSPRING_COUNT // 5, cube.n)))
        return cube.snap_to_grid(np.vstack([resampled, mutants, crossed, random_points]))

    def create_next_generation(self, parent: Floats, ranked: Floats) -> Floats:
        """Return combinations of the ``ranked`` offspring, and mutants of the best one.

        Combination i is ``parent`` with the changes of the best i + 1, which sums the gains of additive
        variables.
        """
        combined = np.tile(parent, (len(ranked), 1))
        for i, child in enumerate(ranked):
            combined[i:] = np.where(combined[i] == parent, child, combined[i])
        return np.vstack([combined, self._mutate_points(np.tile(ranked[0], (40, 1)), *_REFINEMENT_SIGMAS)])

    def _mutate_points(self, parents: Floats, low: float, high: float) -> Floats:
        """Apply Cauchy steps to a random subset of the variables, with sigma between ``low`` and ``high``."""
        rng, (count, n) = self._rng, parents.shape
        draws = rng.random((count, n))
        rate = float(n) ** -rng.random((count, 1))  # from 1/n to 1
        changed = draws <= np.maximum(rate, draws.min(1, keepdims=True))
        sigma = np.maximum(low * (high / low) ** rng.random((count, 1)), 0.5 * self._space.step)
        return apply_cauchy_mutation(parents, np.where(changed, sigma, 0), self._space, rng)
