"""Problems whose every call is a year on real EnergyPlus: the solar study and the two offices."""

import tomllib
from pathlib import Path

import numpy as np

import rea_sim
from benchmarks import offices
from benchmarks.peers.case import Case
from rea_sim.io.shipped_files import ROOT

CALLS_PER_VARIABLE = 10


def build_problem(name: str, directory: Path):
    """Build the problem ``name``: solar, simple or detailed. Steps are dropped, because most peers lack them."""
    solar = ROOT / "examples" / "solar-energyplus" / "study.toml"
    path = solar if name == "solar" else offices.write_study(name, directory)
    tables = tomllib.loads(path.read_text(encoding="utf-8"))
    variables, goal = tables["variables"], tables["optimize"]
    for variable in variables.values():
        variable.pop("step", None)
    study = rea_sim.Study(tables, folder=path.parent, store=directory / name)
    sign, metric = (-1, goal["maximize"]) if "maximize" in goal else (1, goal["minimize"])

    def evaluate_objective(x):
        try:
            return sign * study.evaluate(dict(zip(variables, x.tolist(), strict=True))).metrics[metric]
        except rea_sim.SimulationError:
            return np.nan

    lower, upper = np.array([(v["min"], v["max"]) for v in variables.values()], float).T
    return lambda seed: Case(evaluate_objective, lower, upper, CALLS_PER_VARIABLE * len(lower))
