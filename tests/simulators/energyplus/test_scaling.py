"""`scale` and `offset` on fields and loads, and how several edits and measures go together."""

import json

import pytest

from rea_sim.errors import StudyError
from rea_sim.simulators.edits import Change

LAMP = ("Exterior:Lights", "Lamp", "Design Level")
# The room has 10 m2 and 30 m3, and two people by each of the three methods.
LOADS = """
Schedule:Constant, Activity, , 100;
People, Count, Room, On, People, 2, 7, 7, , , Activity;
People, Dense, Room, On, People/Area, 7, 0.2, 7, , , Activity;
People, Sparse, Room, On, Area/Person, 7, 7, 5, , , Activity;
Lights, Level, Room, On, , 100, 7, 7;
Lights, Area, Room, On, Watts/Area, 7, 10, 7;
Lights, Person, Room, On, Watts/Person, 7, 7, 5;
ElectricEquipment, Plugs, Room, On, Watts/Area, , 20;
GasEquipment, Range, Room, On, Power/Area, 7, 30;
OtherEquipment, Other, None, Room, On, EquipmentLevel, 40, 7;
ZoneInfiltration:DesignFlowRate, Leak, Room, On, AirChanges/Hour, 7, 7, 7, 1.2;
ZoneVentilation:DesignFlowRate, Vent, Room, On, Flow/Area, 7, 0.002, 7, 7;
"""
OUTDOOR_AIR = "DesignSpecification:OutdoorAir"


def render_text(bench, text, **study):
    return bench.rendered(bench.yard + text, **study).decode()


def test_a_load_changes_the_field_that_its_method_uses(bench):
    kinds = {
        "People": ("Zone People Occupant Count", 6 * 0.5),
        "Lights": ("Zone Lights Electricity Rate", 200 * 0.5 + 5 * 3 * 0.5),
        "ElectricEquipment": ("Zone Electric Equipment Electricity Rate", 100),
        "GasEquipment": ("Zone Gas Equipment NaturalGas Rate", 150),
        "OtherEquipment": ("Zone Other Equipment Total Heating Rate", 20),
        "ZoneInfiltration:DesignFlowRate": ("Zone Infiltration Current Density Volume Flow Rate", 0.005),
        "ZoneVentilation:DesignFlowRate": ("Zone Ventilation Current Density Volume Flow Rate", 0.01),
    }
    outputs = {f"o{n}": {"variable": variable} for n, (variable, _) in enumerate(kinds.values())}
    scale = {"k": [(kind, "*") for kind in kinds]}
    series = bench.run(bench.yard + bench.room + LOADS, outputs, {"k": 0.5}, scale=scale)
    means = [output_series.values.mean() for output_series in series.values()]
    assert means[:5] == pytest.approx([right for _, right in kinds.values()][:5])
    assert means[5:] == pytest.approx([0.005, 0.01], rel=0.25)  # the air expands as it warms
    assert bench.simulator.warnings == []
    assert Change("variables.k", 'People "Sparse", Floor Area per Person', "5", "10") in (
        bench.simulator.list_changes({"k": 0.5})
    )


def test_people_by_floor_area_can_be_scaled_to_none(bench):
    outputs = {"n": {"variable": "Zone People Occupant Count"}}
    series = bench.run(bench.yard + bench.room + LOADS, outputs, {"k": 0}, scale={"k": [("People", "S*")]})
    assert series["n"].values == pytest.approx(4)


@pytest.mark.parametrize(
    ("saved", "scaled"),
    [
        ("Sum, 0.01, 0.001, 0, ", "Sum, 0.02, 0.002, 0, "),
        ("Maximum, , , 0.3", "Maximum, 0.01888, , 0.6"),  # a blank flow per person defaults to 0.00944
        ("Flow/Area, 0.01, 0.001", "Flow/Area, 0.01, 0.002"),
        ("", ", 0.01888"),
    ],
)
def test_outdoor_air_changes_every_field_that_counts(bench, saved, scaled):
    user = "Sizing:Zone, Room, , 12, , , 40, , 0.008, 0.008, A;"
    text = render_text(bench, f"{user} {OUTDOOR_AIR}, A, {saved};", values={"k": 2}, scale={"k": [(OUTDOOR_AIR, "A")]})
    assert f"A,{scaled};".replace(" ", "") in text.replace(" ", "")


def test_the_neutral_amount_leaves_the_model_as_saved(bench):
    text = bench.yard + bench.room + LOADS.replace("100, 7", "1.00E2, 7")
    study = {"scale": {"k": [("Lights", "*"), ("People", "*")]}, "offset": {"d": [LAMP]}}
    assert bench.bundle(text, values={"k": 1, "d": 0}, **study) == bench.bundle(text)
    simulator = bench.load(text, values={"k": 0.5, "d": 9}, **study)
    assert simulator.render_as_saved({}) == bench.bundle(text)
    assert simulator.list_changes({"k": 1, "d": 0}) == []


def test_as_saved_keeps_constant_parameters_and_cannot_be_a_template(bench):
    simulator = bench.load(values={"k": 0.5, "d": 9}, scale={"k": [LAMP]}, offset={"d": [LAMP]})
    bundle = simulator.render_as_saved({"d": 9})
    assert b"1009;" in bundle.files[bundle.model].data
    with pytest.raises(StudyError, match=r'as saved.*template.*"w"'):
        bench.load(bench.yard.replace("1000.0", "%w%"), values={"w": 1}).render_as_saved({})


@pytest.mark.parametrize(
    ("pattern", "changed"),
    [("l*", ["Lamp", "Lamp 2", "Lamp*"]), ("Lamp ?", ["Lamp 2"]), ("lamp*", ["Lamp*"]), ("[a]*", ["[a] b"])],
)
def test_a_pattern_picks_objects_and_an_exact_name_wins(bench, pattern, changed):
    text = bench.yard + "".join(f"Exterior:Lights, {name}, On, 1;" for name in ("Lamp 2", "Lamp*", "[a] b"))
    simulator = bench.load(text, values={"w": 5}, targets={"w": [("Exterior:Lights", pattern, LAMP[2])]})
    assert [change.what.split('"')[1] for change in simulator.list_changes({"w": 5})] == changed


@pytest.mark.parametrize(
    ("target", "value", "message"),
    [
        (("Exterior:Lights", "Porch*"), 1, 'no Exterior:Lights is named "Porch'),
        (("Fan:ConstantVolume", "Fan", "Maximum Flow Rate"), 1, "autosized"),
        (("Zone", "Room", "Floor Area"), 1, "autocalculated"),
        (("Lights", "*", "Lighting Level"), 1, "blank"),
        (("Lights", "*", "Fraction Radiant"), 1, "blank"),
        (("Exterior:Lights", "Lamp", "Schedule Name"), 1, "only a number"),
        (("Material", "M"), 1, "name the field too"),
        (("Lamp",), 1, "write a target as"),
        (LAMP, "half", "must be a number"),
        (LAMP, -1, "at least 0, not -1000"),
        (("Timestep", "*", "Number of Timesteps per Hour"), 1.1, "must be an integer"),
    ],
)
def test_what_cannot_be_scaled_is_refused_even_at_1(bench, target, value, message):
    text = bench.yard + bench.room + "Lights, L, Room, On, Watts/Area, , 10;"
    with pytest.raises(StudyError, match=rf"variables\.k\.scale: .*{message}"):
        bench.load(text + "Fan:ConstantVolume, Fan, , 0.7, 9, AutoSize;", values={"k": value}, scale={"k": [target]})


def test_an_offset_of_outdoor_air_in_two_units_is_refused(bench):
    with pytest.raises(StudyError, match="different units"):
        render_text(bench, f"{OUTDOOR_AIR}, A, Sum, 0.01, 0.001;", values={"d": 0}, offset={"d": [(OUTDOOR_AIR, "A")]})


@pytest.mark.parametrize(
    ("study", "level"),
    [
        ({"scale": {"a": [LAMP], "b": [LAMP[:2]]}}, 6000),
        ({"scale": {"a": [LAMP]}, "offset": {"b": [LAMP]}}, 2003),
        ({"offset": {"a": [LAMP]}, "scale": {"b": [LAMP]}}, 3006),
        ({"targets": {"a": [LAMP]}, "scale": {"b": [LAMP]}}, 6),
        ({"scale": {"a": [LAMP, ("Exterior:Lights", "*")]}}, 2000),
    ],
)
def test_edits_of_one_field_apply_in_turn(bench, study, level):
    assert f"  {level};" in render_text(bench, "", values={"a": 2, "b": 3}, **study)


def test_a_set_may_not_undo_a_scale(bench):
    with pytest.raises(StudyError, match=r"variables\.b.*also scaled by variables\.a"):
        bench.load(values={"a": 2, "b": 3}, scale={"a": [LAMP]}, targets={"b": [LAMP]})


def test_an_epjson_is_scaled_in_its_loads_and_its_arrays(bench):
    model = {
        "Version": {"V": {"version_identifier": "25.2"}},
        "RunPeriod": {"R": {}},
        "Lights": {"L": {"design_level_calculation_method": "Watts/Person", "watts_per_person": 10.76}},
        "Shading:Site:Detailed": {"Sail": {"vertices": [{"vertex_z_coordinate": z} for z in (1, 2, 3)]}},
    }
    scale = {"k": [("Lights", "L"), ("Shading:Site:Detailed", "Sail", "Vertex 2 Z-coordinate")]}
    edited = json.loads(bench.rendered(json.dumps(model), values={"k": 0.7}, scale=scale, model="a.epJSON"))
    assert edited["Lights"]["L"]["watts_per_person"] == 7.532
    assert [row["vertex_z_coordinate"] for row in edited["Shading:Site:Detailed"]["Sail"]["vertices"]] == [
        1,
        1.4,
        3,
    ]


def test_saved_values_are_spelt_as_the_study_spells_them(bench):
    targets = {
        "w": [LAMP],
        "use": [("Exterior:Lights", "Lamp", "Schedule Name")],
        "sizing": [("SimulationControl", "*", "Do Zone Sizing Calculation")],
        "unequal": [("RunPeriod", "Days", "Begin Month"), ("RunPeriod", "Days", "End Month")],
    }
    values = {"w": 5, "use": "ON", "sizing": True, "unequal": 2}
    assert bench.load(values=values, targets=targets).get_saved_values() == {
        "w": 1000,
        "use": "ON",
        "sizing": False,
    }


def test_a_blank_load_stays_nothing_among_others_and_is_refused_alone(bench):
    text = "Lights, None, Room, On, Watts/Area; Lights, Some, Room, On, Watts/Area, , 10;"
    assert "Area, , 5;" in render_text(bench, text, values={"k": 0.5}, scale={"k": [("Lights", "*")]})
    with pytest.raises(StudyError, match="blank"):
        render_text(bench, text, values={"k": 0.5}, scale={"k": [("Lights", "None")]})
