"""The robust evolutionary algorithm of Fong, Hanby and Chow (2008), as published."""

from collections.abc import Sequence

import numpy as np

from rea_sim.search.base import Floats, Outcomes, Proposals, SearchConfig, SearchProblem, join_outcomes
from rea_sim.search.evolution import operators
from rea_sim.search.evolution.epochs import EpochSearch
from rea_sim.search.evolution.ranking import rank_designs

# After this many consecutive generations with no charged design, random designs are added.
_MAX_UNCHARGED_GENERATIONS = 30


class Rea(EpochSearch):
    """Arithmetic recombination, Cauchy mutation that shrinks with the epochs, and tournament selection."""

    POPULATION = 10
    ELITE_COUNT = 1  # the elite: hence Table 3's 10 + 9 x 199 calls

    _parents: Outcomes

    def __init__(self, problem: SearchProblem, config: SearchConfig) -> None:
        super().__init__(problem, config)
        given = {"a1": config.a1, "a2": config.a2, "a3": config.a3}
        self._coefficients = {name: value for name, value in given.items() if value is not None}

    def _create_offspring(self) -> Floats:
        space, rng = self._problem.space, self._rng
        x_xo = operators.apply_arithmetic_recombination(self._parents.x, self._offspring_count, space, rng)
        sigma = operators.compute_strategy_parameter(space, self._epoch, self._e_max, **self._coefficients)
        if self._idle_generations and not self._config.epochs:
            return self._mutate_with_varied_scale(x_xo, sigma)
        return operators.apply_cauchy_mutation(x_xo, sigma, space, rng)

    def _select_parents(self, offspring: Outcomes, tolerances: Floats) -> None:
        if not self._generation_count:
            self._parents = offspring
            return
        union = join_outcomes([self._parents, offspring])
        winners = operators.select_by_tournament(rank_designs(union, tolerances), self._population, self._rng)
        self._parents = union.select_rows(winners)

    def _mutate_with_varied_scale(self, x_xo: Floats, sigma: Floats) -> Floats:
        """Return offspring after a generation with no charged design, which does not advance the epoch.

        Repeated designs need longer steps and skipped designs shorter ones, so ``sigma`` is scaled both ways.
        """
        space, rng = self._problem.space, self._rng
        scale = 2 ** (min(self._idle_generations, 20) * rng.uniform(-1, 1, (len(x_xo), 1)))
        sigma = np.minimum(sigma * scale, space.upper - space.lower)
        mutants = operators.apply_cauchy_mutation(x_xo, sigma, space, rng)
        if self._idle_generations > _MAX_UNCHARGED_GENERATIONS:
            mutants[::2] = operators.sample_designs(space, len(mutants[::2]), rng)
        return mutants


class SteadyStateRea(Rea):
    """The eager form of the REA, with the same operators.

    Each offspring comes from the current parents. Its outcome joins them immediately, and the tournament
    removes one. The mutation scale follows the number of charged designs, as in the generational form.
    """

    def __init__(self, problem: SearchProblem, config: SearchConfig) -> None:
        super().__init__(problem, config)
        self._outcome_count = self._idle_design_count = 0
        self._start = config.start
        if config.earlier is not None:
            earlier = config.earlier
            self._rng = np.random.default_rng([config.seed, len(earlier.x)])  # avoids repeating the draws
            if self._start is not None and (earlier.x == self._start).all(axis=1).any():
                self._start = None
            for row in range(len(earlier.x)):
                self._record_outcome(earlier.select_rows(slice(row, row + 1)))

    def ask(self) -> Proposals:
        proposed = self._outcome_count + self._buffer.outstanding
        epochs = self._config.epochs
        if epochs and proposed >= self.count_evaluations(self._population, epochs):
            return self._buffer.number_proposals(np.empty((0, self._problem.space.lower.size)))
        if self._start is not None:
            start, self._start = self._start, None
            return self._buffer.number_proposals(start[None])
        if proposed < self._population or self._outcome_count < 2:
            return self._buffer.number_proposals(operators.sample_designs(self._problem.space, 1, self._rng))
        return self._buffer.number_proposals(self._sample_offspring())

    def tell(self, numbers: Sequence[int], outcomes: Outcomes) -> None:
        self._buffer.add_outcomes(numbers, outcomes)
        for _, outcome in self._buffer.release_all():
            self._record_outcome(outcome)

    def _sample_offspring(self) -> Floats:
        """Return a random member of a full generation, because a generation can mix several operators."""
        return self._create_offspring()[[self._rng.integers(self._offspring_count)]]

    def _record_outcome(self, outcome: Outcomes) -> None:
        union = join_outcomes([self._parents, outcome]) if self._outcome_count else outcome
        if len(union.x) > self._population:
            ranks = rank_designs(union, self._compute_tolerances(union))
            union = union.select_rows(operators.select_by_tournament(ranks, self._population, self._rng))
        self._parents = union
        self._outcome_count += 1
        self._charged += int(outcome.charged[0])
        self._idle_design_count = 0 if outcome.charged[0] else self._idle_design_count + 1
        self._generation_count = int(self._count_epochs(self._outcome_count))
        self._idle_generations = self._idle_design_count // self._offspring_count
