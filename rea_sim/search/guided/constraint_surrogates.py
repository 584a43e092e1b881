"""Surrogates of the constraints that need a simulation, and of simulation failure."""

from collections.abc import Callable

import numpy as np

from rea_sim.search.base import Floats, Indices
from rea_sim.search.guided.archive import Archive
from rea_sim.search.guided.known_constraints import KnownConstraints
from rea_sim.surrogates import warping
from rea_sim.surrogates.gaussian_process import GaussianProcess
from rea_sim.surrogates.linalg import compute_squared_distances
from rea_sim.surrogates.taylor_kernel import TaylorKernel

# Takes points (k, n) and gives (k, m) slacks, all >= 0 where a design is expected to run and be feasible.
PredictedSlacks = Callable[[Floats], Floats]

_MAX_CONSTRAINTS = 16  # that get a surrogate: those nearest to binding
_MAX_TRAINING_RUNS, _MAX_TRAINING_FAILURES = 120, 60
_FAILURE_OFFSET = 0.3  # equation 22
_MAX_EQUALITY_MARGIN = 0.9  # of an equality's tolerance


class ConstraintSurrogates:
    """A Gaussian process for each constraint and one for failure. Their weights carry over between fits."""

    def __init__(self, archive: Archive, known: KnownConstraints) -> None:
        self._archive, self._known = archive, known
        self._weights: dict[int, Floats] = {}  # by the constraint's column
        self._failure_weights: Floats | None = None
        # A safety margin must leave part of an equality's narrow band open.
        problem = archive.problem
        unbounded = np.full(problem.inequalities, np.inf)
        self._max_margins = np.concatenate([unbounded, np.tile(_MAX_EQUALITY_MARGIN * problem.tolerances, 2)])

    def fit(self, centre: int, rows: Indices, margin: float) -> PredictedSlacks:
        """Return a function for all slacks near one run: exact for known constraints, otherwise predicted.

        Args:
            centre: That run's row in the archive.
            rows: The other runs to fit to, the most useful first.
            margin: beta of equation 21: the standard deviations by which a prediction must hold.
        """
        rows = rows[:_MAX_TRAINING_RUNS]
        parts: list[PredictedSlacks] = []
        if self._known.columns.any():
            parts.append(self._known.compute_scaled_slacks)
        if not self._known.columns.all():
            parts.append(self._fit_constraints(centre, rows, margin))
        if len(self._archive.failures):
            parts.append(self._fit_failures(centre, rows))

        def predict_slacks(points: Floats) -> Floats:
            return np.concatenate([np.empty((len(points), 0)), *(part(points) for part in parts)], axis=1)

        return predict_slacks

    def _fit_constraints(self, centre: int, rows: Indices, margin: float) -> PredictedSlacks:
        """Fit a local surrogate to each simulated constraint: equation 21."""
        archive, embed_points = self._archive, self._archive.cube.embed_points
        origin = embed_points(archive.points[[centre]])
        kernel = TaylorKernel(embed_points(archive.points[rows]) - origin, np.eye(archive.cube.width))
        c = archive.slacks[np.append(centre, rows)]
        scales = np.maximum(np.abs(c - c[0]).mean(0), 1e-12 * np.abs(c[0]) + 1e-100)
        relative_slack = np.minimum(c[0], c.min(0) + c[0]) / scales  # less if a neighbour violates it
        columns = [j for j in np.argsort(relative_slack) if not self._known.columns[j]][:_MAX_CONSTRAINTS]
        models = []
        for j in columns:
            warp = warping.warp_arcsinh if j < archive.problem.inequalities else warping.warp_identity
            targets = warp(c[:, j])
            process = GaussianProcess(kernel, targets.subtract_first_run(), self._weights.get(j))
            self._weights[j] = process.fit.weights
            models.append((j, targets.y[process.fit.warping, 0], process))

        def predict_slacks(points: Floats) -> Floats:
            terms = kernel.compute_terms(embed_points(points) - origin)
            values = np.empty((len(points), len(models)))
            for column, (j, at_centre, process) in enumerate(models):
                posterior = process.predict_from_terms(terms)
                values[:, column] = at_centre + posterior.mean
                if margin:
                    values[:, column] -= np.minimum(margin * posterior.std, self._max_margins[j])
            return np.asarray(values / scales[columns])

        return predict_slacks

    def _fit_failures(self, centre: int, rows: Indices) -> PredictedSlacks:
        """Fit equation 22 to the labels 0 for each successful run and -1 for each failed run."""
        archive, embed_points = self._archive, self._archive.cube.embed_points
        origin = embed_points(archive.points[[centre]])
        failures = embed_points(archive.failures)
        nearest = np.argsort(compute_squared_distances(origin, failures)[0])[:_MAX_TRAINING_FAILURES]
        offsets = np.vstack([embed_points(archive.points[rows]), failures[nearest]]) - origin
        kernel = TaylorKernel(offsets, np.eye(archive.cube.width))
        labels = np.repeat([0.0, -1.0], [len(rows), len(nearest)])
        process = GaussianProcess(kernel, warping.warp_identity(labels), self._failure_weights)
        self._failure_weights = process.fit.weights
        return lambda points: _FAILURE_OFFSET + process.predict(embed_points(points) - origin).mean[:, None]
