"""Test functions from the optimisation literature, each with its usual bounds, and synthetic building models."""

import numpy as np
from numpy import cos, exp, pi, sin, sqrt

from benchmarks import paper_functions as paper


def compute_log_weights(x, decades):
    """Return a weight for each variable, rising from 1 to 10 ** ``decades``."""
    return 10 ** np.linspace(0, decades, len(x))


def ellipsoid(x):
    return compute_log_weights(x, 4) @ x**2


def zakharov(x):
    weighted_sum = 0.5 * np.arange(1, len(x) + 1) @ x
    return x @ x + weighted_sum**2 + weighted_sum**4


def powers(x):
    return sqrt((abs(x) ** np.linspace(2, 6, len(x))).sum())


def dixon_price(x):
    return (x[0] - 1) ** 2 + np.arange(2, len(x) + 1) @ (2 * x[1:] ** 2 - x[:-1]) ** 2


def exponentials(x):
    return compute_log_weights(x, 1) @ (exp(x) - x - 1)


def bell(x):
    return 1 - exp(-compute_log_weights(x, 1) @ x**2 / len(x) / 4)


def ridge(x):
    return x[0] ** 2 + 10 * sqrt(x[1:] @ x[1:])


def levy(x):
    w = 1 + x / 4
    middle = (w[:-1] - 1) ** 2 @ (1 + 10 * sin(pi * w[:-1] + 1) ** 2)
    return sin(pi * w[0]) ** 2 + middle + (w[-1] - 1) ** 2 * (1 + sin(2 * pi * w[-1]) ** 2)


def styblinski_tang(x):
    return (x**4 - 16 * x**2 + 5 * x).sum() / 2 + 39.16616570377142 * len(x)


def michalewicz(x):
    return -sin(x) @ sin(np.arange(1, len(x) + 1) * x**2 / pi) ** 20


def schaffer(x):
    s = np.hypot(x[:-1], x[1:])
    return (sqrt(s) * (1 + sin(50 * s**0.2) ** 2)).mean() ** 2


def stairs(x):
    return compute_log_weights(x, 1) @ np.floor(x + 0.5) ** 2


def rippled(x):
    return compute_log_weights(x, 1.5) @ x**2 + 0.5 * (1 + sin(997 * compute_log_weights(x, 0.5) @ x))


def few_matter(x):
    return paper.u4(0.4 * x[:3] + 1) + x[3] ** 2


def cigar(x):
    return x[0] ** 2 + 1e4 * x[1:] @ x[1:]


def discus(x):
    return 1e4 * x[0] ** 2 + x[1:] @ x[1:]


def powell(x):
    a, b, c, d = x.reshape(-1, 4).T
    return ((a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4).sum()


def powell_residuals(x):
    a, b, c, d = x.reshape(-1, 4).T
    return np.concatenate([a + 10 * b, sqrt(5) * (c - d), (b - 2 * c) ** 2, sqrt(10) * (a - d) ** 2])


def log_cosh(x):
    return compute_log_weights(x, 1) @ np.log(np.cosh(x))


def sector(x):
    return (np.where(x > 0, 10 * x, x) ** 2).sum() ** 0.9


def soft_maximum(x):
    return np.log(np.cosh(x * compute_log_weights(x, 0.5)).mean())


def alpine(x):
    return abs(x * sin(x) + 0.1 * x).sum()


def salomon(x):
    return 1 - cos(2 * pi * sqrt(x @ x)) + 0.1 * sqrt(x @ x)


def bohachevsky(x):
    a, b = x[:-1], x[1:]
    return (a**2 + 2 * b**2 - 0.3 * cos(3 * pi * a) - 0.4 * cos(4 * pi * b) + 0.7).sum()


def weierstrass(x):
    k = np.arange(8)[:, None]
    return (0.5**k * (1 + cos(2 * pi * 3**k * (x + 0.5)))).sum()


def happy_cat(x):
    x = x - 1
    return abs(x @ x - len(x)) ** 0.25 + (0.5 * x @ x + x.sum()) / len(x) + 0.5


def terraces(x):
    return np.floor(4 * sqrt(compute_log_weights(x, 1) @ x**2)) + 0.1 * abs(x).sum()


def peaks(n, rng):
    """Return Gaussian wells of different depth and shape on [-5, 5], after Gallagher and Yuan."""
    centres, depths = rng.uniform(-4, 4, (12, n)), np.append(10, rng.uniform(2, 9, 11))
    shapes = rng.standard_normal((12, n, n)) / n * 0.7
    return lambda x: 10 - (depths * exp(-(np.einsum("kij,kj->ki", shapes, x - centres) ** 2).sum(1) / 2)).max()


def waves(n, rng):
    """Return a smooth random field plus a shallow quadratic, on [-5, 5]."""
    rates, phases = rng.standard_normal((40, n)) * 0.7 / sqrt(n), rng.uniform(0, 2 * pi, 40)
    return lambda x: cos(rates @ x + phases).sum() / 4 + 0.05 * x @ x / n


def building(n, rng):
    """Return diminishing returns against linear costs, with interactions, jumps and numerical noise, on [-5, 5]."""
    size, rate, cost = 10 ** rng.uniform(-1, 1, n), rng.uniform(1, 4, n), rng.uniform(0.05, 1.2, n)
    pairs, jumps = rng.integers(n, size=(2, n)), rng.uniform(0.2, 0.8, n)
    coupling, ripple = rng.standard_normal(n) * sqrt(size[pairs].prod(0)) / 2, rng.uniform(100, 900, n)

    def compute_energy(x):
        u = (x + 5) / 10
        smooth = size @ (exp(-rate * u) + cost * u) + coupling @ (u[pairs] - 0.5).prod(0)
        return 100 + smooth + 0.03 * size[::2] @ (u > jumps)[::2] + 0.01 * sin(ripple @ u)

    return compute_energy


def welded_beam(x):
    h, length, t, b = x
    return 1.10471 * h**2 * length + 0.04811 * t * b * (14 + length)


def welded_beam_limits(x):
    h, length, t, b = x
    radius, direct = np.hypot(length, h + t) / 2, 6000 / (sqrt(2) * h * length)
    torsion = 6000 * (14 + length / 2) * radius / (sqrt(8) * h * length * (length**2 / 12 + (h + t) ** 2 / 4))
    shear = sqrt(direct**2 + direct * torsion * length / radius + torsion**2)
    buckling = 102372.4 * (1 - 0.0282346 * t) * t * b**3
    return np.array([13600 - shear, 30000 - 504000 / (b * t**2), b - h, 0.25 - 2.1952 / (t**3 * b), buckling - 6000])


def vessel(x):
    shell, head, r, length = x[0] / 16, x[1] / 16, x[2], x[3]
    return 0.6224 * shell * r * length + 1.7781 * head * r**2 + shell**2 * (3.1661 * length + 19.84 * r)


def vessel_limits(x):
    shell, head, r, length = x[0] / 16, x[1] / 16, x[2], x[3]
    return np.array([shell - 0.0193 * r, head - 0.00954 * r, pi * r**2 * (length + 4 * r / 3) - 1296000])


def cantilever_limits(x):
    return np.array([1 - np.array([61, 37, 19, 7, 1]) @ x**-3.0])


def keane(x):
    return -abs((cos(x) ** 4).sum() - 2 * (cos(x) ** 2).prod()) / sqrt(np.arange(1, len(x) + 1) @ x**2 + 1e-12)


def keane_limits(x):
    return np.array([x.prod() - 0.75, 7.5 * len(x) - x.sum()])
