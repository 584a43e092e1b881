"""Formatting the values of one quantity."""

import pytest

from rea_sim.io.quantity import NumberFormat, Quantity, format_unit


def normalise_spaces(text):
    return text.replace("\N{NO-BREAK SPACE}", " ")


@pytest.mark.parametrize(
    ("values", "written"),
    [
        ([12345.6, 987.65, 0.2], ["12,346", "988", "0"]),
        ([26.5, 27.126, 30], ["26.50", "27.13", "30.00"]),
        ([3, 40, 500], ["3", "40", "500"]),
        ([0.00123456, 0.002], ["0.001235", "0.002000"]),
        ([1.5e-11, 0], ["1.500e-11", "0"]),
        ([-0.00001, 15.123], ["0.00", "15.12"]),
    ],
)
def test_all_values_of_a_quantity_have_one_format(values, written):
    number_format = NumberFormat.from_values(values, [max(values)])
    assert [number_format(value) for value in values] == written


def test_the_best_is_told_apart_from_the_baseline():
    number_format = NumberFormat.from_values([], [100.004, 100.001])
    assert (number_format(100.004), number_format(100.001)) == ("100.004", "100.001")


@pytest.mark.parametrize("unit", ["C", "°C", "degC", "deg C", "ºC", "℃", "Celsius"])
def test_a_temperature_changes_by_kelvins_and_not_by_per_cent(unit):
    warmest = Quantity("Warmest hour", format_unit(unit), NumberFormat(1))
    assert normalise_spaces(warmest.format_with_unit(26.0)) == "26.0 °C"
    assert normalise_spaces(warmest.format_change(28.0, 26.5)) == "-1.5 K"


@pytest.mark.parametrize(
    ("unit", "before", "after", "change"),
    [("kWh", 200, 150, "-25.0 %"), ("%", 40, 45, "+5 points"), ("$", 0, 900, "+$900"), ("", 3, 3, "")],
)
def test_a_change_is_in_per_cent_only_where_that_has_a_meaning(unit, before, after, change):
    assert normalise_spaces(Quantity("x", unit, NumberFormat(0)).format_change(before, after)) == change


def test_units_are_typeset():
    assert [format_unit(unit) for unit in ("kWh/m2", "m3/s", "kg CO2", "deg")] == [
        "kWh/m²",
        "m³/s",
        "kg CO₂",
        "deg",
    ]
