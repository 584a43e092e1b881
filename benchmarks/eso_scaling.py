"""Time and memory to read 10 MB and 100 MB of EnergyPlus output, beside a bare loop that parses each value.

python -m benchmarks.eso_scaling
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from rea_sim.series import Timeline
from rea_sim.simulators.energyplus.model.document import ModelEditor
from rea_sim.simulators.energyplus.model.idf import Idf
from rea_sim.simulators.energyplus.outputs import eso_series
from rea_sim.simulators.energyplus.outputs.output import Output

ZONES = 10
OUTPUTS = {"heat": Output(variable="Heat", key="*", frequency="timestep")}


def write_eso(path, megabytes):
    """Write whole days of 6 time steps per hour, in which the study reads every value."""
    values = np.random.default_rng(1).random((144, ZONES)) * 1e6
    rows = ["".join(f"{7 + zone},{value}\n" for zone, value in enumerate(row)) for row in values]
    year = Timeline.build_regular(365, 24)
    with path.open("w", encoding="ascii") as file:
        file.writelines(f"{7 + zone},1,ZONE {zone},Heat [J] !TimeStep\n" for zone in range(ZONES))
        file.write("End of Data Dictionary\n1,YEARS,0,0,0,0\n")
        day = 0
        while file.tell() < megabytes * 1e6:
            date = f"{day + 1},{year.month[day % 365]},{year.day[day % 365]},0"
            for step, row in enumerate(rows):
                hour, sixth = divmod(step, 6)
                file.write(f"2,{date},{hour + 1},{sixth * 10}.00,{sixth * 10 + 10}.00,Monday\n{row}")
            day += 1
        file.write("End of Data\n")
    return day * values.sum()


def read_with_plain_loop(directory):
    with (directory / "eplusout.eso").open("rb") as file:
        return sum(float(line.split(b",")[1]) for line in file if line.count(b",") == 1)


def read_with_rea_sim(directory):
    return (
        eso_series.read_outputs(directory, OUTPUTS, ModelEditor(Idf("", "")))
        .output_values[OUTPUTS["heat"].source]
        .values.sum()
    )


def measure_read_seconds(read, directory, total):
    times = []
    for _ in range(3):
        start = time.process_time()
        np.testing.assert_allclose(read(directory), total, rtol=1e-9)
        times.append(time.process_time() - start)
    return min(times)


def main():
    print("| File | Processor time | Against the bare loop | Peak memory |\n|---|---|---|---|")
    for megabytes in (10, 100):
        with tempfile.TemporaryDirectory() as scratch:
            directory = Path(scratch)
            total = write_eso(directory / "eplusout.eso", megabytes)
            elapsed, peer = (
                measure_read_seconds(read_with_rea_sim, directory, total),
                measure_read_seconds(read_with_plain_loop, directory, total),
            )
            tracemalloc.start()
            read_with_rea_sim(directory)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        print(f"| {megabytes} MB | {elapsed:.2f} s | {elapsed / peer:.1f} times | {peak / 1e6:.0f} MB |")


if __name__ == "__main__":
    main()
