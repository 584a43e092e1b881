"""A year of the solar system on the mock beside one on EnergyPlus, each as a whole process.

python -m benchmarks.mock_speed
"""

import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.paper_runs import print_table
from rea_sim.io import shipped_files
from rea_sim.problem.options import LoadOptions
from rea_sim.problem.problem import Problem
from rea_sim.simulators.energyplus import installation
from rea_sim.simulators.mocking import adapter

REPEATS = 9


def prepare_command(example, directory):
    """Write the baseline files of ``example`` to a directory, and return the command that runs them."""
    mock = example == "solar-trnsys"
    study = shipped_files.ROOT / "examples" / example / "study.toml"
    loaded = Problem(LoadOptions.from_source(study, None, directory / "store", None, mock, False))
    values = loaded.get_model_values(loaded.definition.default_design)
    bundle = loaded.models.get_simulator(values).render_inputs(values)
    bundle.write_files(directory)
    if mock:
        return [*adapter.COMMAND, bundle.model, *bundle.arguments]
    return [installation.find_installation().executable, *bundle.arguments, bundle.model]


def measure_seconds(command, directory):
    """Return the wall-clock time and CPU time of ``command``. Windows does not report the CPU time."""
    started, before = time.perf_counter(), os.times()
    subprocess.run(command, cwd=directory, check=True, capture_output=True)
    return time.perf_counter() - started, sum(os.times()[2:4]) - sum(before[2:4])


def main():
    with tempfile.TemporaryDirectory() as scratch:
        directories = {name: Path(scratch, name) for name in ("solar-trnsys", "solar-energyplus")}
        commands = {directory: prepare_command(name, directory) for name, directory in directories.items()}
        rounds = [
            [measure_seconds(command, directory) for directory, command in commands.items()] for _ in range(REPEATS)
        ]
    rows = []
    for index, clock in enumerate(("Wall clock", "Processor")):
        mock, real = (statistics.median(both[which][index] for both in rounds) for which in (0, 1))
        rows.append([clock, f"{mock:.2f} s", f"{real:.2f} s", f"{mock / real:.2f}" if real else "-"])
    print_table(f"Median of {REPEATS}, by turns", ["Time", "Mock", "EnergyPlus", "Ratio (target 0.5)"], rows)


if __name__ == "__main__":
    main()
