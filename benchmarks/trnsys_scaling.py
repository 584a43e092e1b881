"""Time and memory to read 10 MB and 100 MB of Type 25 output, beside NumPy's loadtxt.

python -m benchmarks.trnsys_scaling
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from benchmarks.paper_runs import print_table
from rea_sim.mock.printer import format_table
from rea_sim.simulators.trnsys.deck.schedule import Schedule
from rea_sim.simulators.trnsys.deck.statements import Period
from rea_sim.simulators.trnsys.outputs.table import read_table
from rea_sim.simulators.trnsys.outputs.timing import compute_row_intervals

COLUMNS, ROW_BYTES, STEP = 10, 288, 1 / 30


def read_with_rea_sim(path, stop):
    table = read_table(path.name, path.read_bytes())
    return table.rows[compute_row_intervals(table, Period(0, stop, STEP), Schedule()).first_index :, 1:].sum()


def read_with_loadtxt(path, stop):
    return np.loadtxt(path, skiprows=2)[:, 1:].sum()


def measure_read_seconds(read, path, stop, total):
    times = []
    for _ in range(3):
        start = time.process_time()
        np.testing.assert_allclose(read(path, stop), total, rtol=1e-9)
        times.append(time.process_time() - start)
    return min(times)


def build_row(megabytes):
    values = np.random.default_rng(1).random((COLUMNS, megabytes * 1_000_000 // ROW_BYTES))
    times = np.arange(values.shape[1]) * STEP
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "steps.out")
        path.write_bytes(format_table([f"Q{i}" for i in range(COLUMNS)], times, list(values)))
        elapsed, peer = (
            measure_read_seconds(read, path, times[-1], values[:, 1:].sum())
            for read in (read_with_rea_sim, read_with_loadtxt)
        )
        tracemalloc.start()
        read_with_rea_sim(path, times[-1])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return f"{megabytes} MB", f"{elapsed:.2f} s", f"{elapsed / peer:.1f} times", f"{peak / 1e6:.0f} MB"


if __name__ == "__main__":
    print_table("Best of 3", ["File", "Processor time", "Against loadtxt", "Peak memory"], map(build_row, (10, 100)))
