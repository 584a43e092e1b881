"""The pattern step: a Hooke-Jeeves search along the axes, which needs no surrogate.

It uses only comparisons, so it tolerates kinks and abrupt changes of gradient, such as penalty terms.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from rea_sim.search.base import Floats
from rea_sim.search.guided.archive import Archive
from rea_sim.search.guided.known_constraints import KnownConstraints

_INITIAL_STEP, _MAX_STEP = 0.06, 0.25  # of each variable's range
_GROWTH, _SHRINKAGE = 1.5, (0.3, 0.6)  # of equation 25
_MOMENTUM = 0.4  # the fraction of the last two cycles' move that is repeated


@dataclass(frozen=True, eq=False)
class PatternStep:
    """A move from the run ``centre``: of one variable, or of all if ``variable`` is None."""

    search: PatternSearch
    point: Floats
    centre: int
    variable: int | None

    def record_result(self, row: int | None) -> None:
        self.search.update_step_sizes(self, row)


class PatternSearch:
    """Moves each ordered variable by its own step size, then extrapolates the move of the last two cycles."""

    def __init__(self, archive: Archive, known: KnownConstraints, radius: float) -> None:
        self._archive, self._known = archive, known
        self._step_sizes = np.full(archive.cube.n, min(radius, _INITIAL_STEP))  # h, with its sign
        self._queue: deque[int | None] = deque()  # the remaining moves of this cycle
        self._origins: deque[int] = deque(maxlen=2)  # the best run at the start of each cycle

    def propose_step(self, centre: int) -> PatternStep | None:
        """Return the next admissible move from the run ``centre``, or None if two cycles have none."""
        archive, cube = self._archive, self._archive.cube
        for _ in range(2 * len(cube.ordered) + 2):
            if not self._queue:
                self._queue.extend([*cube.ordered.tolist(), None])
                self._origins.append(centre)
            variable = self._queue.popleft()
            point = archive.points[centre].copy()
            if variable is None:
                point[cube.ordered] += _MOMENTUM * (point - archive.points[self._origins[0]])[cube.ordered]
            else:
                step_size = self._step_sizes[variable]
                point[variable] += np.copysign(max(abs(step_size), cube.step[variable]), step_size)
            point = cube.snap_to_grid(np.clip(point, 0, 1)[None])[0]
            if self._known.find_first_admissible(point[None]) is not None:
                return PatternStep(self, point, centre, variable)
            if variable is not None:
                self._scale_step_size(variable, -_SHRINKAGE[1])
        return None

    def update_step_sizes(self, step: PatternStep, row: int | None) -> None:
        """Apply equation 25 for ``step``, whose run is the archive's ``row``."""
        archive = self._archive
        better = row is not None and archive.is_better(row, step.centre)
        if step.variable is None:
            if better:
                self._queue.appendleft(None)  # again, and further
        elif better:
            self._scale_step_size(step.variable, _GROWTH)
        elif row is not None and not archive.is_better(step.centre, row):  # a tie: try a longer step
            self._scale_step_size(step.variable, -_GROWTH)
        else:
            f = archive.objectives[:, 0]
            loss = np.inf if row is None else f[row] - f[step.centre]
            self._scale_step_size(step.variable, -np.clip(np.sqrt(archive.best_margin / loss), *_SHRINKAGE))

    def _scale_step_size(self, variable: int, factor: float) -> None:
        self._step_sizes[variable] = np.clip(factor * self._step_sizes[variable], -_MAX_STEP, _MAX_STEP)
