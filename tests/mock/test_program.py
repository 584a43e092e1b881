"""The mock as a standalone program, invoked like TRNSYS."""

import shutil
import subprocess

import numpy as np
import pytest

from benchmarks.mock_accuracy import compute_imbalance, compute_pvlib_irradiation, make_totals_evaluator
from rea_sim import Study
from rea_sim.io import shipped_files
from rea_sim.mock.printer import format_table
from rea_sim.simulators.energyplus import installation
from rea_sim.simulators.mocking import adapter
from rea_sim.simulators.trnsys.outputs.log import read_log
from tests.decks import format_type_25_output

TAMPA = next((shipped_files.ROOT / "weather").glob("*Tampa*.epw"))
EXAMPLES = shipped_files.ROOT / "examples"


@pytest.fixture
def mock(bench):
    """Return a function that runs two days of the edited solar deck, and returns the exit code and the log."""
    shutil.copyfile(TAMPA, bench.directory / "weather.epw")

    def run_mock(*edits, arguments=("/n", "/H")):
        deck = bench.write("solar.dck", (shipped_files.ROOT / "templates/solar.dck").read_bytes())
        for old, new in [("STOP = 8760", "STOP = 48"), *edits]:
            bench.edit("solar.dck", old, new)
        code = subprocess.run([*adapter.COMMAND, deck, *arguments], capture_output=True, check=False).returncode
        return code, read_log(deck.with_suffix(".log").read_bytes())

    return run_mock


def test_it_prints_as_type_25_does():
    data = format_table(["Q"], np.array([0.0, 1.0]), [np.array([-2.5, 1e-120])])
    assert data == format_type_25_output(["Q"], [(0, -2.5), (1, 1e-120)]).replace(b"E-12", b"-12")


def test_it_takes_its_values_from_the_deck(bench, mock):
    assert mock(("DailyDraw = 50000", "DailyDraw = 36000"), ("Flow = 47000", "Flow = 23500"))[0] == 0
    time, draw, _, _, pump = np.loadtxt(bench.directory / "hourly.out", skiprows=1).T
    assert time.tolist() == list(range(49))
    assert draw[6:8] == pytest.approx([0.05, 0.8])
    assert pump.max() == pytest.approx(23.5 * (80 + 220 / 4) / 0.6 * 1000)


def test_its_results_stay_those_that_stores_hold_under_its_name(bench, mock):
    """If this fails, stored runs of the mock are wrong: change its name in adapter.py, and these figures."""
    july = [("START = 0", "START = 4416"), ("STOP = 48", "STOP = 4464"), ("Azimuth = 0", "Azimuth = 20")]
    assert mock(*july)[0] == 0
    assert adapter.get_engine_id() == "mock 1b3f584b2408"
    totals = [4464, 32364.2052878, 11832677.4370, 423000, 8884181.73880, 176778.262823, 3194717.43543]
    assert np.loadtxt(bench.directory / "totals.out", skiprows=1) == pytest.approx(totals, rel=1e-8)
    hourly = np.loadtxt(bench.directory / "hourly.out", skiprows=1)
    assert hourly.sum(axis=0) == pytest.approx(
        [217560.0, 27.777777778, 2268.8019621, 1430.0943866, 470000000.0], rel=1e-8
    )


@pytest.mark.parametrize(
    ("edit", "unit", "message"),
    [
        (("Volume = 36", "Volume = 0"), "6", "must be positive"),
        (("Tilt = 22", "Tilt = %tilt%"), "1", '"Tilt" is not a number'),
        (("5,2         ! 2", "6,2         ! 2"), "3", "first inputs to be [5,1], [5,2]"),
        (("1,59", "1,58"), "1", "does not model its output 58"),
        (("DailyDraw*[2,1]", "DailyDraw*[4,1]"), "", "depend on its outputs"),
        (("weather.epw", "absent.epw"), "1", "absent.epw: no such file"),
        (("TYPE 4 ", "TYPE 158 "), "", "[mock] table"),
    ],
)
def test_a_deck_that_it_cannot_simulate_is_a_fatal_error(mock, edit, unit, message):
    code, log = mock(edit)
    assert code == 1
    assert message in log.fatal[0].text
    assert not unit or log.fatal[0].unit == unit


def test_it_can_be_told_to_fail_by_a_flag(mock):
    code, log = mock(arguments=["/h", "--fault", "fail"])
    assert (code, log.fatal[0].text) == (1, "The mock was told to fail.")


def test_a_year_has_pvlibs_irradiation(pvlib, tmp_path):
    totals = make_totals_evaluator(TAMPA, tmp_path)({"tilt": 40, "azimuth": 30})
    assert totals["H_plane"] / 3600 == pytest.approx(compute_pvlib_irradiation(TAMPA, 40, 30), rel=0.005)


def test_a_year_closes_its_energy_balance(tmp_path):
    totals = make_totals_evaluator(TAMPA, tmp_path)({"tilt": 40, "azimuth": 30})
    assert abs(compute_imbalance(totals)) < 1e-9


def test_its_saving_is_that_of_energyplus(tmp_path):
    if not list(installation.find_executables()):
        pytest.skip("there is no EnergyPlus wheel for this platform")
    mock = Study.load(EXAMPLES / "solar-trnsys/study.toml", store=tmp_path, mock=True)
    real = Study.load(EXAMPLES / "solar-energyplus/study.toml", store=tmp_path / "real")
    for design in ({}, {"tilt": 30, "volume": 130, "flow": 12000}):
        actual, expected = mock.evaluate(design).metrics, real.evaluate(design).metrics
        assert actual.keys() == expected.keys()
        assert actual["E_sav"] == pytest.approx(expected["E_sav"], rel=0.05)
