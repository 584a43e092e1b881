"""A custom meter has the same value regardless of the other requested outputs."""

from contextlib import nullcontext

import pytest

from rea_sim.errors import StudyError
from rea_sim.simulators.base import MockSettings, RunFailure

LAMPS = "Lights Electricity Energy"
METERS = f"""
Meter:Custom, All Lamps, Electricity, *, {LAMPS};
Meter:CustomDecrement, Rest, Electricity, Electricity:Building, *, {LAMPS};
ElectricEquipment, Plugs, Hall, On, EquipmentLevel, 50;
Output:Variable, *, {LAMPS}, Monthly;
"""


def test_a_variable_that_is_requested_too_is_counted_once(bench, house):
    outputs = {
        "all": {"meter": "All Lamps"},
        "rest": {"meter": "Rest"},
        "one": {"variable": LAMPS, "key": "Hall Lamp"},
    }
    series = bench.run(house(Hall=1, Shop=1) + METERS, outputs)
    watts = {name: meter_series.values.mean() / 3600 for name, meter_series in series.items()}
    assert watts == pytest.approx({"all": 200, "rest": 50, "one": 100})


def test_two_frequencies_of_such_a_variable_are_refused_if_the_meter_is_read(bench, house):
    outputs = {frequency: {"variable": LAMPS, "frequency": frequency} for frequency in ("hourly", "daily")}
    bench.load(house(Hall=1) + METERS, outputs=outputs)
    expected_error = pytest.raises(StudyError, match="Give them one frequency")
    with expected_error if bench.release > "23.2" else nullcontext():
        bench.load(house(Hall=1) + METERS, outputs=outputs | {"all": {"meter": "All Lamps"}})


def test_a_custom_meter_includes_zone_multipliers(bench, house):
    parts = {
        "metered": f"*, {LAMPS}",
        "heat": "*, Lights Total Heating Energy",
        "zones": f"*, Zone {LAMPS}",
        "hall": "Hall, Zone Lights Total Heating Energy",
        "shop": "Shop, Zone Lights Total Heating Energy",
    }
    model = house(Hall=1, Shop=3) + "".join(f"Meter:Custom, {n}, Generic, {p};" for n, p in parts.items())
    model += "Meter:CustomDecrement, rest, Generic, heat, Shop Lamp, Lights Total Heating Energy;"
    series = bench.run(model, {name: {"meter": name} for name in [*parts, "rest"]})
    watts = {name: meter_series.values.mean() / 3600 for name, meter_series in series.items()}
    expected = {"metered": 400, "heat": 400, "zones": 400, "hall": 100, "shop": 300, "rest": 100}
    assert watts == pytest.approx(expected)


def test_a_misspelt_part_is_refused_and_an_unused_meter_is_not(bench, house):
    model = house(Hall=1) + "Meter:Custom, Mine, Electricity, , InteriorLights:Electricity, , "
    outputs = {"power": {"meter": "Mine"}}
    assert bench.kwh(model + "Fans:Electricity;", outputs) == 4.8
    with pytest.raises(RunFailure, match=r'lists "exterior light energy".*Did you mean "Exterior Lights'):
        bench.run(model + "Exterior Light Energy;", outputs)


def test_the_mock_gives_a_custom_meter_of_multiplied_zones_as_it_is(bench, house):
    bench.write("f.py", "def f(d):\n    return {'power': 3.6e6}")
    model = house(Shop=3) + f"Meter:Custom, Mine, Generic, *, Zone {LAMPS};"
    assert bench.kwh(model, {"power": {"meter": "Mine"}}, mock=MockSettings(function="f.py:f")) == 48
