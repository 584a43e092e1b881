"""Our hours and totals of each fuel against EnergyPlus's own tables, on the DOE reference buildings.

    python -m benchmarks.reference_totals [--days N] [--only PATTERN]

Each building is run with and without HVAC sizing passes. The tables are read from the HTML file of the same
run, which rea-sim does not read. See reference_buildings.py for where the buildings come from.
"""

import argparse
import re
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

from benchmarks.reference_buildings import Building, find_buildings
from rea_sim.simulators.base import RunFailure, RunOutput, Setup
from rea_sim.simulators.energyplus import KIND
from rea_sim.simulators.energyplus.model.document import Field, ModelEditor
from rea_sim.simulators.energyplus.model.idf import Idf
from rea_sim.simulators.process.launch import Launcher

# The meter for each column of the table "End Uses".
FUELS = {
    "Electricity": "Electricity:Facility",
    "Natural Gas": "NaturalGas:Facility",
    "District Cooling": "DistrictCooling:Facility",
    "District Heating Water": "DistrictHeatingWater:Facility",
}
ROUNDING_TOLERANCE_KWH = 0.0051  # kWh, of a cell with two decimals


def shorten_model(building: Building, days: int) -> ModelEditor:
    """Return the model with a run period of ``days`` from 1 January, and no output requests."""
    model = ModelEditor(Idf(building.name, building.model.read_text("latin-1")))
    for kind, entries in model.classes.items():
        if kind == "runperiod" or kind.startswith(("output:", "outputcontrol:")):
            for entry in entries:
                model.remove_object(entry)
    last = date(2001, 1, 1) + timedelta(days - 1)
    add_object(model, "RunPeriod", "Days", 1, 1, "", last.month, last.day, "", "Sunday")
    model.set_field(model.get_objects("SimulationControl")[0], Field(4, ""), "Yes")
    return model


def add_object(model: ModelEditor, kind: str, *values: str | int) -> None:
    model.add_object(kind, {Field(index, ""): value for index, value in enumerate(values)})


def build_simulator(directory: Path, model: ModelEditor, building: Building, outputs: dict, **settings):
    (directory / "model.idf").write_text(model.render_text(), "utf-8")
    settings |= {"kind": "energyplus", "model": "model.idf", "weather": str(building.weather)}
    parsed = KIND.settings.from_table(settings, "simulator")
    return KIND.create_simulator(Setup(directory, parsed, outputs, {}, [], {}, lambda _, find: find()))


def run_simulator(simulator, bundle, directory: Path) -> RunOutput:
    bundle.write_files(directory)
    return simulator.runner.run_simulation(bundle, directory, Launcher(directory, 36000))


def parse_engine_totals(page: str) -> tuple[float, dict[str, float]]:
    """Return the simulated hours and the kWh of each fuel from EnergyPlus's HTML ``page``."""
    hours = float(re.search(r"Values gathered over +([\d.]+) hours", page)[1])
    table = page[page.index("<b>End Uses</b>") :].partition("</table>")[0]
    rows = [re.findall(r"<td[^>]*>(.*?)</td>", row) for row in table.split("<tr>")[1:]]
    cells = dict(zip(rows[0], rows[-1], strict=True))
    return hours, {fuel: float(cells[f"{fuel} [kWh]"]) for fuel in FUELS}


def compare_building(building: Building, days: int, passes: bool) -> tuple[bool, str]:
    """Return whether all totals agree, and a table row."""
    model = shorten_model(building, days)
    control = model.get_objects("SimulationControl")[0]
    model.set_field(control, Field(5, ""), "Yes" if passes else "No")
    if passes and not model.get_objects("Sizing:Plant"):  # otherwise the engine rejects the sizing passes
        model.set_field(control, Field(2, ""), "No")
    add_object(model, "Output:Table:SummaryReports", "AnnualBuildingUtilityPerformanceSummary")
    add_object(model, "OutputControl:Table:Style", "HTML", "JtoKWH")
    outputs = {fuel: KIND.output(meter=meter) for fuel, meter in FUELS.items()}
    label = f"| {building.name} | {'yes' if passes else 'no'} |"
    with tempfile.TemporaryDirectory() as scratch:
        directory = Path(scratch)
        simulator = build_simulator(directory, model, building, outputs)
        try:
            readings = run_simulator(simulator, simulator.render_inputs({}), directory / "run").output_values
        except RunFailure as failure:
            return False, f"{label} {failure.message.splitlines()[0]} |"
        hours, expected = parse_engine_totals((directory / "run" / "eplustbl.htm").read_text("utf-8"))
    series = {fuel: readings[output.source] for fuel, output in outputs.items()}
    actual = {fuel: fuel_series.values.sum() / 3.6e6 for fuel, fuel_series in series.items()}
    actual_hours = {fuel_series.times.hours.sum() for fuel_series in series.values()}
    worst = max(abs(actual[fuel] - expected[fuel]) for fuel in FUELS)
    totals = " | ".join(f"{total:.2f}" for total in actual.values())
    agree = actual_hours == {hours} and worst <= ROUNDING_TOLERANCE_KWH
    return agree, f"{label} {max(actual_hours):g} | {hours:g} | {totals} | {worst:.3f} |"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365, help="simulate only so many, from 1 January")
    parser.add_argument("--only", default="*", help="a pattern for the buildings' files")
    options = parser.parse_args()
    columns = ["Building", "Passes", "Hours", "Its hours", *FUELS, "Largest difference, kWh"]
    print(f"| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    mismatch_count = 0
    for building in sorted(find_buildings(options.only), key=lambda fuel_series: fuel_series.model.stat().st_size):
        for passes in (False, True):
            agree, row = compare_building(building, options.days, passes)
            print(row if agree else f"{row} DIFFERS", flush=True)
            mismatch_count += not agree
    print(f"{mismatch_count} runs differ.")
    return int(mismatch_count > 0)


if __name__ == "__main__":
    sys.exit(main())
