"""Check that the searches propose the same seeded designs as at another commit.

    python -m benchmarks.compare_proposals REVISION

Run it before and after a refactoring. Both sides run on this machine, because rounding differs between
machines. It exits with status 1 if any search differs.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
MODEL = """
import json, math, os

def simulate(design):
    with open(os.environ["PROPOSAL_LOG"], "a", encoding="utf-8") as log:
        log.write(json.dumps(design, sort_keys=True) + "\\n")
    loss = design.get("cold", 1) * (1 + math.sin(3 * design["x"]) / 4) / (0.3 + design["x"] * design["n"])
    return {"heat": [loss + design["y"] ** 2 * month / 12 for month in range(12)]}
"""
STUDY = {
    "simulator": {"kind": "python", "function": "model.py:simulate"},
    "variables": {
        "x": {"min": 0, "max": 2},
        "y": {"min": -1, "max": 2},
        "n": {"min": 1, "max": 4, "type": "int"},
    },
    "outputs": {"heat": {"frequency": "monthly"}},
    "metrics": {"energy": "sum(heat)", "capital": "2 * x + n / 2 - y", "cost": "energy + capital"},
}
STUDY_TABLES = {
    "rea": {"optimize": {"minimize": "cost", "algorithm": "rea"}},
    "sga": {"optimize": {"minimize": "cost", "algorithm": "sga"}},
    "grey-box": {"optimize": {"minimize": "cost", "constraints": ["max(heat) <= 0.6"]}},
    "Pareto front": {"optimize": {"minimize": ["energy", "capital"]}},
    "scenarios": {
        "uncertain": {"cold": {"choices": [0.8, 1, 1.3]}},
        "optimize": {"minimize": "mean(cost, over = 'scenarios')"},
    },
    "calibration": {
        "data": {"gas": {"file": "gas.csv", "column": "kWh", "frequency": "monthly"}},
        "calibrate": {"match": {"gas": "heat"}},
    },
}
BUDGET = 30


def record_proposals():
    """Return the simulated designs of each search, using the rea_sim on sys.path in the current directory."""
    import rea_sim

    Path("model.py").write_text(MODEL, "utf-8")
    Path("gas.csv").write_text("kWh\n" + "".join(f"{0.5 + month / 30}\n" for month in range(12)), "utf-8")
    proposals = {"black-box": []}

    def evaluate_objective(x):
        proposals["black-box"].append(x.tolist())
        return (x[0] - 1) ** 2 + 10 * (x[1] - x[0] ** 2) ** 2 + abs(x[2])

    rea_sim.minimize(evaluate_objective, bounds=[(-2, 2)] * 3, budget=2 * BUDGET)
    for name, tables in STUDY_TABLES.items():
        log = Path(f"{name}.log").resolve()
        os.environ["PROPOSAL_LOG"] = str(log)
        rea_sim.Study(STUDY | tables, store=f"{name} store").run(BUDGET, workers=1)
        proposals[name] = log.read_text("utf-8").splitlines()
    return proposals


def run_recorder(source_directory):
    """Return the result of ``record_proposals`` for the package in ``source_directory``."""
    with tempfile.TemporaryDirectory() as directory:
        environment = os.environ | {"PYTHONPATH": str(source_directory)}
        command = [sys.executable, "-P", __file__, "--record"]
        return json.loads(subprocess.check_output(command, cwd=directory, env=environment))


def main(revision):
    with tempfile.TemporaryDirectory() as directory:
        archive = subprocess.check_output(["git", "archive", revision, "rea_sim"], cwd=CHECKOUT)
        subprocess.run(["tar", "-x", "-C", directory], input=archive, check=True)
        expected = run_recorder(directory)
    actual = run_recorder(CHECKOUT)
    for name, designs in expected.items():
        print(f"{name}: {len(designs)} proposals, {'equal' if actual[name] == designs else 'DIFFERENT'}")
    return int(actual != expected)


if __name__ == "__main__":
    if sys.argv[1:] == ["--record"]:
        print(json.dumps(record_proposals()))
    else:
        sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
