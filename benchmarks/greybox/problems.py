"""Benchmark problem types, each of which builds a study for a seed."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import rea_sim


@dataclass(frozen=True)
class Calibration:
    """Unknowns to fit to synthetic data: the model's output at the true values, plus noise."""

    simulator: Callable[[Path], dict]  # writes the model to a directory, and returns the [simulator] table
    unknowns: dict
    outputs: dict
    metered: dict  # by meter, the formula of its simulated series
    frequency: str
    noise: float  # the standard deviation, relative to each value
    mock: bool = False

    def study(self, directory: Path, seed: int):
        """Return the study and the true values, which each seed draws from the inner 80 % of each range."""
        rng = np.random.default_rng(seed)
        truth = {
            name: entry["min"] + rng.uniform(0.1, 0.9) * (entry["max"] - entry["min"])
            for name, entry in self.unknowns.items()
        }
        tables = {"simulator": self.simulator(directory), "variables": self.unknowns, "outputs": self.outputs}
        tables["metrics"] = {f"{name}_simulated": formula for name, formula in self.metered.items()}
        series = rea_sim.Study(tables, folder=directory, mock=self.mock).series(truth)
        readings = series[list(tables["metrics"])].dropna()
        readings *= rng.normal(1, self.noise, readings.shape)
        readings.to_csv(directory / f"meters-{seed}.csv", index=False)
        data = {"file": f"meters-{seed}.csv", "frequency": self.frequency}
        tables["data"] = {f"{name}_read": data | {"column": f"{name}_simulated"} for name in self.metered}
        squares = " + ".join(f"cvrmse({name}_simulated, {name}_read)^2" for name in self.metered)
        tables["metrics"]["error"] = f"sqrt(({squares}) / {len(self.metered)})"
        tables["optimize"] = {"minimize": "error"}
        return rea_sim.Study(tables, folder=directory, mock=self.mock), truth


@dataclass(frozen=True)
class Retrofit:
    """Packages of measures, with the metrics ``life_cycle``, ``first_cost`` and ``energy``."""

    simulator: Callable[[Path], dict]
    tables: dict
    mock: bool = False

    def study(self, directory: Path, minimize):
        optimize = self.tables.get("optimize", {}) | {"minimize": minimize}
        tables = self.tables | {"simulator": self.simulator(directory), "optimize": optimize}
        return rea_sim.Study(tables, folder=directory, mock=self.mock)
