"""A sum over zones is the building's total."""

import pytest

import rea_sim
from rea_sim.simulators.energyplus.model.document import ModelEditor
from rea_sim.simulators.energyplus.model.idf import Idf
from rea_sim.simulators.energyplus.model.zones import Zones as GeometryZones
from rea_sim.simulators.energyplus.outputs import multipliers
from rea_sim.simulators.energyplus.outputs.zones import Zones
from rea_sim.simulators.energyplus.runner import EnergyPlusRunner

LIGHTS = {"variable": "Zone Lights Electricity Rate"}


def test_sums_over_keys_include_zone_and_group_multipliers(bench, house):
    text = house(Hall=1, East=2, West=2) + "ZoneList, Middle, East, West; ZoneGroup, Floors, Middle, 4;"
    text += "ZoneList, All, Hall, East, West; OtherEquipment, Oven, Propane, All, On, EquipmentLevel, 10;"
    text += "People, Staff, East, On, People, 3, , , 0.3, , Active;"
    outputs_and_means = {
        "star": (LIGHTS | {"key": "*"}, 1700),
        "sum": (LIGHTS | {"combine": "sum"}, 1700),
        "pattern": (LIGHTS | {"key": "*st"}, 1600),
        "occupied": ({"variable": "Zone People Occupant Count", "key": "occupied"}, 24),
        "mixed": (LIGHTS | {"key": ["Hall", "East"]}, 900),
        "loads": ({"variable": "Lights Electricity Rate", "key": "* Lamp"}, 1700),
        "zone list": ({"variable": "Other Equipment Total Heating Rate", "key": "*"}, 170),
        "one": (LIGHTS | {"key": "East"}, 100),
        "equal": (LIGHTS | {"key": ["East", "West"]}, 200),
        "max": (LIGHTS | {"key": "*", "combine": "max"}, 100),
        "each": (LIGHTS | {"combine": "each"}, 100),
        "on": (LIGHTS | {"combine": "each", "multipliers": True}, 1700 / 3),
        "off": (LIGHTS | {"key": "*", "multipliers": False}, 300),
    }
    series = bench.run(text, {name: output for name, (output, _) in outputs_and_means.items()})
    means = {name: item.values.mean() for name, item in series.items()}
    assert means == pytest.approx({name: mean for name, (_, mean) in outputs_and_means.items()})


def test_a_formula_that_sums_separate_keys_must_choose(house, get_usage_error):
    item, text = LIGHTS | {"combine": "each"}, house(Hall=1, Floor=9)
    assert "multiplier of 9. Add multipliers = true" in get_usage_error(text, item, ["sum over keys"])
    assert not get_usage_error(text, item | {"multipliers": False}, ["sum over keys"])
    assert not get_usage_error(text, item, ["sum", "max over keys"])
    assert not get_usage_error(text, item | {"variable": "Zone Air Temperature"}, ["sum over keys"])
    assert not get_usage_error(house(Hall=1, Floor=1), item, ["sum over keys"])


def test_instances_of_version_26_2_are_located_in_their_zones():
    text = """
        Zone, A; Zone, B, , , , , , 4; Zone, C; Zone, D; ZoneList, Pair, A, B;
        People:Definition, Team, People, 5; People:Definition, Nobody, People/Area, 5, 0;
        People:Instance, Staff, Team, Pair, On, Active;
        People:Instance, Absent, Nobody, C, On, Active;
        People:Instance, Zero, Team, D, On, Active, , , , , , , 0;
        Lights:Instance, Lamp, LED, B, On; OtherEquipment:Instance, Oven, Gas Oven, Propane, B, On;
    """
    model = ModelEditor(Idf("model.idf", text))
    zones = Zones(model)
    assert zones.occupied == {"a", "b", "staff", "a staff", "b staff"}
    assert zones.zones_by_key["lamp"] == zones.zones_by_key["oven"] == {"b"}
    assert GeometryZones(model).lit == {"b"}
    assert GeometryZones(model).occupied >= {"a", "b"}


@pytest.mark.parametrize(("multiplier", "expected_calls"), [(1, 0), (9, 1)])
def test_a_stored_sum_is_simulated_again_only_if_it_lacks_a_multiplier(
    bench, house, monkeypatch, multiplier, expected_calls
):
    bench.write("house.idf", house(Hall=1, Floor=multiplier))
    tables = {
        "simulator": {"kind": "energyplus", "model": "house.idf", "weather": str(bench.weather)},
        "outputs": {"lights": LIGHTS | {"key": "*"}},
        "metrics": {"watts": "mean(lights)"},
    }

    def evaluate_study():
        return rea_sim.Study(tables, folder=bench.directory).evaluate().metrics["watts"]

    with monkeypatch.context() as uncorrected:
        uncorrected.setattr(multipliers, "is_multiplied", lambda *_: False)
        assert evaluate_study() == pytest.approx(200)
    calls, run = [], EnergyPlusRunner.run_simulation
    monkeypatch.setattr(EnergyPlusRunner, "run_simulation", lambda *args: calls.append(args) or run(*args))
    assert [evaluate_study(), evaluate_study()] == pytest.approx([100 + 100 * multiplier] * 2)
    assert len(calls) == expected_calls
