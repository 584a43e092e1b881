"""Test functions of four kinds that suit a pattern search better than a smooth surrogate.

They have plateaus, an asymmetric basin, many separate basins, or a periodic variable. All are on [-5, 5]. One that
takes ``(n, rng)`` draws an instance, and the others are shifted and rotated by ``suites.py``.
"""

import numpy as np
from numpy import cos, exp, pi, sin, sqrt

from benchmarks.peers.functions import compute_log_weights


def _draw_rotation(n, rng):
    return np.linalg.qr(rng.standard_normal((n, n)))[0]


# Plateaus


def stepped_ellipsoid(x):
    """After the BBOB suite's: wide steps, and narrow ones near the optimum."""
    z = sqrt(compute_log_weights(x, 1)) * x
    return compute_log_weights(x, 2) @ np.where(abs(z) > 0.5, np.rint(z), np.rint(10 * z) / 10) ** 2


def ziggurat(x):
    return np.floor(1.5 * abs(x)).sum()


def rounded_bowl(x):
    return np.floor(compute_log_weights(x, 1) @ x**2 / 3)


def crater(x):
    """Constant over most of the domain."""
    return min(compute_log_weights(x, 0.6) @ x**2, 45.0)


def rounded_valley(x):
    z = np.rint(2 * x) / 4 + 1
    return (10 * (z[1:] - z[:-1] ** 2) ** 2 + (z[:-1] - 1) ** 2).sum()


def pyramid(x):
    return np.floor(3 * abs(x).max())


def tariff_bands(x):
    """Each variable has a constant cost within each band, and the bands widen away from 0."""
    return compute_log_weights(x, 1) @ np.floor(3 * np.log1p(2 * abs(x))) ** 2


def ledges(x):
    """Alternately flat and steep, with no discontinuity."""
    z = abs(x) - sin(2 * pi * abs(x)) / (2 * pi)
    return np.round(compute_log_weights(x, 0.7) @ z, 1)


# Asymmetric basins


def one_sided(x):
    return np.where(x > 0, compute_log_weights(x, 2) * 30, 1) @ x**2


def steep_sector(x):
    """After the BBOB suite's attractive sector."""
    z = sqrt(compute_log_weights(x, 1)) * x
    return (np.where(z > 0, 100 * z, z) ** 2).sum() ** 0.9


def pinball(x):
    return compute_log_weights(x, 1) @ np.maximum(8 * x, -x)


def unlike_powers(x):
    return np.where(x > 0, 5 * abs(x) ** 3, abs(x) ** 1.5).sum()


def skewed(x):
    """The BBOB suite's asymmetric transformation, of an ellipsoid."""
    z = np.where(x > 0, abs(x) ** (1 + 0.5 * np.linspace(0, 1, len(x)) * sqrt(abs(x))), x)
    return compute_log_weights(x, 2) @ z**2


def penalised(x):
    """A slope that ends at quadratic penalties, as when comfort is priced into a cost."""
    return compute_log_weights(x, 0.5) @ (40 * np.maximum(x + 1 / 80, 0) ** 2 - x - 1 / 160)


def leaning_cone(x):
    return sqrt(compute_log_weights(x, 1) @ x**2) + 0.9 * sqrt(compute_log_weights(x, 1)) @ x / sqrt(len(x))


# Many separate basins


def wells(n, rng):
    """After Gallagher's 21 peaks in the BBOB suite."""
    centres, depths = rng.uniform(-4, 4, (21, n)), np.append(10, np.linspace(1.1, 9.1, 20))
    turn, conditions = _draw_rotation(n, rng), 1000 ** rng.random((21, 1))
    curvatures = conditions ** rng.permuted(np.tile(np.linspace(-0.25, 0.25, n), (21, 1)), axis=1)

    def compute_value(x):
        distances = (curvatures * ((x - centres) @ turn) ** 2).sum(1)
        return (10 - (depths * exp(-distances / (2 * n))).max()) ** 2

    return compute_value


def foxholes(n, rng):
    """After Shekel."""
    centres, widths = rng.uniform(-4, 4, (10, n)), rng.uniform(0.1, 0.7, 10)
    return lambda x: 10 - (1 / (((x - centres) ** 2).sum(1) + widths)).sum()


def two_funnels(x):
    """After Lunacek."""
    return min(x @ x, len(x) + 0.7 * (x + 3) @ (x + 3)) + 5 * (1 - cos(2 * pi * x)).sum()


def bowls(n, rng):
    """The lowest of 15 quadratic bowls."""
    centres, floors = rng.uniform(-4, 4, (15, n)), np.append(0, rng.uniform(1, 10, 14))
    shapes = np.array([_draw_rotation(n, rng) * rng.uniform(0.5, 1.5, (n, 1)) for _ in floors])
    return lambda x: (floors + (np.einsum("kij,kj->ki", shapes, x - centres) ** 2).sum(1)).min()


def hollows(n, rng):
    """A sum of Gaussians along the axes, after Hartmann."""
    centres, depths = rng.uniform(-4, 4, (6, n)), rng.uniform(1, 3.2, 6)
    rates = 10 ** rng.uniform(-2.3, -0.7, (6, n))
    return lambda x: 4 - depths @ exp(-(rates * (x - centres) ** 2).sum(1))


def corrugated(n, rng):
    """Each variable has several local minima, and adjacent variables are weakly coupled."""
    rates, phases = rng.uniform(0.6, 2.6, (3, n)), rng.uniform(0, 2 * pi, (3, n))
    return lambda x: 3 * n + sin(rates * x + phases).sum() + 0.02 * x[1:] @ x[:-1]


def egg_crate(x):
    return x @ x + 12 * (sin(1.2 * x) ** 2).sum()


# Angles: the range of each of the first variables covers 360 degrees


def orientation(n, rng):
    """A rotated building whose optimal window sizes depend on their azimuths."""
    north, facing = rng.uniform(0, 2 * pi), rng.uniform(0, 2 * pi, n - 1)
    weights, phase = 10 ** rng.uniform(-0.7, 0.3, n - 1), rng.uniform(0, 2 * pi)

    def compute_energy(x):
        angle = x[0] * pi / 5 - north
        windows = weights @ (x[1:] / 5 - 0.7 * cos(angle + facing)) ** 2
        return 1 - 0.5 * cos(2 * angle) + 0.15 * cos(angle + phase) + windows

    return compute_energy


def facades(n, rng):
    """Gains through each facade are its window's size times the sun on it."""
    north, cost = rng.uniform(0, 2 * pi), rng.uniform(0.2, 0.9, n - 1)
    facing, daylight = np.arange(n - 1) * pi / 2, rng.uniform(0.3, 1.2, n - 1)

    def compute_energy(x):
        size, bearing = (x[1:] + 5) / 10, x[0] * pi / 5 - north + facing
        load = cost - 0.5 * cos(bearing) - 0.4 * cos(2 * bearing)
        return 3 + size @ load + daylight @ exp(-4 * size) + 0.4 * size @ size

    return compute_energy


def two_fronts(n, rng):
    """Windows in opposite facades, with numerical noise. A rotation by 180 degrees swaps the optimal sizes."""
    north, phase, noise_rates = rng.uniform(0, 2 * pi), rng.uniform(0, 2 * pi), rng.uniform(100, 900, n)
    best = rng.uniform(-4, 4, n - 3)

    def compute_energy(x):
        angle, size = x[0] * pi / 5 - north, (x[1:3] + 5) / 10
        bearing = angle + np.array([0, pi])
        windows = size @ (1.2 - 0.9 * cos(bearing) - 0.5 * cos(2 * bearing)) + 2 * exp(-2 * size).sum()
        rest = (x[3:] - best) @ (x[3:] - best) / 50
        return windows + rest + 0.08 * cos(angle + phase) + 0.005 * sin(noise_rates @ x / 10)

    return compute_energy


def collectors(n, rng):
    """Two azimuths, each with a sunny and a less sunny side, and sizes that follow the yield."""
    south, turn = rng.uniform(0, 2 * pi, 2), _draw_rotation(n - 2, rng)
    best = rng.uniform(-0.5, 0.5, n - 2)

    def compute_cost(x):
        angles = x[:2] * pi / 5 - south
        sun = exp(2 * cos(angles) - 2) + 0.75 * exp(3 * cos(angles - 2.6) - 3)
        z = turn @ (x[2:] / 5 - best) - 0.3 * np.resize(sun, n - 2)
        return 2.1 - sun.sum() + compute_log_weights(z, 0.7) @ z**2 / 2

    return compute_cost


def linkage(n, rng):
    """Three angles of an arm that must reach a point, and prefers one posture; the rest set its lengths."""
    posture, sizes = rng.uniform(-pi, pi, 3), rng.uniform(-3, 3, n - 3)

    def compute_tip_position(angles, lengths):
        return (1 + np.resize(lengths, 3) / 10) @ exp(1j * np.cumsum(angles))

    def compute_error(x):
        angles = x[:3] * pi / 5
        strain = (1 - cos(angles - posture)).sum() + (x[3:] - sizes) @ (x[3:] - sizes) / 10
        return abs(compute_tip_position(angles, x[3:]) - compute_tip_position(posture, sizes)) ** 2 + 0.2 * strain

    return compute_error
