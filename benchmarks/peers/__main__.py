"""Compare guided-rea with other optimisers at equal calls. First: pip install -r benchmarks/requirements.txt"""

import argparse
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.peers import plot, tables
from benchmarks.peers.results import Results

PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (
        tables.held_out,
        tables.hard,
        tables.least_squares,
        tables.related,
        plot.plot,
        tables.paper,
        tables.energyplus,
        tables.workers,
        tables.hypervolumes,
        tables.speed,
        tables.tuning,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(PARTS), default=list(PARTS))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--directory", type=Path, default=Path("build", "peers"), help="keeps each search's result")
    given = parser.parse_args()
    for unknown in set(given.parts) - set(PARTS):
        parser.error(f"there is no part {unknown}")
    with threadpool_limits(1):
        for name in given.parts:
            PARTS[name](Results(given.directory), given.seeds)
