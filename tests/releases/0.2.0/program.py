"""A user's program, written for release 0.2.0. It prints its results as JSON.

answers.json and store/ are what that release made of it. Changing a byte of the studies or their models
voids the test.
"""

import json
import sys

import rea_sim

options = {"store": sys.argv[1], "offline": "--offline" in sys.argv}
found, calls = {}, 0

for name in ("scenarios", "calibration"):
    result = rea_sim.Study.load(f"{name}.toml", **options).run(workers=1)
    calls += result.simulator_calls
    found[f"guided {name}"] = [[trial.variables, dict(trial.metrics)] for trial in result.designs]
    found[name] = dict(result.baseline.metrics)
frame = rea_sim.Study.load("retrofit.toml", **options).sweep(lhs=2, workers=1)
calls += frame.attrs["simulator_calls"]
found["retrofit"] = frame[["layer", "lighting", "saving", "coldest", "area"]].to_numpy().tolist()
print(json.dumps({"calls": calls, "found": found}, indent=1))
