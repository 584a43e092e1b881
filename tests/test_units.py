import pytest

from rea_sim.units import classify_unit, is_extensive, is_per_year


@pytest.mark.parametrize(
    ("units", "kind"),
    [
        (["J", "TJ", "MMBtu", "kWh/m²", "MWh_el", "therms", "$", "kg CO2e"], "amount"),
        (["W", "kJ/hr", "Btu/h", "kg / s", "W/m^2", "kJ/hr.m2", "gpm", "ach"], "rate"),
        (["C", "°F", "deltaC", "%", "Pa", "m/s"], "state"),
        (["", "m3", "$/kWh", "J/kg"], None),
    ],
)
def test_a_unit_gives_the_quantity_kind(units, kind):
    assert {classify_unit(unit) for unit in units} == {kind}


def test_only_extensive_quantities_are_summed_over_keys():
    assert [*map(is_extensive, ["J", "kg/s", "W/m2", "C", ""])] == [True, True, False, False, None]


def test_a_year_in_the_denominator_is_recognized():
    assert all(map(is_per_year, ["$/yr", "kWh/m2/year", "kWh/(m²·a)", "kWh/m2a", "EUR p.a.", "t per annum"]))
    assert not any(map(is_per_year, ["$", "years", "kWh/day", "kg/Pa", "W/A", "$/area"]))
