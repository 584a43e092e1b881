"""Each optimiser, configured as its documentation advises. One that stops early restarts at another point."""

import contextlib
import itertools
import warnings

import numpy as np

from benchmarks.peers.case import TOLERANCE, BudgetExhausted, Case, Counter


def _make_rea_sim_runner(algorithm):
    def run_search(counter, seed):
        from rea_sim.search.in_memory import minimize

        case = counter.case
        minimize(
            counter.objective,
            list(zip(case.lower, case.upper, strict=True)),
            case.inequalities and counter.inequalities,
            case.equalities and counter.equalities,
            case.whole,
            algorithm,
            case.budget,
            seed,
            tolerance=TOLERANCE,
        )

    return run_search


def _wrap_in_unit_cube(case, function):
    return lambda unit: function(case.lower + np.asarray(unit) * (case.upper - case.lower))


def _generate_start_points(case, seed):
    """Yield start points in the unit cube: first near the centre, then anywhere."""
    rng = np.random.default_rng(seed)
    yield rng.uniform(0.4, 0.6, case.n)
    while True:
        yield rng.random(case.n)


def run_cobyqa(counter, seed):
    """Run COBYQA from near the centre, in scaled variables, with an initial radius of 20 % of each range."""
    from scipy.optimize import Bounds, NonlinearConstraint, minimize

    case, constraints = counter.case, []
    if case.inequalities:
        constraints.append(NonlinearConstraint(_wrap_in_unit_cube(case, counter.inequalities), 1e-8, np.inf))
    if case.equalities:
        constraints.append(NonlinearConstraint(_wrap_in_unit_cube(case, counter.equalities), 0, 0))
    for start in _generate_start_points(case, seed):
        minimize(
            _wrap_in_unit_cube(case, counter.objective),
            start,
            method="COBYQA",
            bounds=Bounds(np.zeros(case.n), np.ones(case.n)),
            constraints=constraints,
            options={"initial_tr_radius": 0.2, "final_tr_radius": 1e-8},
        )


def _make_cma_runner(surrogate):
    def run_search(counter, seed):
        import cma

        case, rng = counter.case, np.random.default_rng(seed)
        # cma's handling of integers needs them in their own units. The rest run from 0 to 1.
        widths = np.where(case.integers, case.upper - case.lower, 1)

        def wrap_scaled(function):
            return lambda x: _wrap_in_unit_cube(case, function)(x / widths)

        while True:
            fitness, callback = wrap_scaled(counter.finite), None
            if case.constrained:
                fitness = cma.ConstrainedFitnessAL(fitness, wrap_scaled(counter.excesses), logging=0)
                callback = fitness.update
            options = {"bounds": [0, 1], "seed": int(rng.integers(1, 2**31)), "verbose": -9, "verb_log": 0}
            if case.integers.any():
                is_integer = np.flatnonzero(case.integers).tolist()
                options |= {"bounds": [0, widths.tolist()], "CMA_stds": widths, "integer_variables": is_integer}
            minimise = cma.fmin_lq_surr2 if surrogate else cma.fmin2
            minimise(fitness, widths * rng.uniform(0.4, 0.6, case.n), 0.25, options, callback=callback)

    return run_search


def run_dycors(counter, seed):
    """Run DYCORS with a cubic RBF and a linear tail, after a symmetric Latin hypercube of 2 (n + 1) points."""
    from poap.controller import SerialController
    from pySOT.experimental_design import SymmetricLatinHypercube
    from pySOT.optimization_problems import OptimizationProblem
    from pySOT.strategy import DYCORSStrategy
    from pySOT.surrogate import CubicKernel, LinearTail, RBFInterpolant

    case, problem = counter.case, OptimizationProblem()
    problem.dim, problem.lb, problem.ub = case.n, case.lower, case.upper
    problem.int_var, problem.cont_var = np.flatnonzero(case.integers), np.flatnonzero(~case.integers)
    np.random.seed(seed)  # pySOT draws from NumPy's global generator
    while len(counter.values) < case.budget:
        controller = SerialController(counter.finite)
        controller.strategy = DYCORSStrategy(
            max_evals=max(case.budget - len(counter.values), 2 * case.n + 3),
            opt_prob=problem,
            exp_design=SymmetricLatinHypercube(case.n, 2 * (case.n + 1)),
            surrogate=RBFInterpolant(case.n, case.lower, case.upper, kernel=CubicKernel(), tail=LinearTail(case.n)),
            asynchronous=True,
        )
        controller.run()


def create_optuna_study(sampler, seed, constrained=False):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    options = {"seed": seed}
    if constrained:
        options["constraints_func"] = lambda trial: trial.user_attrs["excesses"]
    if sampler == "gp":
        return optuna.create_study(sampler=optuna.samplers.GPSampler(deterministic_objective=True, **options))
    return optuna.create_study(sampler=optuna.samplers.TPESampler(multivariate=True, **options))


def _make_optuna_runner(sampler):
    def run_search(counter, seed):
        case = counter.case

        def evaluate_objective(trial):
            x = [
                trial.suggest_int(f"x{i}", int(low), int(high))
                if is_integer
                else trial.suggest_float(f"x{i}", low, high)
                for i, (low, high, is_integer) in enumerate(zip(case.lower, case.upper, case.integers, strict=True))
            ]
            trial.set_user_attr("excesses", counter.excesses(x).tolist())
            return counter.finite(x)

        create_optuna_study(sampler, seed, case.constrained).optimize(evaluate_objective, n_trials=2 * case.budget)

    return run_search


def _build_pymoo_problem(counter, typed=False):
    """Build a pymoo problem. If ``typed``, each variable is declared as integer or real, and a design is a dict."""
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.core.variable import Integer, Real

    case = counter.case

    class Problem(ElementwiseProblem):
        def _evaluate(self, x, out):
            x = [x[f"x{i}"] for i in range(case.n)] if typed else x
            out["F"] = counter.finite(x)
            if case.constrained:
                out["G"] = counter.excesses(x)

    trial = Counter(case)  # not counted: it only gives the number of objectives and constraints
    sizes = {"n_obj": np.size(trial.objective(case.lower))}
    sizes["n_ieq_constr"] = len(trial.excesses(case.lower))
    if not typed:
        return Problem(n_var=case.n, xl=case.lower, xu=case.upper, **sizes)
    variables = {
        f"x{i}": Integer(bounds=(int(low), int(high))) if is_integer else Real(bounds=(low, high))
        for i, (low, high, is_integer) in enumerate(zip(case.lower, case.upper, case.integers, strict=True))
    }
    return Problem(vars=variables, **sizes)


def _run_pymoo(problem, algorithm, budget, seed):
    from pymoo.optimize import minimize

    minimize(problem, algorithm, ("n_eval", budget), seed=seed, copy_algorithm=False)


def run_ga(counter, seed):
    """Run pymoo's GA with a reduced population: the default of 100 would leave few generations or none."""
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.mixed import MixedVariableGA

    case = counter.case
    typed = case.integers.any()
    algorithm = (MixedVariableGA if typed else GA)(pop_size=int(np.clip(case.budget // 8, 10, 20)))
    _run_pymoo(_build_pymoo_problem(counter, typed), algorithm, 100 * case.budget, seed)


def run_nsga2(counter, seed):
    from pymoo.algorithms.moo.nsga2 import NSGA2

    _run_pymoo(_build_pymoo_problem(counter), NSGA2(pop_size=40), 100 * counter.case.budget, seed)


def run_hooke_jeeves(counter, seed):
    """Run Hooke-Jeeves with pymoo's initial step of 25 % of each range."""
    from pymoo.algorithms.soo.nonconvex.pattern import PatternSearch

    case, problem = counter.case, _build_pymoo_problem(counter)
    for start in _generate_start_points(case, seed):
        algorithm = PatternSearch(x0=case.lower + start * (case.upper - case.lower))
        _run_pymoo(problem, algorithm, 3 * case.budget, seed)


def run_bads(counter, seed):
    """Run BADS with a deterministic objective. The plausible box is the inner 80 % of each range."""
    from pybads import BADS

    case = counter.case
    box = [np.full(case.n, bound) for bound in (0.0, 1.0, 0.1, 0.9)]
    for attempt, start in enumerate(_generate_start_points(case, seed)):
        options = {"display": "off", "uncertainty_handling": False, "random_seed": 1000 * seed + attempt}
        BADS(_wrap_in_unit_cube(case, counter.finite), start, *box, options=options).optimize()


def run_nomad(counter, seed):
    """Run NOMAD with its defaults, native integers, and the progressive barrier for constraints."""
    import PyNomad

    case = counter.case
    constraints = len(Counter(case).excesses(case.lower))

    def evaluate_point(point):
        x = [point.get_coord(i) for i in range(case.n)]
        try:
            outputs = [counter.objective(x), *counter.excesses(x)]
        except BudgetExhausted:  # an exception cannot pass through NOMAD
            return 0
        point.setBBO(" ".join(map(str, outputs)).encode())
        return int(np.isfinite(outputs).all())

    for start in itertools.islice(_generate_start_points(case, seed), case.budget):
        if len(counter.values) == case.budget:
            return
        x = case.lower + start * (case.upper - case.lower)
        settings = [
            f"BB_INPUT_TYPE ({' '.join('I' if is_integer else 'R' for is_integer in case.integers)})",
            "BB_OUTPUT_TYPE OBJ" + " PB" * constraints,
            f"MAX_BB_EVAL {case.budget - len(counter.values)}",
            f"SEED {seed}",
            "DISPLAY_DEGREE 0",
        ]
        x = np.where(case.integers, np.rint(x), x)
        PyNomad.optimize(evaluate_point, x.tolist(), case.lower.tolist(), case.upper.tolist(), settings)


def run_dfo_ls(counter, seed):
    """Run DFO-LS on the residuals, in scaled variables, with its initial radius of 10 % of each range."""
    import dfols

    case = counter.case
    np.random.seed(seed)  # DFO-LS draws from NumPy's global generator
    for start in _generate_start_points(case, seed):
        bounds = np.zeros(case.n), np.ones(case.n)
        dfols.solve(_wrap_in_unit_cube(case, counter.residuals), start, bounds=bounds, rhobeg=0.1, do_logging=False)


GUIDED_REA = "guided-rea"
OPTIMISERS = {
    GUIDED_REA: _make_rea_sim_runner(GUIDED_REA),
    "COBYQA": run_cobyqa,
    "lq-CMA-ES": _make_cma_runner(surrogate=True),
    "DYCORS": run_dycors,
    "Optuna GP": _make_optuna_runner("gp"),
    "Optuna TPE": _make_optuna_runner("tpe"),
    "CMA-ES": _make_cma_runner(surrogate=False),
    "GA": run_ga,
    "PyBADS": run_bads,
    "NOMAD": run_nomad,
    "Hooke-Jeeves": run_hooke_jeeves,
    "DFO-LS": run_dfo_ls,
    "rea": _make_rea_sim_runner("rea"),
    "NSGA-II": run_nsga2,
}


def run_optimiser(optimiser: str, case: Case, seed: int) -> list | None:
    """Return the value of each call, or None if ``optimiser`` does not support ``case``."""
    if optimiser in ("DYCORS", "PyBADS", "DFO-LS") and case.constrained:
        return None
    if optimiser == "DFO-LS" and case.residuals is None:
        return None
    counter = Counter(case)
    with contextlib.suppress(BudgetExhausted), warnings.catch_warnings(action="ignore"):
        OPTIMISERS[optimiser](counter, seed)
    return counter.values
