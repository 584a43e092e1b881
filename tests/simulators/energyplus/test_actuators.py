"""Edits of fields that an EMS program, a plugin or an external program overrides."""

import pytest

from rea_sim.errors import StudyError

LIGHTS = "ZoneList, Floor, Room; Schedule:Constant, Use, , 1; Lights, Ceiling, Floor, Use, LightingLevel, 400;"
SCALE = {"values": {"k": 0.5}, "scale": {"k": [("Lights", "*")]}}
ON_LIGHTS = "Room Ceiling, Lights, Electricity Rate"


def write_program(actuated, *lines):
    return (
        f"EnergyManagementSystem:Actuator, Override, {actuated};"
        "EnergyManagementSystem:ProgramCallingManager, Manager, BeginZoneTimestepBeforeInitHeatBalance, Main;"
        f"EnergyManagementSystem:Program, Main, {', '.join(lines)};"
    )


@pytest.fixture
def model(bench):
    return bench.yard + bench.room + LIGHTS


@pytest.mark.parametrize(
    ("objects", "actuated", "target"),
    [
        ("", ON_LIGHTS, ("Lights", "*")),
        ("", ON_LIGHTS, ("Schedule:Constant", "Use")),
        ("", "Lamp, ExteriorLights, Electricity Rate", ("Exterior:Lights", "*")),
        (
            "ZoneInfiltration:DesignFlowRate, Leak, Room, On, , 0.1;",
            "Leak, Zone Infiltration, Air Exchange Flow Rate",
            ("ZoneInfiltration:DesignFlowRate", "*"),
        ),
        (
            "Schedule:Day:Interval, Day, , No, 24:00, 1; Schedule:Week:Compact, Week, For: AllDays, Day;"
            "Schedule:Year, Year, , Week, 1, 1, 12, 31; Exterior:Lights, Porch, Year, 9;",
            "Year, Schedule:Year, Schedule Value",
            ("Schedule:Year", "Year"),
        ),
        (
            "Schedule:Constant, Cool, , 25; ThermostatSetpoint:DualSetpoint, Pair, On, Cool;"
            "ZoneControl:Thermostat, Stat, Floor, On, ThermostatSetpoint:DualSetpoint, Pair;",
            "Room, Zone Temperature Control, Cooling Setpoint",
            ("Schedule:Constant", "Cool"),
        ),
    ],
)
def test_an_edit_that_an_actuator_always_overrides_is_refused(bench, model, objects, actuated, target):
    text = model + objects + write_program(actuated, "SET Override = 1")
    with pytest.raises(StudyError, match=r'variables\.k: the EMS actuator "Override" overrides'):
        bench.load(text, values={"k": 0.5}, scale={"k": [target]})


def test_an_actuator_that_is_released_leaves_the_other_hours_to_the_edit(bench, model):
    lines = ["IF Hour < 12", "SET Override = 100", "ELSE", "SET Override = Null", "ENDIF"]
    assert bench.kwh(model + write_program(ON_LIGHTS, *lines), **SCALE) == 48 + 24 * 0.1 + 24 * 0.2
    assert bench.simulator.warnings == []
    assert 'EMS actuator "Override"' in bench.simulator.notes[-1]


def test_a_program_that_reads_the_design_level_follows_the_edit(bench, model):
    level = "EnergyManagementSystem:InternalVariable, Level, Room Ceiling, Lighting Power Design Level;"
    assert bench.kwh(model + level + write_program(ON_LIGHTS, "SET Override = Level / 2"), **SCALE) == 52.8


def test_a_placeholder_in_the_program_varies_the_load(bench, model):
    assert bench.kwh(model + write_program(ON_LIGHTS, "SET Override = 200 * %k%"), **SCALE) == 52.8


def test_an_actuator_that_no_program_sets_overrides_nothing(bench, model):
    assert bench.kwh(model + write_program(ON_LIGHTS, "SET Other = 1"), **SCALE) == 57.6


def test_a_field_that_the_actuator_leaves_alone_may_be_edited(bench, model):
    targets = {"k": [("Lights", "*", "Fraction Radiant")]}
    text = model + write_program(ON_LIGHTS, "SET Override = 1")
    assert bench.load(text, values={"k": 0.5}, targets=targets).warnings == []


def test_the_actuator_of_a_plugin_is_found_in_its_source(bench, model):
    call = "self.api.exchange.get_actuator_handle(state, 'Lights', 'Electricity Rate', 'ROOM CEILING')"
    bench.write("control.py", f"def find_handle(self, state):\n    return {call}\n")
    with pytest.raises(StudyError, match=r"plugin control\.py, line 2, overrides Lights"):
        bench.load(model + "PythonPlugin:Instance, Control, No, control, Dimmer;", **SCALE)
