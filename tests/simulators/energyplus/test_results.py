import re

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rea_sim.errors import StudyError
from rea_sim.simulators.base import MockSettings, RunFailure
from rea_sim.simulators.energyplus import KIND
from rea_sim.simulators.energyplus.model.document import ModelEditor
from rea_sim.simulators.energyplus.model.idf import Idf
from rea_sim.simulators.energyplus.outputs import eso_series
from rea_sim.simulators.energyplus.outputs.log import read_log

NO_MODEL = ModelEditor(Idf("", ""))
ENERGY = "Exterior Lights Electricity Energy"
METER = "Electricity:Facility"
PORCH = "Exterior:Lights, Porch (2), On, 100; Exterior:Lights, Gate, On, 10;\n"
ROWS = {"detailed": 192, "timestep": 192, "hourly": 48, "daily": 2, "monthly": 2, "runperiod": 1, "annual": 1}


def list_start_times(series):
    times = series.times
    return list(zip(times.month, times.day, times.second / 3600, times.weekday, strict=True))


def test_every_frequency_covers_the_run_period_alone(bench):
    text = bench.yard.replace("No, Yes;", "Yes, Yes;") + bench.design_day
    text += "SizingPeriod:WeatherFileDays, Week, 5, 1, 5, 2, Monday; Output:Diagnostics, ReportDuringWarmup;"
    outputs = {f"meter {item}": {"meter": METER, "frequency": item} for item in ROWS}
    outputs |= {f"variable {item}": {"variable": ENERGY, "frequency": item} for item in ROWS}
    for name, series in bench.run(text, outputs).items():
        assert len(series.values) == ROWS[name.split()[1]], name
        assert series.values == pytest.approx(series.times.hours * 3.6e6), name
        assert (series.times.hours.sum(), list_start_times(series)[0], series.unit) == (48, (1, 31, 0, 4), "J"), name


def test_times_are_the_starts_of_intervals(bench):
    series = bench.run(outputs={item: {"meter": METER, "frequency": item} for item in ROWS})
    assert list_start_times(series["hourly"])[23:25] == [(1, 31, 23, 4), (2, 1, 0, 5)]
    assert list_start_times(series["timestep"])[-1] == (2, 1, 23.75, 5)
    assert list_start_times(series["monthly"]) == [(1, 31, 0, 4), (2, 1, 0, 5)]


def test_several_run_periods_follow_each_other_with_true_weekdays_on_holidays(bench):
    text = bench.yard + "RunPeriod, Fourth, 7, 4, 2018, 7, 4; RunPeriodControl:SpecialDays, H, 7/4, 1, Holiday;"
    series = bench.run(text, {"days": {"meter": METER, "frequency": "daily"}})
    assert list_start_times(series["days"]) == [(1, 31, 0, 4), (2, 1, 0, 5), (7, 4, 0, 2)]


def test_a_leap_year_has_8784_hours_if_the_weather_has(bench):
    lines = bench.weather.read_text(encoding="utf-8").replace("SAVINGS,No", "SAVINGS,Yes").splitlines()
    march = 8 + 59 * 24
    lines[march:march] = [line.replace(",2,28,", ",2,29,", 1) for line in lines[march - 24 : march]]
    bench.write("leap.epw", "\n".join(lines))
    text = bench.yard.replace("1, 31, , 2, 1, , Friday", "1, 1, 2020, 12, 31").replace("step, 4", "step, 1")
    outputs = {item: {"meter": METER, "frequency": item} for item in ("hourly", "monthly")}
    leap = bench.run(text, outputs, weather="leap.epw")
    assert len(leap["hourly"].values) == 8784
    assert list_start_times(leap["hourly"])[59 * 24] == (2, 29, 0, 5)
    assert leap["monthly"].times.hours[1] == 29 * 24
    common = bench.run(text, outputs)
    assert list_start_times(common["hourly"])[59 * 24][:2] == (3, 1)
    assert common["monthly"].times.hours[1] == 28 * 24


def test_the_models_own_output_objects_change_nothing(bench):
    text = bench.yard + (
        "Schedule:Compact, Noon [1], , Through: 12/31, For: AllDays, Until: 12:00, 0, Until: 24:00, 1;"
        f"Output:Variable, *, {ENERGY}, Hourly, Noon [1]; Output:Variable, Lamp, {ENERGY}, Daily;"
        f"Output:Meter:MeterFileOnly, {METER}, Hourly; Output:Meter:Cumulative, {METER}, Hourly;"
        f"OutputControl:Files{', No' * 31};"
    )
    outputs = {"a": {"meter": METER.upper()}, "b": {"variable": f"{ENERGY.lower()} [J]", "key": "lamp"}}
    for series in bench.run(text, outputs).values():
        assert series.values.tolist() == [3.6e6] * 48
    with pytest.raises(RunFailure, match=f'Did you mean "{METER}"'):
        bench.run(text, {"a": {"meter": "Electricty:Facility"}})


def test_keys_are_added_only_on_request(bench):
    outputs = {
        "all": {"variable": ENERGY, "key": "*"},
        "two": {"variable": ENERGY, "key": ["gate", "Porch (2)"]},
        "most": {"variable": ENERGY, "key": "*", "combine": "max"},
        "mean": {"variable": ENERGY, "key": ["Lamp", "Gate"], "combine": "mean"},
    }
    watts = {name: series.values[0] / 3600 for name, series in bench.run(bench.yard + PORCH, outputs).items()}
    assert watts == pytest.approx({"all": 1110, "two": 110, "most": 1000, "mean": 505})


def test_two_objects_of_one_name_are_not_taken_for_one(tmp_path):
    duplicated_eso = ESO.replace(b"8,1,Electricity:Facility", b"9,1,COIL,Heat [J] !Hourly\n8,1,COIL,Heat")
    duplicated_eso = duplicated_eso.replace(b"Tuesday\n8,", b"Tuesday\n9,0.5\n8,")
    (tmp_path / "eplusout.eso").write_bytes(duplicated_eso)
    with pytest.raises(RunFailure, match='several objects named "COIL"'):
        eso_series.read_outputs(tmp_path, {"x": KIND.output(variable="Heat", key="*")}, NO_MODEL)


def test_a_shading_surfaces_twin_is_no_second_key(bench):
    if bench.release < "24":
        pytest.skip("this engine reports no sunlit area in a model that has no outside surface")
    text = bench.yard + bench.room.replace("Roof,", "Ceiling:Adiabatic,")
    text += "Shading:Site, Sail, 180, 30, 0, -20, 9, 2, 2;"
    name = "Surface Outside Face Sunlit Area"
    keys = {"none": {}, "all": {"key": "*"}, "named": {"key": "Sail"}}
    series = bench.run(text, {item: {"variable": name} | key for item, key in keys.items()})
    assert [item.values.max() for item in series.values()] == pytest.approx([4, 4, 4])


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ({"variable": ENERGY}, '3 keys report .*"GATE", "LAMP", "PORCH'),
        ({"variable": ENERGY, "key": "Lamb"}, 'no key "Lamb" reports .* Did you mean "LAMP"'),
        ({"variable": "Exterior Light Electric Energy"}, f'no variable .* Did you mean "{ENERGY}"'),
        ({"variable": METER}, "is a meter"),
        ({"variable": "System Node Temperature", "key": "*"}, "is in C, .*combine"),
    ],
)
def test_an_output_that_cannot_be_read_is_explained(bench, output, message):
    with pytest.raises(RunFailure, match=f"outputs.x: .*{message}") as failure:
        bench.run(bench.yard + PORCH + "OutdoorAir:Node, A; OutdoorAir:Node, B;", {"x": output})
    assert failure.value.failure_type == "output"


@pytest.mark.parametrize(
    "output",
    [
        {},
        {"meter": "a", "variable": "b"},
        {"meter": "a", "key": "b"},
        {"meter": "a;Timestep,1"},
        {"variable": "a", "key": []},
        {"variable": "a", "key": ["b", "B"]},
        {"variable": "a", "frequency": "weekly"},
    ],
)
def test_a_wrong_output_is_refused_at_once(output):
    with pytest.raises(StudyError, match=r"outputs\.x"):
        KIND.output.from_table(output, "outputs.x")


def test_a_fatal_error_leads_with_its_severe_cause(bench):
    with pytest.raises(RunFailure) as failure:
        bench.run(bench.yard + bench.room.replace("C, M;", "C, Off;"))
    assert failure.value.failure_type == "model"
    assert "Severe" in failure.value.message.splitlines()[0]
    assert "OFF" in failure.value.message.upper()


def test_a_crash_after_a_severe_error_shows_that_error(bench):
    with pytest.raises(RunFailure) as failure:
        bench.run(bench.yard.replace("  On,  ", "  Off,  "))
    assert re.search("Schedule Name.*= ?OFF", failure.value.message)


def test_severe_errors_of_a_completed_run_are_returned(bench):
    text = bench.yard + bench.room + "Shading:Site:Detailed, Sail, , 4, 0,0,0, 9,0,0, 9,9,5, 0,9,-5;"
    assert bench.kwh(text) == 48
    assert "non-planar" in bench.output.severe[0]


def test_a_flood_of_errors_is_bounded(tmp_path):
    path = tmp_path / "eplusout.err"
    path.write_bytes(b"   ** Severe  ** Bad \xfc\n   **   ~~~   ** because\n   ** Warning ** x\n" * 5000)
    assert read_log(path).severe == ["Bad ü\n  because"] * 20 + ["... and 4980 more in eplusout.err."]


def test_the_mock_needs_no_engine_and_sets_labelled_fields(bench, no_engine):
    bench.write("lamp.py", "def f(d):\n    return {'power': [d['w']] * 8760, 'all': [1] * 8760, 'year': 5}")
    outputs = {
        "power": {"meter": METER},
        "all": {"variable": ENERGY, "key": ["a", "b"]},
        "year": {"variable": ENERGY, "frequency": "annual"},
    }
    study = {"values": {"w": 2}, "targets": {"w": [("Exterior:Lights", "Lamp", "Design Level")]}}
    real = bench.bundle(outputs=outputs, **study)
    no_engine()
    series = bench.run(outputs=outputs, mock=MockSettings(function="lamp.py:f"), **study)
    assert {name: item.values.sum() for name, item in series.items()} == {
        "power": 17520,
        "all": 8760,
        "year": 5,
    }
    assert b"  2;   !- Design Level" in (bench.ran_in / "yard.idf").read_bytes()
    assert bench.simulator.render_inputs({"w": 2}).key != real.key
    with pytest.raises(StudyError, match="does not label"):
        targets = {"w": [("Schedule:Constant", "On", "Hourly Value")]}
        bench.load(values={"w": 2}, targets=targets, mock=MockSettings(function="lamp.py:f"))


ESO = b"""Program Version,EnergyPlus
7,7,Environment,Site Day Type Index [] !Daily [Value,Min,Hour,Minute,Max,Hour,Minute]
8,1,Electricity:Facility [J] !Hourly
18,9,Electricity:Facility [J] !Monthly [Value,Min,Day,Hour,Minute,Max,Day,Hour,Minute]
End of Data Dictionary
1,DAY,  41.98, -87.92,  -6.00, 201.00
%b3,1, 3, 4, 0,Tuesday
7,3.0,3.0, 1,15,3.0, 1,15
4,1, 3
18,300.0,1.0, 4, 1,15,24.0, 4,24,60
End of Data
""" % b"".join(b"2,1, 3, 4, 0,%2d, 0.00,60.00,Tuesday\n8,%d.0\n" % (hour, hour) for hour in range(1, 25))
OUTPUTS = {each: KIND.output(meter=METER, frequency=each) for each in ("hourly", "monthly")}


def read_eso_outputs(directory, data):
    (directory / "eplusout.eso").write_bytes(data)
    return [
        eso_series.read_outputs(directory, OUTPUTS, NO_MODEL).output_values[output.source]
        for output in OUTPUTS.values()
    ]


@pytest.mark.parametrize("newline", [b"\n", b"\r\n"])
def test_a_code_is_not_confused_with_the_end_of_another(tmp_path, newline):
    hourly, monthly = read_eso_outputs(tmp_path, ESO.replace(b"\n", newline))
    assert hourly.values.tolist() == list(range(1, 25))
    assert (monthly.values.tolist(), list_start_times(monthly)) == ([300], [(3, 4, 0, 1)])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (ESO[:100], "crash"),
        (ESO[:-12], "crash"),
        (ESO.replace(b"8,7.0\n", b""), "crash"),
        (ESO.replace(b"8,7.0\n", b"8,*****\n"), "crash"),
        (ESO.replace(b"8,7.0\n", b"8,NaN\n"), "output"),
        (ESO.replace(b"Tuesday", b"WinterDesignDay"), "output"),
    ],
    ids=range(6),
)
def test_half_a_file_or_nan_is_never_a_number(tmp_path, data, cause):
    with pytest.raises(RunFailure) as failure:
        read_eso_outputs(tmp_path, data)
    assert failure.value.failure_type == cause


JUNK = st.binary(max_size=6) | st.sampled_from([b"\n", b",", b"\n1,\n", b"\n2,\n", b"\n3,9\n", b"-", b"e999", b"\r"])


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=300)
@given(st.lists(st.tuples(st.integers(0, len(ESO)), st.integers(0, 50), JUNK), min_size=1, max_size=3))
def test_any_output_is_read_or_refused(tmp_path, damage):
    data = ESO
    for offset, length, invalid_bytes in damage:
        data = data[:offset] + invalid_bytes + data[offset + length :]
    (tmp_path / "eplusout.err").write_bytes(data)
    assert not read_log(tmp_path / "eplusout.err").completed
    try:
        readings = read_eso_outputs(tmp_path, data)
    except RunFailure:
        return
    for series in readings:
        assert np.isfinite(series.values).all()
        assert len(series.values) == len(series.times) > 0
