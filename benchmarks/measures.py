"""All measures at once on the DOE reference buildings, checked against EnergyPlus's own tables.

    python -m benchmarks.measures [PATTERN] [--time-only]

Each building is run for 1 January as it is saved, and again with the measures. reference_buildings.py says
where the buildings come from.
"""

import argparse
import gc
import re
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks import envelope_tables
from benchmarks.envelope_tables import Tables
from benchmarks.reference_buildings import Building, find_buildings
from rea_sim.errors import StudyError
from rea_sim.simulators.base import RunFailure, Setup
from rea_sim.simulators.edits import FieldEdit
from rea_sim.simulators.energyplus import KIND
from rea_sim.simulators.energyplus.simulator import EnergyPlus
from rea_sim.simulators.process.launch import Launcher

DESIGN = {"ratio": 0.3, "depth": 0.6, "added": 0.07, "u": 1.4, "lighting": 0.7, "lamp": 500.0}
CONDUCTIVITY = 0.035
FILES = {
    "tables.idf": envelope_tables.REQUESTS,
    "lamp.idf": "Schedule:Constant, Lamp on, , 1;\nExterior:Lights, New lamp, Lamp on, %lamp%;\n",
    "edits.py": """\
def fins(idf, design):
    for window in idf.idfobjects["FenestrationSurface:Detailed"][:4]:
        if window.Surface_Type.lower() == "window":
            idf.newidfobject(
                "Shading:Fin", Name=f"{window.Name} fin", Window_or_Door_Name=window.Name,
                Left_Depth=design["depth"], Right_Depth=design["depth"],
            )
""",
}
REQUEST_TABLES = {"kind": "add", "file": "tables.idf"}


def build_insulation_measure(surfaces: str) -> dict:
    keys = {"surfaces": surfaces, "thickness": "added", "conductivity": CONDUCTIVITY}
    return {"kind": "insulation", "name": surfaces.replace(" ", "_"), **keys}


MEASURES = [
    {"kind": "remove", "objects": ["Exterior:Lights", "*"]},
    {"kind": "add", "file": "lamp.idf"},
    {"kind": "window_ratio", "name": "windows", "ratio": "ratio"},
    {"kind": "overhang", "name": "shaded", "depth": "depth", "facing": "south"},
    {"kind": "glazing", "name": "glass", "u": "u", "shgc": 0.35},
    build_insulation_measure("walls"),
    build_insulation_measure("roofs"),
    {"kind": "python", "function": "edits.py:fins"},
]
OPTIONAL_MEASURES = [build_insulation_measure("attic floors"), build_insulation_measure("floors")]


def build_simulator(building: Building, directory: Path, measures: list[dict], *, scaled: bool = True) -> EnergyPlus:
    for name, text in FILES.items():
        (directory / name).write_text(text, encoding="utf-8")
    settings = {"model": str(building.model), "weather": str(building.weather), "annual": True}
    key_paths = {name: f"variables.{name}" for name in DESIGN}
    by_key_path = {f"measures[{count}]": measure for count, measure in enumerate(measures, 1)}
    setup = Setup(
        directory,
        KIND.settings.from_table({"kind": "energyplus", **settings}, "simulator"),
        {"power": KIND.output.from_table({"meter": "Electricity:Facility"}, "outputs.power")},
        DESIGN,
        [FieldEdit("lighting", "scale", ("Lights", "*"), key_paths["lighting"])] if scaled else [],
        key_paths,
        lambda name, find: find(),
        measures={key_path: KIND.parse_measure(measure, key_path) for key_path, measure in by_key_path.items()},
    )
    return EnergyPlus(setup, until=(1, 1))


def find_applicable_measures(building: Building, directory: Path) -> list[dict]:
    """Return the optional measures that apply: ``building`` may have no attic, and an F-factor slab takes no layer."""
    actual = []
    for measure in OPTIONAL_MEASURES:
        try:
            build_simulator(building, directory, [measure])
        except StudyError:
            continue
        actual.append(measure)
    return actual


def run_model(model: EnergyPlus, directory: Path) -> Tables:
    bundle = model.render_inputs(DESIGN)
    bundle.write_files(directory)
    model.runner.run_simulation(bundle, directory, Launcher(directory, 7200))
    tables = Tables(directory)
    shutil.rmtree(directory)
    return tables


def compute_percent_error(actual: float, expected: float) -> float:
    """Return the relative error of ``actual`` against ``expected``, in per cent."""
    return 100 * abs(actual / expected - 1)


def compute_max_errors(before: Tables, after: Tables, areas: dict[str, float]) -> dict[str, float]:
    """Return the maximum error of each kind."""
    added = DESIGN["added"] / CONDUCTIVITY
    modified_surfaces = {name: row for name, row in after.opaque.items() if "INSULATED" in row["Construction"]}
    u_values = [compute_percent_error(row["Glass U-Factor"], DESIGN["u"]) for row in after.windows.values()]
    for name, resistance in before.resistances.items():
        gain = after.resistances[name] - resistance
        # Between two zones, only attic floors gain a layer. No table says which these are.
        expected = added if name in modified_surfaces or (name not in after.opaque and gain > added / 2) else 0
        u_values.append(compute_percent_error(resistance + gain, resistance + expected))
    reported = {
        "windows.area": after.window_area(),
        "shaded.area": after.window_area("south"),
        "glass.area": sum(row["Area of Multiplied Openings"] for row in after.windows.values()),
        "walls.area": sum(row["Net Area"] for row in modified_surfaces.values() if 60 <= row["Tilt"] <= 120),
        "roofs.area": sum(row["Net Area"] for row in modified_surfaces.values() if row["Tilt"] < 60),
        "floors.area": sum(row["Net Area"] for row in modified_surfaces.values() if row["Tilt"] > 120),
    }
    # Every exterior wall was modified if the areas of the modified walls and their openings add up.
    gross = sum(row["Gross Area"] for row in modified_surfaces.values() if 60 <= row["Tilt"] <= 120)
    total_error = compute_percent_error(gross, after.tables["Window-Wall Ratio"]["Above Ground Wall Area"]["Total"])
    return {
        "ratio": max(abs(ratio - 100 * DESIGN["ratio"]) for ratio in after.window_ratios.values()),
        "u": max(u_values),
        "lighting": compute_percent_error(after.lighting_power, DESIGN["lighting"] * before.lighting_power),
        "areas": max(
            total_error, *(compute_percent_error(areas[name], area) for name, area in reported.items() if name in areas)
        ),
    }


def find_new_severe_errors(before: Tables, after: Tables) -> list[str]:
    """Return the severe errors in ``after`` that differ from all in ``before``, ignoring numbers."""
    existing_errors = {re.sub(r"[\d.]+", "", line) for line in before.severe}
    return [line for line in after.severe if re.sub(r"[\d.]+", "", line) not in existing_errors]


def check_building(building: Building, directory: Path) -> bool:
    try:
        before = run_model(build_simulator(building, directory, [REQUEST_TABLES], scaled=False), directory / "before")
    except RunFailure as failure:
        print(f"| {building.name} | does not run as it is saved: {failure.message.splitlines()[0]} |")
        return True
    extra_measures = find_applicable_measures(building, directory)
    try:
        model = build_simulator(building, directory, [*extra_measures, *MEASURES, REQUEST_TABLES])
        after = run_model(model, directory / "after")
    except (StudyError, RunFailure) as error:
        print(f"| {building.name} | FAILED: {error} |")
        return False
    worst = compute_max_errors(before, after, dict(model.compute_quantities(DESIGN)))
    severe = find_new_severe_errors(before, after)
    extra_surfaces = ", ".join(measure["surfaces"] for measure in extra_measures)
    cells = [f"{worst[key]:.2f}" for key in ("ratio", "u", "lighting", "areas")]
    print(f"| {building.name} | {' | '.join(cells)} | {len(severe)} | {extra_surfaces} |", flush=True)
    for line in severe:
        print(line, file=sys.stderr)
    in_per_cent = max(worst["u"], worst["lighting"], worst["areas"])
    return worst["ratio"] <= 0.5 and in_per_cent <= 1 and not severe


def get_cpu_time() -> float:
    """Return the CPU time, including that of the child process that runs the Python measure."""
    children = psutil.Process().children(recursive=True)
    return time.process_time() + sum(sum(child.cpu_times()[:2]) for child in children)


def time_large_office(directory: Path) -> bool:
    passed = True
    for building in [*find_buildings("RefBldgLargeOffice*"), *find_buildings("ASHRAE901_OfficeLarge*")]:
        for label, measures in (("all measures", MEASURES), ("all but `python`", MEASURES[:-1])):
            start = get_cpu_time()
            model = build_simulator(building, directory, measures)
            loading, times = get_cpu_time() - start, []
            for step in range(1, 21):
                design = {name: value * (1 + step / 50) for name, value in DESIGN.items()}
                start = get_cpu_time()
                model.compute_quantities(design)
                model.render_inputs(design)
                times.append(get_cpu_time() - start)
            print(
                f"{building.name}, {label}: {statistics.median(times):.2f} s for each design "
                f"(at most {max(times):.2f}; target 0.5), after {loading:.1f} s to load"
            )
            passed &= max(times) < 0.5
            del model
            gc.collect()  # ends its process, whose CPU time would otherwise vanish during the next measurement
    return passed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="*", help="of the buildings' file names")
    parser.add_argument("--time-only", action="store_true", help="run no building")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        results = [time_large_office(Path(temporary))]
        if not arguments.time_only:
            print("\n| Building | Window ratio | U-values | Lighting | Areas | New Severe | Also insulated |")
            print("|---|---|---|---|---|---|---|")
            for building in find_buildings(arguments.pattern):
                (Path(temporary) / building.name).mkdir()
                results.append(check_building(building, Path(temporary) / building.name))
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
