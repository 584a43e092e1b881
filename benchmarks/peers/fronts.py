"""The hypervolume of fronts on pymoo's standard two-objective problems."""

import moocore
import numpy as np

from benchmarks.peers.case import Case

# name: variables, where the problem leaves that open. These are the sizes of the original papers.
PROBLEMS = {"zdt1": 30, "zdt2": 30, "zdt3": 30, "zdt4": 10, "zdt6": 10} | dict.fromkeys(
    ["kursawe", "bnh", "tnk", "osy"]
)
# The reference point of the hypervolume, and the ideal point of the true front.
_CORNERS = {
    "zdt1": ((1.1, 1.1), (0, 0)),
    "zdt2": ((1.1, 1.1), (0, 0)),
    "zdt3": ((0.94, 1.18), (0, -0.773)),
    "zdt4": ((1.1, 1.1), (0, 0)),
    "zdt6": ((1.07, 1.01), (0.281, 0)),
    "kursawe": ((-13.9, 1.2), (-20, -11.63)),
    "bnh": ((150, 55), (0, 4)),
    "tnk": ((1.14, 1.14), (0.042, 0.042)),
    "osy": ((-19, 83), (-274, 4)),
}


def build_problem(name: str, budget: int):
    from pymoo.problems import get_problem

    pymoo_problem = get_problem(name, **({"n_var": PROBLEMS[name]} if PROBLEMS[name] else {}))

    def make_evaluator(key, sign):
        return lambda x: sign * pymoo_problem.evaluate(x, return_values_of=[key])

    limits = make_evaluator("G", -1) if pymoo_problem.n_ieq_constr else None
    return lambda seed: Case(
        make_evaluator("F", 1), pymoo_problem.xl.astype(float), pymoo_problem.xu.astype(float), budget, limits
    )


def compute_hypervolume(name: str, values: np.ndarray, rival: np.ndarray) -> float:
    """Return the hypervolume of ``values`` as a fraction of the box from the ideal to the reference point.

    The reference point is 10 % beyond the true front's ends, or beyond the ``rival`` front's if those are further.
    """
    reference, ideal = np.array(_CORNERS[name], float)
    rival = moocore.filter_dominated(rival[np.isfinite(rival).all(1)])
    reference = np.maximum(reference, ideal + 1.1 * (rival.max(0) - ideal))
    values = values[np.isfinite(values).all(1)]
    return moocore.hypervolume((values - ideal) / (reference - ideal), ref=[1, 1]) if len(values) else 0.0
