"""The 16 test functions of Appendix B of Fong, Hanby and Chow (2008), with the figures of Table A2.

Every function takes one design (n,) or a design in each row (k, n). The misprints in c2, c4, c5 and c6
are corrected, so that each gives its printed optimum at its printed point. docs/developers/paper.md lists
the corrections.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy import cos, exp, pi, sin, sqrt

Formula = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class PublishedResult:
    """The mean and standard deviation of the best of 50 runs."""

    mean: float
    deviation: float


@dataclass(frozen=True, eq=False)
class Function:
    name: str
    objective: Formula
    lower: np.ndarray
    upper: np.ndarray
    best_x: np.ndarray
    best: float
    inequalities: Formula | None  # >= 0
    equalities: Formula | None  # == 0
    epochs: int  # of Table A2's full length
    half_epochs: int
    rea: PublishedResult
    rea_half: PublishedResult
    sga: PublishedResult

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return list(zip(self.lower.tolist(), self.upper.tolist(), strict=True))

    @property
    def target(self) -> float:
        """The mean in Table A2. That of c7 is below its optimum, so 0.7505 at a tolerance of 1e-3 replaces it."""
        return 0.7505 if self.equalities else self.rea.mean

    def moved(self, seed: int) -> Function:
        """Return the function with its optimum shifted 10 to 30% of the box from the centre, in every variable.

        A function whose optimum is already off centre is returned unchanged: its bounds are part of the problem.
        """
        centre, width = (self.lower + self.upper) / 2, self.upper - self.lower
        if self.inequalities or self.equalities or np.any(abs(self.best_x - centre) > 0.1 * width):
            return self
        rng = np.random.default_rng(seed)
        best_x = centre + width * rng.uniform(0.1, 0.3, width.size) * rng.choice([-1, 1], width.size)
        shift = best_x - self.best_x
        return replace(self, objective=lambda x: self.objective(x - shift), best_x=best_x)


def _stack_columns(*constraints):
    return np.array(constraints).T


def c1(x):
    return 5 * (x[..., :4] - x[..., :4] ** 2).sum(-1) - x[..., 4:].sum(-1)


def c1_limits(x):
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, _ = x.T
    return _stack_columns(
        10 - 2 * x1 - 2 * x2 - x10 - x11,
        10 - 2 * x1 - 2 * x3 - x10 - x12,
        10 - 2 * x2 - 2 * x3 - x11 - x12,
        8 * x1 - x10,
        8 * x2 - x11,
        8 * x3 - x12,
        2 * x4 + x5 - x10,
        2 * x6 + x7 - x11,
        2 * x8 + x9 - x12,
    )


def c2(x):
    x1, _, x3, _, x5 = x.T
    return 5.3578547 * x3**2 + 0.8356891 * x1 * x5 + 37.293239 * x1 - 40792.141


def c2_limits(x):
    x1, x2, x3, x4, x5 = x.T
    u = 85.334407 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4 - 0.0022053 * x3 * x5
    v = 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2
    w = 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4
    return _stack_columns(92 - u, u, 110 - v, v - 90, 25 - w, w - 20)


def c3(x):
    x1, x2 = x.T
    return (x1 - 10) ** 3 + (x2 - 20) ** 3


def c3_limits(x):
    x1, x2 = x.T
    return _stack_columns((x1 - 5) ** 2 + (x2 - 5) ** 2 - 100, 82.81 - (x1 - 6) ** 2 - (x2 - 5) ** 2)


def c4(x):
    x1, x2 = x.T[:2]
    squares = (x[..., 2:] - [10, 5, 3, 1, 0, 11, 10, 7]) ** 2 * [1, 4, 1, 2, 5, 7, 2, 1]
    return x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2 + squares.sum(-1) + 45


def c4_limits(x):
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x.T
    return _stack_columns(
        105 - 4 * x1 - 5 * x2 + 3 * x7 - 9 * x8,
        -3 * (x1 - 2) ** 2 - 4 * (x2 - 3) ** 2 - 2 * x3**2 + 7 * x4 + 120,
        -10 * x1 + 8 * x2 + 17 * x7 - 2 * x8,
        -(x1**2) - 2 * (x2 - 2) ** 2 + 2 * x1 * x2 - 14 * x5 + 6 * x6,
        8 * x1 - 2 * x2 - 5 * x9 + 2 * x10 + 12,
        -5 * x1**2 - 8 * x2 - (x3 - 6) ** 2 + 2 * x4 + 40,
        3 * x1 - 6 * x2 - 12 * (x9 - 8) ** 2 + 7 * x10,
        -0.5 * (x1 - 8) ** 2 - 2 * (x2 - 4) ** 2 - 3 * x5**2 + x6 + 30,
    )


def c5(x):
    x1, x2, x3, x4, x5, x6, x7 = x.T
    first = (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + x3**4 + 3 * (x4 - 11) ** 2 + 10 * x5**6
    return first + 7 * x6**2 + x7**4 - 4 * x6 * x7 - 10 * x6 - 8 * x7


def c5_limits(x):
    x1, x2, x3, x4, x5, x6, x7 = x.T
    return _stack_columns(
        127 - 2 * x1**2 - 3 * x2**4 - x3 - 4 * x4**2 - 5 * x5,
        282 - 7 * x1 - 3 * x2 - 10 * x3**2 - x4 + x5,
        196 - 23 * x1 - x2**2 - 6 * x6**2 + 8 * x7,
        -4 * x1**2 - x2**2 + 3 * x1 * x2 - 2 * x3**2 - 5 * x6 + 11 * x7,
    )


def c6(x):
    return x[..., :3].sum(-1)


def c6_limits(x):
    x1, x2, x3, x4, x5, x6, x7, x8 = x.T
    return _stack_columns(
        1 - 0.0025 * (x4 + x6),
        1 - 0.0025 * (x5 + x7 - x4),
        1 - 0.01 * (x8 - x5),
        x1 * x6 - 833.33252 * x4 - 100 * x1 + 83333.333,
        x2 * x7 - 1250 * x5 - x2 * x4 + 1250 * x4,
        x3 * x8 - 1250000 - x3 * x5 + 2500 * x5,
    )


def c7(x):
    return x[..., 0] ** 2 + (x[..., 1] - 1) ** 2


def c7_curve(x):
    return _stack_columns(x[..., 1] - x[..., 0] ** 2)


def u1(x):
    """Sphere."""
    return (x**2).sum(-1)


def u2(x):
    """Schwefel 2.22."""
    return abs(x).sum(-1) + abs(x).prod(-1)


def u3(x):
    """Schwefel 1.2."""
    return (x.cumsum(-1) ** 2).sum(-1)


def u4(x):
    """Rosenbrock."""
    return (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (x[..., :-1] - 1) ** 2).sum(-1)


def u5(x):
    """Easom."""
    return -cos(x).prod(-1) * exp(-((x - pi) ** 2).sum(-1))


def m1(x):
    """Schwefel 7."""
    return -(x * sin(sqrt(abs(x)))).sum(-1)


def m2(x):
    """Rastrigin."""
    return (x**2 - 10 * cos(2 * pi * x) + 10).sum(-1)


def m3(x):
    """Ackley."""
    return -20 * exp(-0.2 * sqrt((x**2).mean(-1))) - exp(cos(2 * pi * x).mean(-1)) + 20 + np.e


def m4(x):
    """Griewank."""
    return (x**2).sum(-1) / 4000 - cos(x / sqrt(np.arange(1, x.shape[-1] + 1))).prod(-1) + 1


# Epochs at full and at "half" length, then mean and deviation of the REA at each, and of the SGA.
_TABLE_A2 = {
    "c1": (1000, 500, (-14, 0.802), (-14, 1.09), (-20.98, 11.03)),
    "c2": (1000, 500, (-30647.53, 52.83), (-30603.78, 112.82), (-30412.3, 149.62)),
    "c3": (1000, 500, (-6929.11, 17.61), (-6904.97, 25.89), (-2248.72, 1878.91)),
    "c4": (1000, 500, (25.89, 0.990), (30.51, 14.14), (284.87, 414.65)),
    "c5": (1000, 500, (680.85, 0.134), (681.13, 32.40), (730319.9, 1853933)),
    "c6": (3000, 1500, (7611.68, 638.52), (8275.74, 2015.17), (8642.85, 4800.55)),
    "c7": (1000, 500, (0.7487, 1.84e-3), (0.7718, 2.68e-2), (0.9646, 7.03e-2)),
    "u1": (1000, 500, (7.48e-5, 2.62e-5), (1.15e-4, 3.09e-5), (1.273, 3.934)),
    "u2": (1000, 500, (2.19e-3, 4.64e-4), (3.00e-3, 5.67e-4), (5.45e-2, 1.25e-2)),
    "u3": (1000, 500, (3.65e-4, 2.21e-4), (0.849, 1.43), (1968.97, 1039.82)),
    "u4": (3000, 1000, (7.90, 14.81), (45.40, 109.76), (864.55, 948.03)),
    "u5": (1000, 500, (-0.99997, 3.08e-5), (-0.99993, 6.48e-5), (-0.51979, 0.5097)),
    "m1": (2000, 1000, (-3725.95, 181.19), (-3591.05, 216.43), (-2895.08, 890.06)),
    "m2": (2000, 1000, (3.23, 1.98), (5.93, 2.51), (13.10, 4.70)),
    "m3": (1000, 500, (3.48e-3, 6.41e-4), (4.54e-3, 8.55e-4), (2.15, 0.809)),
    "m4": (1000, 500, (0.185, 0.117), (0.171, 8.79e-2), (1.00, 0.417)),
}


def _build_function(objective, lower, upper, best_x, best, inequalities=None, equalities=None):
    name = objective.__name__
    epochs, half_epochs, *figures = _TABLE_A2[name]
    vectors = (np.full(len(best_x), values, dtype=float) for values in (lower, upper, best_x))
    printed = (PublishedResult(*pair) for pair in figures)
    return Function(name, objective, *vectors, best, inequalities, equalities, epochs, half_epochs, *printed)


_C4 = [2.171996, 2.363683, 8.773926, 5.095984, 0.9906548, 1.430574, 1.321644, 9.828726, 8.280092, 8.375927]
_C5 = [2.330499, 1.951372, -0.4775414, 4.365726, -0.6244870, 1.038131, 1.594227]
_C6 = [579.3167, 1359.943, 5110.071, 182.0174, 295.5985, 217.9799, 286.4162, 395.5979]

FUNCTIONS = {
    function.name: function
    for function in (
        _build_function(c1, 0, [1] * 9 + [100] * 3 + [1], [1] * 9 + [3] * 3 + [1], -15, c1_limits),
        _build_function(
            c2, [78, 33, 27, 27, 27], [102, 45, 45, 45, 45], [78, 33, 29.995, 45, 36.776], -30665.5, c2_limits
        ),
        _build_function(c3, [13, 0], 100, [14.095, 0.84296], -6961.81381, c3_limits),
        _build_function(c4, -10, 10, _C4, 24.3062091, c4_limits),
        _build_function(c5, -10, 10, _C5, 680.6300573, c5_limits),
        _build_function(c6, [100, 1000, 1000] + [10] * 5, [10000] * 3 + [1000] * 5, _C6, 7049.330923, c6_limits),
        _build_function(c7, -1, 1, [0.70711, 0.5], 0.75000455, equalities=c7_curve),
        _build_function(u1, -100, 100, [0] * 10, 0),
        _build_function(u2, -10, 10, [0] * 10, 0),
        _build_function(u3, -100, 100, [0] * 10, 0),
        _build_function(u4, -30, 30, [1] * 10, 0),
        _build_function(u5, -100, 100, [pi, pi], -1),
        _build_function(m1, -500, 500, [420.9687] * 10, -4189.829),
        _build_function(m2, -5.12, 5.12, [0] * 10, 0),
        _build_function(m3, -32, 32, [0] * 10, 0),
        _build_function(m4, -600, 600, [0] * 10, 0),
    )
}
