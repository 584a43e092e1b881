"""A retrofit keeps its sizes, a design has one set in all scenarios, and each climate has its design days."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from rea_sim import StudyError
from rea_sim.series import Series
from rea_sim.simulators.energyplus.model.document import Field
from rea_sim.simulators.energyplus.model.idf import Idf

ROOT = Path(__file__).parents[2]
SHED = """
Version, 25.2;
SimulationControl, Yes, No, No, No, Yes;
Building, Shed, 0, Country, , , MinimalShadowing;
Timestep, 4;
RunPeriod, Day, 1, 10, , 1, 10;
GlobalGeometryRules, LowerLeftCorner, Counterclockwise, Relative;
Material, Board, Smooth, 0.1, 0.05, 200, 900;
Construction, Envelope, Board;
Zone, Shed, , , , , , , 3, 60, 20;
Roof, Top, Envelope, Shed, , 180, 0, 0, 0, 3, 5, 4;
Floor:Adiabatic, Bottom, Envelope, Shed, , 180, 180, 0, 4, 0, 5, 4;
Schedule:Constant, On, , 1;
ZoneInfiltration:DesignFlowRate, Gaps, Shed, On, Flow/Zone, 0.02;
Site:Location, Gulf, 27.9, -82.4, -5, 6;
SizingPeriod:DesignDay, Mild, 1, 21, WinterDesignDay, 5, 0, , , Wetbulb, 5, , , , , 101000, 2, 0;
HVACTemplate:Thermostat, Dial, , 21, , 40;
"""
# Its fan runs at a constant volume all day, so that the fan's energy measures its size.
PTAC = "HVACTemplate:Zone:PTAC, Shed, Dial, autosize, autosize, , , , Flow/Zone, , , 0, , On;"
LEAKS = 'scale = ["ZoneInfiltration:DesignFlowRate", "*"]'
SEALING = f"[variables]\nleaks = {{ min = 0.25, max = 1, step = 0.25, {LEAKS} }}\n"
AS_SAVED = 'baseline = "as saved"'
CLIMATES = 'climate = { choices = ["tampa.epw", "chicago.epw"] }\n'


@pytest.fixture
def shed(bench, energyplus):
    for city in ("Chicago", "Tampa"):
        shutil.copy(next(ROOT.glob(f"weather/*{city}*")), bench.directory / f"{city.lower()}.epw")

    def write_study(tables, simulator="", weather="tampa.epw", model=SHED + PTAC, metrics=""):
        bench.write("shed.idf", model)
        head = f'[simulator]\nkind = "energyplus"\nmodel = "shed.idf"\nweather = "{weather}"\n{simulator}\n'
        outputs = '\n[outputs]\nfans = { meter = "Fans:Electricity" }\n[metrics]\nfan = "sum(fans)"\n'
        bench.write("study.toml", head + tables + outputs + metrics)
        return bench

    return write_study


def get_design_temperatures(bench, **design):
    problem = bench.load()._problem
    bundle = problem.render_run(problem.build_context(problem.definition.build_design(design, ""))).run_inputs
    days = Idf("", bundle.files[bundle.model].data.decode()).get_objects("SizingPeriod:DesignDay")
    return [float(day.get_field(Field(4, ""))) for day in days]


def test_a_retrofit_keeps_its_template_equipment_unless_it_is_autosized(shed):
    ratio = 'ratio = "fan / baseline(fan)"'
    bench = shed(SEALING, AS_SAVED, metrics=ratio)
    result = bench.json("eval", "--set", "leaks=0.25")
    assert result["metrics"]["ratio"] == pytest.approx(1, abs=1e-4)
    assert result["simulator_calls"] == 2
    assert bench.json("eval", "--set", "leaks=0.25", "--offline")["metrics"] == result["metrics"]
    bench = shed(SEALING, AS_SAVED + '\nsizing = "autosize"', metrics=ratio)
    assert bench.json("eval", "--set", "leaks=0.25")["metrics"]["ratio"] < 0.7


def test_an_existing_building_has_the_saved_sizes_in_every_scenario(shed):
    saved = shed("").json("eval")["metrics"]["fan"]
    tables = SEALING + f"[uncertain]\nwind = {{ choices = [0.5, 3], {LEAKS} }}\n"
    bench = shed(tables, AS_SAVED)
    for arguments in (["--baseline"], ["--set", "leaks=0.75"]):
        bench.json("eval", *arguments)
        bench.json("export", bench.directory / "rows.csv", "--by-scenario", *arguments)
        rows = (bench.directory / "rows.csv").read_text("utf-8-sig").splitlines()[1:]
        assert [float(row.split(",")[-1]) for row in rows] == pytest.approx([saved] * 2, rel=1e-4)
    assert bench.json("cache", "prune")["removed"] == 0


def test_a_new_design_is_sized_once_for_all_its_scenarios_and_within_the_budget(shed):
    tables = SEALING + f"[uncertain]\nwind = {{ uniform = {{ min = 0.5, max = 1.5 }}, {LEAKS} }}\n"
    tables += "[scenarios]\ncount = 2\n[optimize]\nminimize = 'least'\n"
    metrics = """least = "min(fan, over = 'scenarios')"\nmost = "max(fan, over = 'scenarios')"\n"""
    bench = shed(tables, metrics=metrics)
    result = bench.load().run(7, workers=2)
    assert result.simulator_calls == 6
    first, second = (trial.metrics for trial in result.designs)
    assert (first["least"], second["least"]) == pytest.approx((first["most"], second["most"]), rel=1e-4)
    assert first["least"] != pytest.approx(second["least"], rel=0.05)
    assert bench.load().run(7, workers=2).simulator_calls == 0
    assert bench.json("cache", "prune")["removed"] == 0


def test_equipment_that_a_retrofit_adds_has_one_size_too(shed):
    tables = f"[uncertain]\nwind = {{ choices = [1, 3], {LEAKS} }}\n"
    tables += '[[measures]]\nkind = "add"\nfile = "unit.idf"\n'
    spread = """spread = "max(fan, over = 'scenarios') / min(fan, over = 'scenarios')"\n"""
    bench = shed(tables, AS_SAVED, model=SHED, metrics=spread)
    bench.write("unit.idf", PTAC)
    assert bench.json("eval")["metrics"]["spread"] == pytest.approx(1, abs=1e-4)


def test_a_size_of_zero_is_written_so_that_the_engine_accepts_it(shed):
    heater = "ZoneHVAC:UnitHeater, Idle, , In, Out, Fan:OnOff, F, autosize, Coil:Heating:Electric, C, , No;"
    problem = shed(SEALING, AS_SAVED, model=SHED + PTAC + heater).load()._problem
    run = problem.render_run(problem.build_context({"leaks": 0.5}))
    sizes = Series(np.zeros((1, 1)), keys=("ZoneHVAC:UnitHeater,IDLE,Design Size Maximum Supply Air Flow Rate",))
    bundle = run.simulator.render_with_sizes(run.values, {"sizes": sizes})
    (written,) = Idf("", bundle.files[bundle.model].data.decode()).get_objects("ZoneHVAC:UnitHeater")
    assert 0 < float(written.get_field(Field(6, ""))) < 1e-6


def test_a_model_without_autosized_equipment_needs_no_sizing_run(shed):
    bench = shed(SEALING, AS_SAVED, model=SHED + "HVACTemplate:Zone:IdealLoadsAirSystem, Shed, Dial;")
    assert bench.json("sweep", "--all", "--dry-run")["plan"]["simulator_calls"] == 4
    assert bench.json("export", bench.directory / "out", "--model", "--set", "leaks=0.5")


def test_each_climate_is_sized_on_its_own_design_days(shed):
    bench = shed("[variables]\n" + CLIMATES, weather="%climate%")
    assert get_design_temperatures(bench, climate="tampa.epw") == [5]
    assert get_design_temperatures(bench, climate="chicago.epw") == [-20]
    tampa, chicago = (design["metrics"]["fan"] for design in bench.json("sweep", "--all")["designs"])
    assert chicago / tampa == pytest.approx((21 + 20) / (21 - 5), rel=0.25)
    bench.write("chicago.ddy", "SizingPeriod:DesignDay, Own, 1, 21, WinterDesignDay, -25, 0, , , Wetbulb, -25;")
    assert get_design_temperatures(bench, climate="chicago.epw") == [-25]


@pytest.mark.parametrize(
    ("tables", "simulator", "weather", "expected"),
    [
        ("", "", "chicago.epw", [-20]),
        ("[uncertain]\n" + CLIMATES, "", "%climate%", [5, -20]),
        ("[uncertain]\n" + CLIMATES, AS_SAVED, "%climate%", [5]),
        (
            '[parameters.t]\nvalue = -9\nset = ["SizingPeriod:DesignDay", "*", "Maximum Dry-Bulb Temperature"]',
            "",
            "chicago.epw",
            [-9],
        ),
    ],
)
def test_design_days_follow_the_weather_that_the_sizes_must_meet(shed, tables, simulator, weather, expected):
    assert get_design_temperatures(shed(tables, simulator, weather)) == expected


def test_a_model_with_a_summer_day_gets_both_cooling_days(shed):
    summer = "SizingPeriod:DesignDay, Hot, 7, 21, SummerDesignDay, 35, 8, , , Wetbulb, 25;"
    bench = shed("", weather="chicago.epw", model=SHED + summer + PTAC)
    assert get_design_temperatures(bench) == [-20, 33.3, 31.2]


def test_weather_without_design_conditions_asks_for_a_ddy_file(shed):
    bench = shed("", weather="chicago.epw")
    bench.edit("chicago.epw", "Heating,", "Unknown,")
    with pytest.raises(StudyError, match=r'beside it, as "chicago\.ddy"'):
        bench.load()
