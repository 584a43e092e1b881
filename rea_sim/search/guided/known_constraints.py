"""The constraints that need no simulation, and the search for a new design that satisfies them."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from rea_sim.search.base import Flags, Floats
from rea_sim.search.guided.archive import Archive, compute_slacks
from rea_sim.search.guided.subproblem import minimise_in_ellipsoid
from rea_sim.surrogates.linalg import compute_squared_distances

_MAX_ENUMERATED = 2_000_000  # designs; a larger space counts as exhausted when random search fails
_BATCH_SIZE, _RECENT_RUNS = 4096, 500


class KnownConstraints:
    """The constraints that can be evaluated without a simulation. Every proposal satisfies them exactly.

    A point is *admissible* if its design satisfies them and has not been proposed before.
    """

    def __init__(self, archive: Archive, rng: Generator) -> None:
        self._archive, self._cube, self._rng = archive, archive.cube, rng
        self.columns: Flags = np.zeros(archive.slacks.shape[1], bool)  # which slacks need no run
        self._scales = np.empty(0)
        if archive.problem.known is not None:
            sample = self._evaluate_slacks(self._cube.to_designs(self._sample_points(64)))
            self.columns = np.asarray(~np.isnan(sample).all(0))
            scales = np.abs(np.nan_to_num(sample[:, self.columns], posinf=0, neginf=0)).mean(0)
            self._scales = np.where(scales > 0, scales, 1)
        self._enumeration = self._iterate_admissible() if self._cube.space.size <= _MAX_ENUMERATED else None

    def compute_scaled_slacks(self, points: Floats) -> Floats:
        """Return each known slack at ``points``, on or off the grid, divided by its typical magnitude."""
        return self._scale_slacks(self._cube.unscale_points(points))

    def compute_violation(self, designs: Floats) -> Floats:
        return np.asarray(np.maximum(-self._scale_slacks(designs), 0).sum(1))

    def find_first_admissible(self, points: Floats) -> Floats | None:
        """Return the first admissible row of ``points``, or None."""
        designs = self._cube.to_designs(points)
        for i in np.flatnonzero(self.compute_violation(designs) == 0):
            if self._cube.compute_key(designs[i]) not in self._archive.seen:
                return np.asarray(points[i])
        return None

    def find_most_isolated(self, points: Floats) -> Floats | None:
        """Return the admissible point that is farthest from the recent runs and pending designs."""
        archive = self._archive
        taken = np.vstack([archive.points[-_RECENT_RUNS:], archive.failures[-_RECENT_RUNS:], archive.pending])
        distances: Floats = compute_squared_distances(points, taken).min(1, initial=np.inf)
        return self.find_first_admissible(points[np.argsort(-distances)])

    def find_admissible_near(self, point: Floats) -> Floats | None:
        """Return an admissible point near ``point``, or None if a short search finds none."""
        point = self._cube.snap_to_grid(point[None])[0]
        found = self.find_first_admissible(point[None])
        if found is not None or not self.columns.any() or not point.size:
            return found
        target = point
        # Project onto the constraints; if rounding violates them again, move only the continuous variables.
        for free in (self._cube.ordered, np.flatnonzero(self._cube.step == 0)):
            point = minimise_in_ellipsoid(
                lambda points: np.column_stack([((points - target) ** 2).sum(1), self.compute_scaled_slacks(points)]),
                point,
                free,
                np.eye(len(free)) * np.sqrt(len(free)),
            )
            point = self._cube.snap_to_grid(point[None])[0]
            found = self.find_first_admissible(point[None])
            if found is not None:
                return found
        return self._repair_point(point)

    def find_any_admissible(self) -> Floats | None:
        """Return any admissible point, or None if the design space is exhausted."""
        found = self.find_first_admissible(self._sample_points(256))
        if found is not None:
            return found
        if self._enumeration is not None:
            return next(self._enumeration, None)
        for attempt in range(12):
            runs = self._archive.points
            from_run = attempt % 2 and len(runs)
            start = runs[self._rng.integers(len(runs))] if from_run else self._sample_points(1)[0]
            nearby = self.find_admissible_near(start)
            for found in (nearby, self.find_first_admissible(self._sample_points(_BATCH_SIZE))):
                if found is not None:
                    return found
        return None

    def find_least_violating(self) -> Floats:
        """Return the random point with the smallest violation, for use when none is admissible."""
        points = self._sample_points(_BATCH_SIZE)
        return np.asarray(points[self.compute_violation(self._cube.to_designs(points)).argmin()])

    def _repair_point(self, point: Floats) -> Floats | None:
        """Restore feasibility after rounding ``point`` to the grid, by changing a few variables at a time."""
        cube, rng, shape = self._cube, self._rng, (128, self._cube.n)
        for _ in range(30):
            scale = np.where(cube.step > 0, cube.step, 10 ** rng.uniform(-5, -1, (shape[0], 1)))
            moves = scale * rng.standard_cauchy(shape) * (rng.random(shape) < 2 / cube.n)
            points = cube.snap_to_grid(point + moves)
            points = points[np.argsort(np.abs(points - point).sum(1))]
            found = self.find_first_admissible(points)
            if found is not None:
                return found
            violation = self.compute_violation(cube.to_designs(points))
            point = points[rng.choice(np.flatnonzero(violation == violation.min()))]
        return None

    def _iterate_admissible(self) -> Iterator[Floats]:
        """Yield the points of a discrete space in random order, each if it is admissible at that time."""
        shape = tuple(self._cube.levels.astype(int)) or (1,)
        order = self._rng.permutation(int(self._cube.space.size))
        for first in range(0, len(order), _BATCH_SIZE):
            indices = np.column_stack(np.unravel_index(order[first : first + _BATCH_SIZE], shape))
            points = indices[:, : self._cube.n] * self._cube.step
            designs = self._cube.to_designs(points)
            for i in np.flatnonzero(self.compute_violation(designs) == 0):
                if self._cube.compute_key(designs[i]) not in self._archive.seen:
                    yield points[i]

    def _sample_points(self, count: int) -> Floats:
        return self._cube.from_uniform(self._rng.random((count, self._cube.n)))

    def _scale_slacks(self, designs: Floats) -> Floats:
        if not self.columns.any():
            return np.empty((len(designs), 0))
        scaled = self._evaluate_slacks(designs)[:, self.columns] / self._scales
        # A formula that has no value at a design counts as violated there.
        return np.nan_to_num(scaled, nan=-1e3, posinf=1e3, neginf=-1e3)

    def _evaluate_slacks(self, designs: Floats) -> Floats:
        problem = self._archive.problem
        assert problem.known is not None
        return compute_slacks(problem, *problem.known(designs))
