"""Restarts: local searches in other basins, after the best design's basin has been searched."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from rea_sim.search.base import Floats
from rea_sim.search.guided.archive import Archive, Step
from rea_sim.search.guided.known_constraints import KnownConstraints
from rea_sim.search.guided.trust_region import TrustRegion
from rea_sim.surrogates.linalg import compute_squared_distances

_BASIN_DISTANCE = 0.15  # the least distance between two basins, as a share of the cube's diagonal
_WEIGHT_DECAY = 0.5  # the factor on ``escape_weight`` for each start that proves to lie in a known basin
_CONVEXITY_THRESHOLD, _MIN_DESCENT_GAIN = 0.55, 0.2  # as fractions of the gap to the best run
_DECAY_RANGE = 0.4, 0.9  # for a descent that ends without a new best run


@dataclass(frozen=True, eq=False)
class ConvexityTest:
    """A run halfway between a start and the best run, which tests whether they share a basin."""

    restarts: Restarts
    point: Floats
    start: int
    best: int

    def record_result(self, row: int | None) -> None:
        self.restarts.evaluate_convexity(self, row)


class Restarts:
    """Runs one trust region in a basin other than the best run's, while it may still become the best."""

    def __init__(self, archive: Archive, known: KnownConstraints, rng: Generator) -> None:
        self._archive, self._known, self._rng = archive, known, rng
        self.region: TrustRegion | None = None
        self.escape_weight = 1.0  # falls towards 0 while the objective seems to have only one basin
        self.tried: list[int] = []  # runs from which no descent is to start
        self._is_multimodal = False
        self._basin_limit = 0.0  # squared; from the best run to the last start that shared its basin

    def propose_step(self) -> Step | None:
        """Return the next step of the restart, or the first of a new one. None if no start is available."""
        if self.region is not None and not self._should_continue(self.region):
            self.tried.append(self.region.centre)
            self.region = None
        if self.region is None:
            start = self._select_start()
            if start is None:
                return None
            self.tried.append(start)
            if not self._is_multimodal and (test := self._create_convexity_test(start)) is not None:
                return test
            self.region = self._create_region(start)
        return self.region.propose_step()

    def evaluate_convexity(self, test: ConvexityTest, row: int | None) -> None:
        """Apply equation 26: in a convex basin, the midpoint is no worse than the mean of the two ends."""
        archive, f = self._archive, self._archive.objectives[:, 0]
        threshold = f[test.best] + _CONVEXITY_THRESHOLD * (f[test.start] - f[test.best])
        if row is not None and archive.violation[row] == 0 and f[row] <= threshold:
            self.escape_weight *= _WEIGHT_DECAY
            self._basin_limit = float(np.square(archive.points[test.start] - archive.points[test.best]).sum())
            self.tried.append(row)
            return
        self._is_multimodal, self.escape_weight, self._basin_limit = True, 1.0, 0.0
        if self.region is None:
            self.region = self._create_region(test.start)

    def _create_convexity_test(self, start: int) -> ConvexityTest | None:
        archive, best = self._archive, int(self._archive.order[0])
        ends = archive.points[[start, best]]
        if archive.violation[start] > 0 or (ends[0] != ends[1])[archive.cube.choice].any():
            return None  # the ends cannot be compared, or nothing lies between them
        point = self._known.find_first_admissible(archive.cube.snap_to_grid(ends.mean(0, keepdims=True)))
        return None if point is None else ConvexityTest(self, point, start, best)

    def _create_region(self, start: int) -> TrustRegion:
        region = TrustRegion(self._archive, self._known, start, self._rng)
        region.radius *= 0.5
        region.coarse = True
        return region

    def _should_continue(self, region: TrustRegion) -> bool:
        """Return whether ``region`` is outside the basin of any better run and improves fast enough."""
        archive, n = self._archive, self._archive.cube.n
        better = archive.order[: int(np.flatnonzero(archive.order == region.centre)[0])]
        distances = compute_squared_distances(archive.points[[region.centre]], archive.points[better])
        if distances.min(initial=np.inf) < (_BASIN_DISTANCE / 3) ** 2 * n:
            self.escape_weight *= _WEIGHT_DECAY
            self._is_multimodal = False
            return False
        f = archive.objectives[:, 0]
        initial_gap, gap = f[[region.path[0], region.centre]] - f[archive.order[0]]
        too_slow = len(region.path) > 2 * n + 2 and region.recent_gain < _MIN_DESCENT_GAIN * gap
        if too_slow or region.is_at_minimum:
            # The less of its gap that a descent closed, the less is to be expected of the next.
            decay = np.clip(1 - gap / initial_gap, *_DECAY_RANGE) if initial_gap > 0 else _WEIGHT_DECAY
            self.escape_weight *= float(decay)
            return False
        return True

    def _select_start(self) -> int | None:
        """Return the best untried run that has no better neighbour and is not on a plateau.

        Runs outside the known convex radius around the best run come first.
        """
        archive = self._archive
        rows = archive.order[:400]
        points = archive.cube.embed_points(archive.points[rows])
        near = compute_squared_distances(points, points) < _BASIN_DISTANCE**2 * archive.cube.n
        has_better_neighbour = np.asarray(np.tril(near, -1).any(1))
        starts = rows[1:][~has_better_neighbour[1:] & ~np.isin(rows[1:], self.tried)]
        distances = compute_squared_distances(archive.points[starts], archive.points[rows[:1]])[:, 0]
        starts = starts[np.argsort(distances <= self._basin_limit, kind="stable")]
        return next((int(start) for start in starts if not archive.is_on_plateau(start)), None)
