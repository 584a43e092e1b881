"""The mock's irradiation beside pvlib's, its energy balance, and its saving beside EnergyPlus's.

python -m benchmarks.mock_accuracy [EPW]...

Without files, it takes Tampa, and Hong Kong and Santiago if ../shared/weather has them.
"""

import io
import sys
import tempfile
import tomllib
from pathlib import Path

import pandas as pd

from benchmarks.paper_runs import print_table
from rea_sim import Study
from rea_sim.io import shipped_files

EXAMPLES = shipped_files.ROOT / "examples"
PLANES = [(0, 0), (22, 0), (45, 60), (60, -60)]  # tilt and azimuth
TOTALS = ["H_plane", "Q_collector", "Q_pump", "Q_load", "Q_loss", "Q_stored"]
DESIGNS = {
    "Design practice": {"tilt": 22, "azimuth": 0, "volume": 36, "flow": 47000},
    "The paper's optimum": {"tilt": 23.4, "azimuth": 6.2, "volume": 39.9, "flow": 22570},
}


def make_totals_evaluator(weather, store):
    """Return a function from a design to the deck's annual totals, in kJ."""
    tables = tomllib.loads((EXAMPLES / "solar-trnsys/study.toml").read_text("utf-8"))
    tables["outputs"] |= {f"row_{name}": {"file": "totals.out", "column": name} for name in TOTALS}
    tables["metrics"] |= {name: f"last(row_{name})" for name in TOTALS}
    study = Study(tables, folder=EXAMPLES / "solar-trnsys", store=store, weather=weather, mock=True)
    return lambda design: study.evaluate(design).metrics


def compute_imbalance(totals):
    gained = totals["Q_collector"] + totals["Q_pump"]
    return (gained - totals["Q_load"] - totals["Q_loss"] - totals["Q_stored"]) / gained


def compute_pvlib_irradiation(weather, tilt, azimuth):
    """Return the irradiation in kWh/m2 for an hourly ``weather`` file, with mid-hour sun positions."""
    import pvlib  # imported here, because it cannot be installed on Python 3.15

    data, site = pvlib.iotools.read_epw(io.StringIO(weather.read_text("latin-1")))
    data.index += pd.Timedelta(minutes=30)
    sun = pvlib.solarposition.get_solarposition(data.index, site["latitude"], site["longitude"])
    plane = pvlib.irradiance.get_total_irradiance(
        tilt,
        180 + azimuth if site["latitude"] >= 0 else -azimuth,
        sun["zenith"],
        sun["azimuth"],
        data["dni"],
        data["ghi"],
        data["dhi"],
        dni_extra=pvlib.irradiance.get_extra_radiation(data.index),
        albedo=0.2,
        model="reindl",
    )
    return plane["poa_global"].sum() / 1000


def generate_irradiation_rows(weather, store):
    totals_of = make_totals_evaluator(weather, store)
    for tilt, azimuth in PLANES:
        totals = totals_of({"tilt": tilt, "azimuth": azimuth})
        mock_value, reference_value = totals["H_plane"] / 3600, compute_pvlib_irradiation(weather, tilt, azimuth)
        yield (
            tilt,
            azimuth,
            f"{mock_value:.1f}",
            f"{reference_value:.1f}",
            f"{mock_value / reference_value - 1:+.2%}",
            f"{compute_imbalance(totals):.0e}",
        )


def generate_saving_rows(weather, store):
    mock = Study.load(EXAMPLES / "solar-trnsys/study.toml", store=store, weather=weather, mock=True)
    real = Study.load(EXAMPLES / "solar-energyplus/study.toml", store=store / "real", weather=weather)
    for name, design in (DESIGNS | {"The mock's optimum": mock.run(workers=1).best.variables}).items():
        mock_value, reference_value = (study.evaluate(design).metrics["E_sav"] for study in (mock, real))
        values = ", ".join(f"{value:g}" for value in design.values())
        yield name, values, f"{mock_value:.1f}", f"{reference_value:.1f}", f"{mock_value / reference_value - 1:+.1%}"


def main():
    shared = shipped_files.ROOT.parent / "shared" / "weather"
    usual = [*shipped_files.ROOT.glob("weather/*Tampa*"), *shared.glob("CHN*"), *shared.glob("*Santiago*")]
    for weather in [Path(name).absolute() for name in sys.argv[1:]] or usual:
        with tempfile.TemporaryDirectory() as scratch:
            header = ["Tilt", "Azimuth", "Mock", "pvlib", "Difference", "Imbalance"]
            print_table(f"{weather.name}: kWh/m2", header, generate_irradiation_rows(weather, Path(scratch, "sun")))
            # In the south, the IDF's azimuth counts from the pole and the deck's from the equator.
            if float(weather.read_text("latin-1").split(",")[6]) >= 0:
                header = ["Design", "Values", "Mock", "EnergyPlus", "Difference"]
                print_table(
                    f"{weather.name}: E_sav, GJ", header, generate_saving_rows(weather, Path(scratch, "saving"))
                )


if __name__ == "__main__":
    main()
