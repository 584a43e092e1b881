"""Table 2: the solar study at design practice, and after 30 and 50 epochs of the REA."""

from pathlib import Path

import rea_sim
from benchmarks.paper_runs import print_table
from rea_sim.io.shipped_files import ROOT

HONG_KONG = ROOT.parent / "shared" / "weather" / "CHN_Hong.Kong.SAR.450070_CityUHK.epw"
SIMULATORS = {"energyplus": ("EnergyPlus", False), "trnsys": ("TRNSYS deck on the mock", True)}
VARIABLES = ("tilt", "azimuth", "volume", "flow")
PAPER = [
    ["Paper", "design practice", "", 1412.1, "", 22, 0, 36, 47000],
    ["", "30 epochs", 271, 1583.0, "+12.1%", 22.3, 7.7, 40.4, 22501.7],
    ["", "50 epochs", 451, 1584.8, "+12.2%", 23.4, 6.2, 39.9, 22566],
]


def _generate_rows(weather: Path, directory: Path, workers: int | None):
    yield from PAPER
    for kind, (label, mock) in SIMULATORS.items():
        path = ROOT / "examples" / f"solar-{kind}" / "study.toml"
        for epochs in (30, 50):
            # Use separate stores: in a shared one, the longer search would resume from the shorter.
            study = rea_sim.Study.load(path, weather=weather, mock=mock, store=directory / f"{kind}-{epochs}")
            result = study.run(algorithm="rea", epochs=epochs, seed=1, workers=workers)
            practice, best = result.baseline.metrics["E_sav"], result.best.metrics["E_sav"]
            if epochs == 30:
                yield [label, "design practice", "", f"{practice:.1f}", "", *_format_design(result.baseline)]
            figures = [len(result.designs), f"{best:.1f}", f"{best / practice - 1:+.1%}"]
            yield ["", f"{epochs} epochs", *figures, *_format_design(result.best)]


def _format_design(evaluation) -> list[str]:
    return [f"{evaluation.variables[name]:g}" for name in VARIABLES]


def main(weather: Path, directory: Path, workers: int | None) -> None:
    print_table(
        f"Table 2: {weather.name}, seed 1",
        ["", "", "Designs", "Saving, GJ", "Gain", "Tilt", "Azimuth", "Volume, m3", "Flow, kg/h"],
        _generate_rows(weather, directory, workers),
    )
