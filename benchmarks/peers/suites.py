"""The problem sets. A problem is a function from a seed to a case, so each seed gives a new instance."""

import zlib
from dataclasses import replace

import numpy as np

from benchmarks import paper_functions as paper
from benchmarks.peers import functions as f
from benchmarks.peers import hard_functions as hard
from benchmarks.peers.case import Case


def _build_problem(function, half, n, budget, traits="", residuals=None):
    """Build a problem from ``function`` on [-half, half], with its origin shifted by up to 30% of the box.

    The shift in each variable is up to 3% with the trait "nudged", and 40% with "far".
    """
    traits = traits.split()

    def build_case(seed):
        rng = np.random.default_rng([seed, n, zlib.crc32(function.__name__.encode())])
        shift = rng.uniform(-0.6, 0.6, n) * half * (0.1 if "nudged" in traits else 4 / 3 if "far" in traits else 1)
        turn = np.linalg.qr(rng.standard_normal((n, n)))[0] if "rotated" in traits else np.eye(n)
        normals = np.linalg.qr(rng.standard_normal((n, n)))[0][:3]
        drawn = function(n, rng) if "drawn" in traits else lambda x: function(turn @ (x - shift))

        def evaluate_objective(x):
            fails = "failing" in traits and (normals[:2] @ (x - shift) > 0.05 * half).any()
            return np.nan if fails else drawn(x)

        def evaluate_constraints(x):
            z = (x - shift) / half
            return normals @ z - 0.1 - 0.3 * np.array([0, z @ z / n, np.sin(2 * z[0]) ** 2])

        is_integer = np.arange(n) % 2 == 0 if "mixed" in traits else np.full(n, "whole" in traits)
        bounds = np.full(n, -float(half)), np.full(n, float(half))
        case = Case(
            evaluate_objective,
            *bounds,
            budget,
            evaluate_constraints if "constrained" in traits else None,
            None,
            is_integer,
        )
        return replace(case, residuals=lambda x: residuals(turn @ (x - shift))) if residuals else case

    labelled_traits = [trait for trait in traits if trait not in ("drawn", "nudged", "far")]
    name = (function.__doc__ if function.__module__ == paper.__name__ else function.__name__).strip(".")
    return ", ".join([name.replace("_", " ").lower(), *labelled_traits]) + f" ({n}, {budget})", build_case


def _build_fixed_problem(name, objective, lower, upper, budget, *rest):
    case = Case(objective, np.array(lower, float), np.array(upper, float), budget, *rest)
    return f"{name} ({case.n}, {budget})", lambda seed: case


def build_paper_problem(name, budget):
    def build_case(seed):
        moved = paper.FUNCTIONS[name].moved(seed)
        return Case(moved.objective, moved.lower, moved.upper, budget, moved.inequalities, moved.equalities)

    return f"{name} ({len(paper.FUNCTIONS[name].lower)}, {budget})", build_case


# The defaults of guided-rea were chosen on these and on the paper's functions.
TUNING = dict(
    [
        _build_problem(paper.u1, 5, 12, 60),
        _build_problem(f.ellipsoid, 5, 6, 60, "rotated"),
        _build_problem(f.ellipsoid, 5, 15, 200, "rotated"),
        _build_problem(paper.u4, 2, 4, 100, "nudged"),
        _build_problem(paper.u4, 5, 10, 200),
        _build_problem(f.zakharov, 5, 8, 150),
        _build_problem(f.powers, 5, 6, 100, "rotated"),
        _build_problem(f.dixon_price, 10, 8, 120),
        _build_problem(f.exponentials, 3, 5, 50, "rotated"),
        _build_problem(f.exponentials, 3, 20, 200),
        _build_problem(f.bell, 3, 8, 100, "rotated"),
        _build_problem(f.ridge, 5, 6, 100, "rotated"),
        _build_problem(f.few_matter, 5, 14, 120),
        _build_problem(f.waves, 5, 4, 40, "drawn"),
        _build_problem(f.waves, 5, 8, 150, "drawn"),
        _build_problem(f.peaks, 5, 5, 150, "drawn"),
        _build_problem(paper.m2, 5.12, 4, 60),
        _build_problem(paper.m2, 5.12, 10, 150, "rotated"),
        _build_problem(paper.m2, 5.12, 20, 150),
        _build_problem(paper.m3, 32, 5, 60),
        _build_problem(paper.m3, 32, 12, 150, "rotated"),
        _build_problem(paper.m4, 600, 8, 100, "rotated"),
        _build_problem(f.levy, 10, 6, 80),
        _build_problem(f.levy, 10, 12, 150, "rotated"),
        _build_problem(f.styblinski_tang, 5, 8, 100, "nudged"),
        _build_problem(paper.m1, 500, 6, 80, "nudged"),
        _build_fixed_problem("michalewicz", f.michalewicz, [0] * 5, [np.pi] * 5, 100),
        _build_problem(f.schaffer, 50, 6, 100, "rotated"),
        _build_problem(f.stairs, 5, 8, 100, "rotated"),
        _build_problem(f.rippled, 5, 8, 100, "rotated"),
        _build_problem(f.building, 5, 4, 40, "drawn"),
        _build_problem(f.building, 5, 13, 130, "drawn"),
        _build_problem(f.ellipsoid, 10, 8, 100, "rotated mixed"),
        _build_problem(f.exponentials, 3, 6, 80, "failing"),
        _build_problem(f.rippled, 5, 6, 60, "constrained"),
        _build_fixed_problem("welded beam", f.welded_beam, [0.1] * 4, [2, 10, 10, 2], 60, f.welded_beam_limits),
    ]
)

# The tuning functions, or close variants, with other sizes and traits.
RELATED = dict(
    [
        _build_problem(paper.u3, 100, 20, 300),
        _build_problem(f.sector, 5, 6, 120, "rotated"),
        _build_problem(paper.u4, 5, 6, 150, "rotated"),
        _build_problem(paper.m2, 5.12, 5, 100, "rotated"),
        _build_problem(paper.m3, 32, 20, 200),
        _build_problem(f.styblinski_tang, 5, 6, 120, "rotated nudged"),
        _build_problem(f.peaks, 5, 10, 200, "drawn"),
        _build_problem(f.building, 5, 8, 80, "drawn mixed"),
        _build_problem(f.building, 5, 40, 200, "drawn"),
        _build_problem(f.levy, 10, 2, 40),
    ]
)

# Functions that played no part in choosing the defaults.
HELD_OUT = dict(
    [
        _build_problem(f.cigar, 5, 8, 100, "rotated"),
        _build_problem(f.discus, 5, 12, 150, "rotated"),
        _build_problem(f.powell, 4, 4, 40, residuals=f.powell_residuals),
        _build_problem(f.powell, 4, 12, 200, residuals=f.powell_residuals),
        _build_problem(f.log_cosh, 5, 5, 50, "rotated"),
        _build_problem(f.log_cosh, 5, 16, 160),
        _build_problem(f.soft_maximum, 3, 10, 100, "rotated"),
        _build_problem(f.alpine, 10, 4, 40),
        _build_problem(f.alpine, 10, 10, 150),
        _build_problem(f.salomon, 100, 8, 100),
        _build_problem(f.bohachevsky, 15, 10, 120),
        _build_problem(f.weierstrass, 0.5, 6, 120, "rotated"),
        _build_problem(f.happy_cat, 2, 8, 100),
        _build_problem(f.terraces, 5, 6, 80, "rotated"),
        _build_problem(f.discus, 10, 6, 80, "rotated whole"),
        _build_problem(f.log_cosh, 5, 8, 100, "failing"),
        _build_problem(f.log_cosh, 5, 10, 100, "constrained"),
        _build_fixed_problem(
            "pressure vessel",
            f.vessel,
            [1, 1, 10, 10],
            [99, 99, 200, 200],
            80,
            f.vessel_limits,
            None,
            np.arange(4) < 2,
        ),
        _build_fixed_problem("cantilever", np.sum, [1] * 5, [20] * 5, 60, f.cantilever_limits),
        _build_fixed_problem("keane", f.keane, [0] * 8, [10] * 8, 120, f.keane_limits),
    ]
)


def _build_hard_problems(*problems):
    return dict(_build_problem(function, 5, 6, 150, f"far {traits}") for function, traits in problems)


# Plateaus, asymmetric basins, separate basins and angles: a tuning set and a held-out set.
HARD_TUNING = _build_hard_problems(
    (hard.stepped_ellipsoid, "rotated"),
    (hard.ziggurat, ""),
    (hard.rounded_bowl, "rotated"),
    (hard.crater, "rotated"),
    (f.stairs, "rotated"),
    (hard.one_sided, ""),
    (hard.steep_sector, "rotated"),
    (hard.pinball, "rotated"),
    (hard.wells, "drawn"),
    (hard.foxholes, "drawn"),
    (f.peaks, "drawn"),
    (hard.two_funnels, ""),
    (f.levy, "rotated"),
    (hard.orientation, "drawn"),
    (hard.facades, "drawn"),
) | dict([_build_problem(hard.two_fronts, 5, 4, 100, "drawn")])
HARD_HELD_OUT = _build_hard_problems(
    (hard.rounded_valley, "rotated"),
    (hard.pyramid, "rotated"),
    (hard.tariff_bands, ""),
    (hard.ledges, "rotated"),
    (hard.unlike_powers, ""),
    (hard.skewed, "rotated"),
    (hard.penalised, "rotated"),
    (hard.leaning_cone, "rotated"),
    (hard.bowls, "drawn"),
    (hard.hollows, "drawn"),
    (hard.corrugated, "drawn"),
    (hard.egg_crate, "rotated"),
    (hard.collectors, "drawn"),
    (hard.linkage, "drawn"),
)


def replace_budget(problem, budget):
    return lambda seed: replace(problem(seed), budget=budget)
