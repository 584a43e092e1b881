"""The tables of docs/developers/peers.md, one function each."""

from importlib.util import find_spec

import numpy as np

from benchmarks import paper_functions
from benchmarks.paper_runs import print_table
from benchmarks.peers import buildings, driving, fronts, suites
from benchmarks.peers.optimisers import GUIDED_REA
from benchmarks.peers.results import Results

STRONGEST = ["COBYQA", "DYCORS", "lq-CMA-ES"]
PEERS = [*STRONGEST, "PyBADS", "NOMAD", "Hooke-Jeeves", "Optuna TPE", "CMA-ES", "GA"]
if find_spec("torch"):  # Optuna's GP needs it, and takes minutes for one search
    PEERS.append("Optuna GP")
_TIE_TOLERANCE = 1e-8  # a difference below this is a tie


def _format_cell(value: float, best: bool = False, digits: str = ".4g") -> str:
    text = "" if np.isnan(value) else "none" if np.isinf(value) else format(value, digits)
    return f"**{text}**" if best else text


def _format_row(values, digits=".4g"):
    return [_format_cell(value, value <= np.nanmin(values) + _TIE_TOLERANCE, digits) for value in values]


def _reduce_seed_count(seeds: int) -> int:
    """Return a third of ``seeds``, for the slowest benchmarks."""
    return max(1, seeds // 3)


def paper(results: Results, seeds: int) -> None:
    columns = {300: seeds, 1500: _reduce_seed_count(seeds)}
    rows, reached = [], np.zeros(len(columns), int)
    for name, function in paper_functions.FUNCTIONS.items():
        medians = [results.median(GUIDED_REA, *suites.build_paper_problem(name, b), n) for b, n in columns.items()]
        reached += np.array(medians) <= function.target
        cells = [_format_cell(m, m <= function.target, ".7g" if abs(m) > 600 else ".4g") for m in medians]
        rows.append([name, f"{function.target:.7g}", *cells])
    header = ["", "Table A2", *(f"{budget:,} calls; seeds: {count}" for budget, count in columns.items())]
    print_table("Medians", header, [*rows, ["Reached", "", *reached]])


def _print_peer_comparison(suite: dict, results: Results, seeds: int, peers: list[str]) -> None:
    rows, scores = [], {peer: np.zeros(3, int) for peer in peers}
    for name, problem in suite.items():
        guided_result, *others = (results.median(optimiser, name, problem, seeds) for optimiser in [GUIDED_REA, *peers])
        for peer, peer_result in zip(peers, others, strict=True):
            if not np.isnan(peer_result):
                scores[peer][
                    0
                    if guided_result < peer_result - _TIE_TOLERANCE
                    else 2
                    if guided_result > peer_result + _TIE_TOLERANCE
                    else 1
                ] += 1
        rows.append([name, *_format_row([guided_result, *others])])
    rows.append(["Won, tied, lost", "", *(", ".join(map(str, score)) for score in scores.values())])
    print_table(f"Median of {seeds} seeds", ["Problem (variables, calls)", GUIDED_REA, *peers], rows)


def held_out(results: Results, seeds: int) -> None:
    _print_peer_comparison(suites.HELD_OUT, results, seeds, PEERS)


def hard(results: Results, seeds: int) -> None:
    _print_peer_comparison(suites.HARD_HELD_OUT, results, seeds, PEERS)


def least_squares(results: Results, seeds: int) -> None:
    sums = {name: problem for name, problem in suites.HELD_OUT.items() if problem(1).residuals}
    _print_peer_comparison(sums, results, seeds, ["DFO-LS"])


def related(results: Results, seeds: int) -> None:
    _print_peer_comparison(suites.RELATED, results, seeds, STRONGEST)


def tuning(results: Results, seeds: int) -> None:
    _print_peer_comparison(suites.TUNING | suites.HARD_TUNING, results, seeds, [*STRONGEST, "PyBADS", "Hooke-Jeeves"])


def energyplus(results: Results, seeds: int) -> None:
    reduced_seeds, rows, caught_up = _reduce_seed_count(seeds), [], []
    four = dict.fromkeys([GUIDED_REA, *STRONGEST], seeds) | dict.fromkeys(PEERS[len(STRONGEST) :], reduced_seeds)
    for name, counts in {
        "solar": four,
        "simple": four,
        "detailed": dict.fromkeys([GUIDED_REA, *PEERS[:2]], reduced_seeds),
    }.items():
        problem = buildings.build_problem(name, results.directory / "stores")
        medians = [results.median(o, name, problem, counts[o]) if o in counts else np.nan for o in four]
        cells = [
            f"{cell} ({counts[o]})" if cell else "" for o, cell in zip(four, _format_row(medians, ".2f"), strict=True)
        ]
        rows.append([f"{name} ({problem(1).n}, {problem(1).budget})", *cells])
        if counts is four:
            rea_median = results.median("rea", name, suites.replace_budget(problem, 300), reduced_seeds)
            longer = suites.replace_budget(problem, 60)
            runs = [results.values(GUIDED_REA, f"{name} 60", longer, seed) for seed in range(1, seeds + 1)]
            call_counts = [str(np.argmax(run <= rea_median) + 1) if run.min() <= rea_median else "more" for run in runs]
            reached = ", ".join(f"{run.min():.2f}" for run in runs)
            caught_up.append([name, f"{rea_median:.2f} ({reduced_seeds})", reached, ", ".join(call_counts)])
    print_table("Medians (of so many seeds)", ["Problem (variables, calls)", *four], rows)
    header = ["Problem", "rea, 300 calls", f"{GUIDED_REA}, 60 calls, each seed", "Calls to match the REA"]
    print_table("Against the plain REA", header, caught_up)


def workers(results: Results, seeds: int) -> None:
    small = [problem for problem in (suites.HELD_OUT | suites.RELATED).values() if problem(1).budget <= 120]
    calls = np.array([driving.count_calls_to_serial_result(problem, seeds, 8) for problem in small])
    ratios = calls[:, 1] / calls[:, 0]
    low, middle, high = np.sort(ratios)[[len(ratios) // 4, len(ratios) // 2, len(ratios) * 3 // 4]]
    row = [
        len(ratios),
        f"{middle:.2f}",
        f"{low:.2f} to {high:.2f}",
        np.sum(ratios <= 1.5),
        np.isinf(ratios).sum(),
    ]
    header = ["Problems", "Median ratio", "Quartiles", "At most 1.5", "Not within twice the budget"]
    print_table(f"Calls with 8 workers over calls with 1; {seeds} seeds", header, [row])


def hypervolumes(results: Results, seeds: int) -> None:
    def build_row(name):
        volumes = []
        for seed in range(1, seeds + 1):
            peer_result = results.values("NSGA-II", name, fronts.build_problem(name, 1000), seed)
            guided_result = results.values(GUIDED_REA, name, fronts.build_problem(name, 200), seed)
            volumes.append(
                [fronts.compute_hypervolume(name, values, peer_result) for values in (guided_result, peer_result)]
            )
        medians = np.median(volumes, axis=0)
        return [name.upper(), *(_format_cell(median, median == medians.max(), ".4f") for median in medians)]

    header = ["Problem", f"{GUIDED_REA}, 200 calls", "NSGA-II, 1,000 calls"]
    print_table(f"Median of {seeds} seeds", header, map(build_row, fronts.PROBLEMS))


def speed(results: Results, seeds: int) -> None:
    times = {f"{GUIDED_REA}, {runs:,} runs": driving.measure_proposal_seconds(runs) for runs in (300, 1000, 3000)}
    times["PyBADS, its first 300"] = driving.measure_peer_proposal_seconds("PyBADS", 300)
    if "Optuna GP" in PEERS:
        times["Optuna GP, 300 runs"] = driving.measure_optuna_proposal_seconds(300)
    print_table("Processor time of a proposal", list(times), [[f"{1000 * t:.0f} ms" for t in times.values()]])
