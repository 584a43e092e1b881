"""End-to-end studies on the real engine."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import rea_sim
from benchmarks import models, offices
from rea_sim.io import shipped_files

EXAMPLES = shipped_files.ROOT / "examples"
pytestmark = pytest.mark.usefixtures("energyplus")


def test_the_solar_study_in_hong_kong_gives_the_known_savings(shared, tmp_path):
    weather = shared / "weather" / "CHN_Hong.Kong.SAR.450070_CityUHK.epw"
    study = rea_sim.Study.load(EXAMPLES / "solar-energyplus" / "study.toml", store=tmp_path, weather=weather)
    assert study.series()["E_eh"].sum() == pytest.approx(2563.8, abs=0.1)
    assert study.evaluate().metrics["E_sav"] == pytest.approx(1418.5, rel=0.002)
    optimum = {"tilt": 23.4, "azimuth": 6.2, "volume": 39.9, "flow": 22566}
    assert study.evaluate(optimum).metrics["E_sav"] == pytest.approx(1505.9, rel=0.002)


def test_the_solar_template_faces_where_it_is_told_and_draws_50_cubic_metres(bench):
    template = (shipped_files.ROOT / "templates" / "solar.idf.j2").read_text(encoding="utf-8")
    outputs = {
        "sun": {"variable": "Surface Outside Face Incident Solar Radiation Rate per Area"},
        "water": {"variable": "Water Heater Water Volume", "frequency": "daily"},
    }
    west = {"tilt": 60, "azimuth": 60, "volume": 10, "flow": 70000}
    series = bench.run(template.replace("12, 31, , Mon", "1, 14, , Mon"), outputs, west, model="a.idf.j2")
    sun, hour = series["sun"].values, series["sun"].times.second / 3600
    assert sun[hour >= 12].sum() > 2 * sun[hour < 12].sum()
    assert series["water"].values == pytest.approx(50, rel=0.01)


def test_the_exported_office_gives_the_same_meter_by_hand(bench, tmp_path, needs):
    needs("ExpandObjects")
    path = EXAMPLES / "office" / "study.toml"
    rea_sim.Study.load(path, store=tmp_path).check()
    design = {"glazing": "Triple", "overhang": 1.2}
    settings = [word for name, value in design.items() for word in ("--set", f"{name}={value}")]
    power = rea_sim.Study.load(path, store=tmp_path).series(design)["power"].sum()
    models.run_rea_sim("export", path, tmp_path / "best.idf", "--model", "--store", tmp_path, *settings)
    meter = "Electricity:Facility"
    by_hand = models.run_engine_directly(
        tmp_path / "best.idf", bench.weather, [meter], tmp_path / "by hand", annual=False
    )
    assert power / 3.6e6 == pytest.approx(by_hand[meter], rel=1e-12)


@pytest.mark.parametrize("name", offices.START_ENERGY)
def test_the_published_offices_give_their_known_values(shared, tmp_path, name, energyplus):
    energy = rea_sim.Study.load(offices.write_study(name, tmp_path)).evaluate().metrics["energy"]
    within = 0.0005 if " 25.2." in energyplus.engine else 0.5  # the values are those of that version
    assert energy == pytest.approx(offices.START_ENERGY[name], abs=within)


def load_yard_study(bench, text, **simulator):
    """Load a study from another working directory, with every path relative to the study."""
    bench.write("yard.idf", text)
    bench.write("site/w.epw", bench.weather.read_bytes())
    tables = {
        "simulator": {"kind": "energyplus", "model": "yard.idf", "weather": "site/w.epw"} | simulator,
        "variables": {"watts": {"min": 0, "max": 900, "set": ["Exterior:Lights", "Lamp", "Design Level"]}},
        "outputs": {"lamp": {"variable": "Exterior Lights Electricity Rate"}},
        "metrics": {"mean_watts": "mean(lamp)"},
    }
    return rea_sim.Study(tables, folder=bench.directory)


def test_studies_in_two_threads_expand_their_templates_side_by_side(bench, tmp_path, monkeypatch, needs):
    needs("ExpandObjects")
    text = bench.yard + bench.room
    text += "HVACTemplate:Thermostat, Stat, , 20, , 26;\nHVACTemplate:Zone:IdealLoadsAirSystem, Room, Stat;\n"
    (elsewhere := tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(elsewhere)
    studies = {watts: load_yard_study(bench, text) for watts in ((100, 200), (300, 400))}

    def run_sweep(watts):
        return list(studies[watts].sweep(designs=[{"watts": w} for w in watts], workers=2)["mean_watts"])

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(run_sweep, studies)) == [[100, 200], [300, 400]]
    assert Path.cwd() == elsewhere and not list(elsewhere.iterdir())


def test_a_severe_error_in_a_completed_run_is_shown_or_fails_it(bench, caplog):
    text = bench.yard + bench.room + "Shading:Site:Detailed, Sail, , 4, 0,0,0, 9,0,0, 9,9,5, 0,9,-5;"
    study = load_yard_study(bench, text)
    assert study.evaluate({"watts": 450}).metrics == {"mean_watts": 450}
    assert "non-planar" in caplog.text
    logged_messages = list(caplog.messages)
    study.export(bench.directory / "designs.csv")  # reads the run again, as a command does for its report
    assert caplog.messages == logged_messages
    with pytest.raises(rea_sim.SimulationError, match="non-planar"):
        load_yard_study(bench, text, severe="fail").evaluate()
