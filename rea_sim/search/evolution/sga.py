"""The simple genetic algorithm (Holland 1975) that the paper compares with."""

import numpy as np

from rea_sim.search.base import Flags, Floats, Outcomes, SearchConfig, SearchProblem, Space
from rea_sim.search.evolution.epochs import EpochSearch
from rea_sim.search.evolution.operators import sample_designs
from rea_sim.search.evolution.ranking import is_feasible, rank_designs

_CROSSOVER = 0.7  # the paper's Table 1 says only "more than 0.5"
_REAL_BITS = 16
_MAX_BITS = 48  # integers of this length are exact as floats


class BinaryCode:
    """Designs as strings of bits: plain binary, with as few bits as a variable's values need."""

    def __init__(self, space: Space) -> None:
        self._space = space
        span, stepped = space.upper - space.lower, space.step > 0
        on_grid = np.rint(span / np.where(stepped, space.step, 1.0)) + 1
        self._values = np.where(stepped | (span == 0), np.minimum(on_grid, 2**_MAX_BITS), 2**_REAL_BITS)
        self._spacing = np.where(span > 0, span, 1.0) / np.maximum(self._values - 1, 1)
        bits = np.ceil(np.log2(self._values)).astype(np.intp)
        self._codes = 2.0**bits
        self._variable = np.repeat(np.arange(bits.size), bits)  # of each bit
        self._bit_values = 2 ** np.concatenate([np.arange(count, dtype=np.int64)[::-1] for count in bits])
        self._coded, self._starts = bits > 0, (bits.cumsum() - bits)[bits > 0]

    def decode(self, strings: Flags) -> Floats:
        code = np.zeros((len(strings), self._coded.size))
        code[:, self._coded] = np.add.reduceat(strings * self._bit_values, self._starts, axis=1)
        index = np.floor(code * (self._values / self._codes))
        return self._space.snap_to_grid(self._space.lower + index * self._spacing)

    def encode(self, x: Floats) -> Flags:
        index = np.clip(np.rint((x - self._space.lower) / self._spacing), 0, self._values - 1)
        code = np.ceil(index * self._codes / self._values).astype(np.int64)
        return np.asarray(code[:, self._variable] & self._bit_values != 0)


class Sga(EpochSearch):
    """Proportional selection, one-point crossover and bit mutation at 1/L, with no elite."""

    POPULATION = 100
    ELITE_COUNT = 0

    _strings: Flags
    _compute_fitness: Floats

    def __init__(self, problem: SearchProblem, config: SearchConfig) -> None:
        super().__init__(problem, config)
        self._code = BinaryCode(problem.space)
        self._proposed: Floats | None = None

    def _create_offspring(self) -> Floats:
        rng, (count, length) = self._rng, self._strings.shape
        pairs = (count + 1) // 2
        cdf = self._fitness.cumsum()
        mothers, fathers = self._strings[cdf[:-1].searchsorted(rng.random((2, pairs)) * cdf[-1])]
        cuts = np.where(rng.random(pairs) < _CROSSOVER, rng.integers(1, max(length, 2), pairs), length)
        swapped = (mothers ^ fathers) & (np.arange(length) >= cuts[:, None])
        children = np.concatenate([mothers ^ swapped, fathers ^ swapped])[:count]
        self._strings = children ^ (rng.random(children.shape, dtype=np.float32) < 1 / max(length, 1))
        self._proposed = self._code.decode(self._strings)
        if self._idle_generations and not self._config.epochs:  # the budget could not be spent otherwise
            return np.concatenate([self._proposed[1:], sample_designs(self._problem.space, 1, rng)])
        return self._proposed.copy()

    def _select_parents(self, offspring: Outcomes, tolerances: Floats) -> None:
        if self._proposed is None or not np.array_equal(offspring.x, self._proposed):
            self._strings = self._code.encode(offspring.x)
        feasible = is_feasible(offspring, tolerances)
        if feasible.all() and self._problem.objectives == 1:
            self._fitness = _compute_fitness(offspring.objectives[:, 0])
            return
        design_ranks = rank_designs(offspring, tolerances).astype(float)
        self._fitness = np.ones(len(feasible))
        if feasible.any():
            cost = offspring.objectives[:, 0] if self._problem.objectives == 1 else design_ranks
            self._fitness[feasible] = _compute_fitness(cost[feasible])
        if not feasible.all():  # no infeasible design is fitter than a feasible one
            self._fitness[~feasible] = _compute_fitness(design_ranks[~feasible]) * self._fitness.min() / 2


def _compute_fitness(cost: Floats) -> Floats:
    """Return 1 for the lowest ``cost`` and 1/2 for the median, independent of its unit and sign."""
    gap = cost - cost.min()
    scale = np.sort(gap)[gap.size // 2] or gap.max() or 1.0
    return np.asarray(scale / (scale + gap))
