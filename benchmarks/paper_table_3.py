"""Table 3: the duct examples.

The searches call the example's model in memory, which is a thousand times quicker than a stored run. The
study file itself then scores the best design of each, and decides whether it is feasible.
"""

import statistics
import sys
import tomllib
from importlib import import_module
from pathlib import Path

import numpy as np

import rea_sim
from benchmarks.paper_runs import print_table, run_search
from rea_sim.io.shipped_files import ROOT
from rea_sim.search.base import SearchConfig, SearchProblem, Space

sys.path.append(str(ROOT / "templates" / "duct"))
duct = import_module("duct")

RUNS = 10
EVALUATIONS = 1801
STUDY = ROOT / "examples" / "duct" / "study.toml"
# From github.com/c-park/duct_design, commit eded6ba: sizes in cm, and the loss of each section in Pa.
LISTED_SIZES = {"w1": 23.85, "d2": 16.54, "d4": 22.01, "d5": 43.74}
LISTED_LOSSES = [189.2, 190.3, 47.0, 236.7, 164.8]


class DuctExample:
    """The vectorised problem of a duct study."""

    def __init__(self, directory: Path) -> None:
        tables = tomllib.loads((directory / "study.toml").read_text(encoding="utf-8"))
        self.names = list(tables["variables"])
        self.settings = tables["optimize"]
        self._given = {k: v["value"] if isinstance(v, dict) else v for k, v in tables["parameters"].items()}
        self._network = duct.read_network(directory / "sections.csv", directory / "modes.csv")
        balances = [entry for entry in self.settings["constraints"] if isinstance(entry, dict)]
        self._balances = [entry["formula"].split()[0] for entry in balances]
        lower, upper = np.array([(v["min"], v["max"]) for v in tables["variables"].values()], dtype=float).T
        space = Space(lower, upper, np.ones(lower.size), np.zeros(lower.size, dtype=bool))
        self.problem = SearchProblem(space, 1, 3, np.array([entry["tolerance"] for entry in balances], dtype=float))

    def solve(self, sizes: dict) -> dict:
        return duct.solve(self._network, sizes | {name: self._given[name] for name in duct.AIR})

    def evaluate(self, x: np.ndarray) -> tuple[np.ndarray, ...]:
        fixed_sizes, solved = self._given, self.solve(dict(zip(self.names, x.T, strict=True)))
        rate = (
            fixed_sizes["demand_charge"] + solved["energy_price"] * solved["time_share"] * fixed_sizes["operating_time"]
        )
        e_p = solved["air_power"] @ rate / (fixed_sizes["fan_efficiency"] * fixed_sizes["motor_efficiency"])
        slow, fast = fixed_sizes["v_min"] - solved["lowest_velocity"], solved["highest_velocity"] - fixed_sizes["v_max"]
        return (
            e_p * fixed_sizes["PWEF"] + fixed_sizes["duct_price"] * solved["sheet_area"],
            -np.column_stack([np.maximum(part, 0).sum(axis=1) for part in (slow, fast, solved["widening"])]),
            np.column_stack([solved[name] for name in self._balances]),
        )


def compute_five_section_losses() -> np.ndarray:
    return DuctExample(ROOT / "examples" / "duct-5").solve(LISTED_SIZES)["section_loss"]


def _run_searches(study: rea_sim.Study, runs: int):
    """Yield a label, the evaluations per run, and the best design of each run that found a feasible one."""
    example = DuctExample(STUDY.parent)
    shipped = {name: example.settings[name] for name in ("a2", "a3")}
    for label, algorithm, budget, cache, settings in [
        ("REA, as the example sets it", "rea", EVALUATIONS, True, shipped),
        ("REA, repeats counted", "rea", EVALUATIONS, False, shipped),
        ("REA, default a2 and a3", "rea", EVALUATIONS, True, {}),
        ("SGA", "sga", EVALUATIONS, False, {}),
        ("SGA", "sga", 100 * EVALUATIONS, False, {}),
        ("REA, population 100", "rea", 100 * EVALUATIONS, False, shipped | {"population": 100}),
    ]:
        plans = (SearchConfig(budget, seed + 1, **settings) for seed in range(runs))
        search_results = (
            run_search(algorithm, example.problem, plan, example.evaluate, cache=cache).x for plan in plans
        )
        designs = [dict(zip(example.names, x.tolist(), strict=True)) for x in search_results if x is not None]
        yield label, budget, list(map(study.evaluate, designs))


def main(directory: Path, runs: int | None) -> None:
    losses, runs = compute_five_section_losses(), runs or RUNS
    print_table(
        "Five sections: loss in Pa at the listed sizes",
        ["Section", *map(str, range(1, 6))],
        [["Listed", *LISTED_LOSSES], ["Ours", *(f"{loss:.1f}" for loss in losses)]],
    )
    search_results = [
        (label, evaluations, sorted((d.metrics for d in designs if d.feasible), key=lambda m: m["cost"]))
        for label, evaluations, designs in _run_searches(rea_sim.Study.load(STUDY, store=directory / "duct"), runs)
    ]
    lowest = min(metrics[0]["cost"] for _, _, metrics in search_results if metrics)
    rows = [
        ["Paper: GA of Asiedu et al.", "4,688,000", "", "11,618", "8,575", "3,043", "", ""],
        ["Paper: REA", "1,801", "", "11,467", "8,531", "2,936", "", ""],
    ]
    for label, evaluations, metrics in search_results:
        figures = [""] * 5
        if metrics:
            costs = [metrics[0][name] for name in ("cost", "material_cost", "energy_cost")]
            median = statistics.median(entry["cost"] for entry in metrics)
            figures = [*(f"{cost:,.0f}" for cost in (*costs, median)), f"{costs[0] / lowest - 1:.2%}"]
        rows.append([label, f"{evaluations:,}", f"{len(metrics)} of {runs}", *figures])
    print_table(
        f"Table 3: 19 sections, {runs} runs",
        ["", "Evaluations", "Feasible", "Best, $", "Material", "Energy", "Median, $", "Best above lowest"],
        rows,
    )
