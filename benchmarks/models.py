"""Check on unedited third-party models that `init`, `check` and `eval` match a direct EnergyPlus run.

    python -m benchmarks.models DIRECTORY [--match PATTERN]... [--optimise CALLS]

With --optimise, each generated study is also run, and its best design is exported and simulated directly.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from rea_sim.simulators.energyplus import installation

TOLERANCE = 1e-9


def run_rea_sim(*arguments):
    command = [sys.executable, "-c", "from rea_sim.cli import main; main()", *map(str, arguments)]
    process = subprocess.run(command, capture_output=True, encoding="utf-8")
    if process.returncode:
        raise RuntimeError(f"rea-sim {arguments[0]}: {process.stderr.strip()}")
    return process.stdout


def run_engine_directly(model, weather, meters, directory, annual):
    """Return each meter's kWh over the run periods, from the MTR file, which rea-sim never reads."""
    directory.mkdir()
    text = model.read_bytes() + b"".join(f"\nOutput:Meter,{meter},RunPeriod;".encode() for meter in meters)
    (directory / "model.idf").write_bytes(text)
    command = [installation.find_installation().executable, "-w", weather, "-x", *["-a"] * annual, "model.idf"]
    subprocess.run(command, cwd=directory, capture_output=True, check=True)
    rows = [line.split(",") for line in (directory / "eplusout.mtr").read_text(encoding="latin-1").splitlines()]
    codes = {row[2].partition(" [")[0]: row[0] for row in rows if len(row) > 2 and "!RunPeriod" in row[2]}
    periods = 1 if annual else len(re.findall(rb"(?im)^\s*RunPeriod\s*,", text))
    reports = {meter: [row[1] for row in rows if row[0] == codes[meter] and "!" not in row[2]] for meter in meters}
    return {meter: sum(map(float, values[-periods:])) / 3.6e6 for meter, values in reports.items()}


def compare_model(model, directory, calls):
    """Yield the name, energy and maximum relative meter difference of each design."""
    study = directory / "study.toml"
    run_rea_sim("init", model, directory)
    run_rea_sim("check", study)
    tables = tomllib.loads(study.read_text(encoding="utf-8"))
    meters = {output["meter"]: f"{name}_kwh" for name, output in tables["outputs"].items()}
    weather = directory / tables["simulator"]["weather"]
    designs = {"baseline": (json.loads(run_rea_sim("eval", study, "--json")), model)}
    if calls:
        best = json.loads(run_rea_sim("run", study, "--budget", calls, "--json"))["best"]
        run_rea_sim("export", study, directory / "best.idf", "--model")
        designs["best"] = (best, directory / "best.idf")
    for name, (design, source) in designs.items():
        annual = source == model and tables["simulator"].get("annual", False)
        expected = run_engine_directly(source, weather, meters, directory / f"{name} by hand", annual)
        actual = design["metrics"]
        worst = max(abs(actual[metric] - expected[meter]) / max(expected[meter], 1) for meter, metric in meters.items())
        yield name, len(meters), actual["energy"], worst


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--match", action="append", help="a part of the names of the models to take")
    parser.add_argument("--optimise", type=int, default=0, metavar="CALLS")
    options = parser.parse_args()
    models = sorted(options.directory.rglob("*.idf"))
    models = [model for model in models if any(part in model.name for part in options.match or [""])]
    print("| Model | Design | Meters | kWh | Largest relative difference |\n|---|---|---|---|---|")
    agreed = bool(models)
    for model in models:
        with tempfile.TemporaryDirectory() as scratch:
            try:
                for name, count, energy, worst in compare_model(model, Path(scratch, "Büro 1"), options.optimise):
                    print(f"| {model.stem} | {name} | {count} | {energy:.1f} | {worst:.0e} |", flush=True)
                    agreed &= worst <= TOLERANCE
            except (RuntimeError, subprocess.CalledProcessError) as error:
                print(f"| {model.stem} | {error} |", flush=True)
                agreed = False
    sys.exit(not agreed)


if __name__ == "__main__":
    main()
