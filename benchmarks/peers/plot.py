"""The convergence plot of docs/developers/peers.md."""

import numpy as np

from benchmarks.peers import suites
from benchmarks.peers.optimisers import GUIDED_REA
from benchmarks.peers.results import Results
from benchmarks.peers.tables import STRONGEST

# Plateaus, asymmetric basins, separate basins and angles. None has a value below 0.
PLOTTED_PROBLEMS = ["rounded valley, rotated", "unlike powers", "penalised, rotated"]
PLOTTED_PROBLEMS += ["egg crate, rotated", "corrugated", "linkage"]
_PEERS = [*STRONGEST, "PyBADS", "NOMAD", "Hooke-Jeeves"]


def plot(results: Results, seeds: int) -> None:
    from matplotlib.figure import Figure

    problems, names = suites.HARD_HELD_OUT, [f"{name} (6, 150)" for name in PLOTTED_PROBLEMS]
    figure = Figure(figsize=(11, 6.2), layout="constrained")
    for axes, name in zip(figure.subplots(2, 3).flat, names, strict=True):
        for optimiser in [GUIDED_REA, *_PEERS]:
            runs = [results.values(optimiser, name, problems[name], seed + 1) for seed in range(seeds)]
            best = np.median(np.minimum.accumulate(runs, axis=1), axis=0)
            style = {"color": "black", "linewidth": 2.2, "zorder": 3} if optimiser == GUIDED_REA else {"linewidth": 1.2}
            axes.semilogy(np.arange(len(best)) + 1, best, label=optimiser, **style)
        axes.set_title(name, fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("Calls", fontsize=10)
    figure.supylabel(f"Best value so far, median of {seeds} seeds", fontsize=10)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=7, frameon=False)
    figure.savefig(path := results.directory / "peers.png", dpi=100)
    print(f"\nThe plot is {path}.")
