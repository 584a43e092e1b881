"""The CPU time of a proposal with 300 runs, 20 variables and 8,760 residuals."""

import tempfile
import time
from pathlib import Path

import numpy as np

import rea_sim
from benchmarks.greybox.methods import open_evaluator
from rea_sim.scheduling.design_encoder import DesignEncoder, create_guided_encoder
from rea_sim.search.base import SearchConfig

VARIABLES, RUNS, PROPOSALS = 20, 300, 10
MODEL = f"""
import numpy as np

SHAPES = np.cos(np.outer(np.arange(1, {VARIABLES} + 1), np.arange(8760)) / 300)

def simulate(design):
    x = np.array([design[f"x{{i}}"] for i in range({VARIABLES})])
    return {{"load": np.maximum(3 + (x / (1 + x) + 0.3 * x * np.roll(x, 1)) @ SHAPES, 0)}}
"""


def build_study(directory: Path):
    (directory / "model.py").write_text(MODEL, encoding="utf-8")
    tables = {
        "simulator": {"kind": "python", "function": "model.py:simulate"},
        "variables": {f"x{i}": {"min": 0, "max": 1} for i in range(VARIABLES)},
        "outputs": {"load": {"frequency": "hourly"}},
    }
    rng = np.random.default_rng(1)
    truth = dict(zip(tables["variables"], rng.random(VARIABLES), strict=True))
    load = rea_sim.Study(tables, folder=directory).series(truth)["load"]
    (load * rng.normal(1, 0.05, len(load))).to_csv(directory / "meter.csv", index=False)
    tables["data"] = {"meter": {"file": "meter.csv", "column": "load", "frequency": "hourly"}}
    tables["optimize"] = {"minimize": "cvrmse(load, meter)"}
    return rea_sim.Study(tables, folder=directory)


def main():
    print("| Search | First proposal, s | Median, s | Longest later one, s |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as directory:
        problem = build_study(Path(directory))._problem
        searches = {"grey-box": create_guided_encoder(problem), "plain": DesignEncoder(problem.scoring)}
        with open_evaluator(problem) as evaluate:
            designs = np.random.default_rng(2).random((RUNS, VARIABLES))
            stored = [evaluate(searches["plain"].decode_design(x)) for x in designs]
            for name, coordinates in searches.items():
                stored_outcomes = coordinates.encode_outcomes(stored, charged=False)
                search, seconds = (
                    coordinates.create_search("guided-rea", SearchConfig(100, earlier=stored_outcomes)),
                    [],
                )
                for _ in range(PROPOSALS):
                    start = time.process_time()
                    proposals = search.ask()
                    seconds.append(time.process_time() - start)
                    trial = evaluate(coordinates.decode_design(proposals.x[0]))
                    search.tell(proposals.numbers, coordinates.encode_outcomes([trial], charged=True))
                print(f"| {name} | {seconds[0]:.2f} | {np.median(seconds):.2f} | {max(seconds[1:]):.2f} |")


if __name__ == "__main__":
    main()
