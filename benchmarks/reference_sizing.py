"""`sizing = "as saved"` on the DOE reference buildings.

    python -m benchmarks.reference_sizing [--days N] [--only PATTERN]

Each building is run three times: autosized; with those sizes written in, which must change no energy; and
with those sizes and twice the lighting, which must change no size that the model has a field for.
"""

import argparse
import logging
import sys
import tempfile
from pathlib import Path

from benchmarks.reference_buildings import Building, find_buildings
from benchmarks.reference_totals import FUELS, build_simulator, run_simulator, shorten_model
from rea_sim.simulators.energyplus import KIND
from rea_sim.simulators.energyplus.model.document import Field, ModelEditor, parse_number
from rea_sim.simulators.energyplus.outputs.tabular import SIZES_SOURCE


def double_lights(model: ModelEditor) -> None:
    for lights in model.get_objects("Lights"):
        for field in (Field(index, "") for index in (4, 5, 6)):
            model.set_field(lights, field, 2 * (parse_number(model.get_field(lights, field)) or 0))


def get_effective_sizes(sizes) -> dict[str, float]:
    """Return ``sizes`` with one name for each. A user-specified value overrides the design size."""
    keys = sorted(sizes.keys, key=lambda key: "User-Specified " in key)
    values = dict(zip(sizes.keys, sizes.values[0], strict=True))
    return {
        key.replace("User-Specified ", "").replace("Design Size ", "").upper(): values[key]
        for key in keys
        if ",Initial " not in key
    }


def compare_building(building: Building, days: int) -> str:
    model = shorten_model(building, days)
    outputs = {fuel: KIND.output(meter=meter) for fuel, meter in FUELS.items()}
    with tempfile.TemporaryDirectory() as scratch:
        directory = Path(scratch)
        simulator = build_simulator(directory, model, building, outputs, sizing="as saved")
        baseline = run_simulator(simulator, simulator.render_inputs({}), directory / "baseline").output_values
        fixed_size_run = run_simulator(
            simulator, simulator.render_with_sizes({}, baseline), directory / "kept"
        ).output_values
        double_lights(model)
        simulator = build_simulator(directory, model, building, outputs, sizing="as saved")
        loaded = run_simulator(simulator, simulator.render_with_sizes({}, baseline), directory / "loaded").output_values
    totals = [
        [sized_run[output.source].values.sum() for sized_run in (baseline, fixed_size_run)]
        for output in outputs.values()
    ]
    change = max(abs(after / before - 1) for before, after in totals if before)
    before, after = get_effective_sizes(baseline[SIZES_SOURCE]), get_effective_sizes(loaded[SIZES_SOURCE])
    moved: dict[str, float] = {}
    for key in before.keys() & after.keys():
        kind, _, description = key.lower().split(",", 2)
        # An air loop also reports intermediate values of its sizing calculation, which are not sizes.
        if before[key] and (kind != "airloophvac" or description == "design supply air flow rate"):
            size_name = f"{kind}, {description}"
            moved[size_name] = max(moved.get(size_name, 0), abs(after[key] / before[key] - 1))
    listed = "; ".join(
        f"{size_name}: {100 * share:.1f} %" for size_name, share in sorted(moved.items()) if share > 1e-6
    )
    return f"| {building.name} | {len(before)} | {100 * change:.3f} | {listed or 'none'} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365, help="simulate only so many, from 1 January")
    parser.add_argument("--only", default="*", nargs="+", help="patterns for the buildings' files")
    options = parser.parse_args()
    logging.basicConfig(stream=sys.stdout, format="%(message)s")
    print("| Building | Sizes | Largest change of a fuel, % | Sizes that follow the load |")
    print("|---|---|---|---|")
    for pattern in options.only:
        for building in find_buildings(pattern):
            print(compare_building(building, options.days), flush=True)


if __name__ == "__main__":
    main()
