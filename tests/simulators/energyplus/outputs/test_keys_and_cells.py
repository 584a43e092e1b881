"""What an output can select: keys, meters with no contributions, and cells of tabular reports."""

import json

import pytest

from rea_sim.errors import StudyError
from rea_sim.simulators.base import MockSettings, RunFailure
from rea_sim.simulators.energyplus import KIND
from rea_sim.simulators.energyplus.outputs import eso_series, tabular
from rea_sim.simulators.energyplus.runner import load_model

LIGHTS = "Zone Lights Electricity Energy"
SUMMARY = "AnnualBuildingUtilityPerformanceSummary"
AREA = {"report": SUMMARY, "table": "Building Area", "row": "Total Building Area", "column": "Area"}


def format_people(name, zone_name, count=1):
    comfort = ", , , 0.3, , Active, , , , , Zero, , , On, Zero, Fanger"
    return f"People, {name}, {zone_name}, On, People, {count}{comfort};\n"


def parse_outputs(output):
    return {"x": KIND.output.from_table(output, "outputs.x")}


def reread_output(bench, output):
    """Read another ``output`` from the files of the last run."""
    model = load_model(bench.simulator.render_inputs({}))
    series, _ = eso_series.read_outputs(bench.ran_in, parse_outputs(output), model).output_values.values()
    return series


def test_keys_can_be_patterns_or_the_occupied_zones_and_can_stay_apart(bench, house):
    text = house(East=1, West=1, Shop=1, Attic=1, Closed=1) + (
        "Schedule:Constant, Zero, , 0; ZoneList, Flats, East, West;Space, Till, Shop; SpaceList, Sales, Till;"
    )
    text += format_people("Tenants", "Flats") + format_people("Staff", "Sales") + format_people("Nobody", "Closed", 0)
    votes = {"variable": "Zone Thermal Comfort Fanger Model PMV", "key": "occupied"}
    item = {"combine": "each"}
    outputs = {
        "occupied": {"variable": LIGHTS, "key": "occupied"} | item,
        "pattern": {"variable": LIGHTS, "key": ["*st", "E?st", "attic"]},
        "one": {"variable": LIGHTS, "key": "Shop"} | item,
        "votes": votes | item,
        "radiant": {"variable": "Enclosure Mean Radiant Temperature"} | item,
    }
    if bench.release < "24":
        del outputs["radiant"]
    series = bench.run(text, outputs)
    assert series["occupied"].keys == ("EAST", "SHOP", "WEST")
    assert series["occupied"].values.tolist() == [[360000] * 3] * 48
    assert series["pattern"].values.tolist() == [3 * 360000] * 48
    assert series["one"].values.shape == (48, 1)
    assert len(series["votes"].keys) == 3
    assert "radiant" not in series or len(series["radiant"].keys) == 5
    with pytest.raises(RunFailure, match=r"is a state, so the sum of its 3 keys .* combine"):
        reread_output(bench, votes)
    with pytest.raises(RunFailure, match=r'no key "North\*" reports'):
        reread_output(bench, {"variable": LIGHTS, "key": "North*"})


def test_a_zone_named_occupied_wins_over_the_keyword(bench, house):
    text = house(Occupied=1, Other=1) + "People, Staff, Other, On, People, 1, , , 0.3, , Active;"
    series = bench.run(text, {"x": {"variable": LIGHTS, "key": "occupied", "combine": "each"}})
    assert series["x"].keys == ("OCCUPIED",)


def test_a_meter_that_nothing_feeds_is_0_and_a_wrong_name_is_refused(bench, house):
    unused = {
        "NaturalGas:Facility": "hourly",
        "heating:propane": "monthly",
        "Water:Facility": "timestep",
        "General:Cooling:Electricity": "runperiod",
        "InteriorEquipment:Electricity:Zone:Hall": "daily",
    }
    series = bench.run(house(Hall=1), {name: {"meter": name, "frequency": at} for name, at in unused.items()})
    assert [item.values.tolist() for item in series.values()] == [[0] * rows for rows in (48, 2, 192, 1, 2)]
    assert series["Water:Facility"].unit == "m3"
    assert '"NaturalGas:Facility", so it is 0' in bench.output.warnings[0].text
    for invalid in (
        "NaturalGas:Facilty",
        "NaturalGas",
        "NaturalGas:Heating",
        "Heating:NaturalGas:Facility",
        "Electricity:Zone:Hal",
        "Genral:Heating:NaturalGas",
        "CO2:Facility",
        "Boilers:NaturalGas",
        "Photovoltaic:Electricity",
        "Cooling:ElectricityPurchased",
        "Heating:Electricity:Zone:Hall",
    ):
        with pytest.raises(RunFailure, match="produced no meter"):
            reread_output(bench, {"meter": invalid})
    with pytest.raises(RunFailure, match='"Gas" is called "NaturalGas"'):
        reread_output(bench, {"meter": "Gas:Facility"})


def test_cells_are_read_in_si_units_and_a_wrong_name_gets_the_nearest(bench, house):
    text = house(Hall=1, Floor=9) + "OutputControl:Table:Style, HTML, InchPound; Output:SQLite, Simple;"
    for name, price in (("Cheap", 0.1), ("Dear", 0.3)):
        text += f"UtilityCost:Tariff, {name}, Electricity:Facility, kWh;"
        text += f"UtilityCost:Charge:Simple, {name}Energy, {name}, totalEnergy, Annual, EnergyCharges, {price};"
    tariff = {"report": "Tariff Report", "table": "Categories", "row": "Total ($)", "column": "Sum"}
    outputs = {
        "area": AREA,
        "as shown": AREA | {"report": "Annual Building Utility Performance Summary", "column": "Area [m2]"},
        "lights": AREA | {"table": "End Uses", "row": "Interior Lighting", "column": "Electricity"},
        "bill": tariff | {"scope": "dear"},
    }
    plain = bench.bundle(text)
    expected = {"area": 100, "as shown": 100, "lights": 48 * 0.0036, "bill": 96 * 0.3}
    assert bench.run(text, outputs) == pytest.approx(expected, abs=0.005)
    assert bench.simulator.render_inputs({}).key == plain.key
    run_warnings = bench.output.warnings
    for invalid, message in [
        (AREA | {"report": "AnnualBuildingUtilitySummary"}, f'no report .* Did you mean "{SUMMARY}"'),
        (AREA | {"table": "Building Areas"}, 'no table .* Did you mean "Building Area"'),
        (AREA | {"row": "Total Area"}, 'no row .* Did you mean "Total Building Area"'),
        (AREA | {"column": "Area [ft2]"}, "is read in m2, not ft2"),
        (tariff, 'each of "CHEAP", "DEAR". Choose with scope'),
        (tariff | {"scope": "Dear", "table": "General", "row": "Meter", "column": "Parameter"}, "not a number"),
    ]:
        with pytest.raises(RunFailure, match=f"outputs.x: .*{message}"):
            tabular.read_cells(bench.ran_in, parse_outputs(invalid))
    bench.run(text)
    assert run_warnings == bench.output.warnings  # requesting the reports causes no warning


def test_money_per_area_is_read_in_its_own_unit_only(bench, house):
    text = house(Hall=1) + (
        "UtilityCost:Tariff, Flat, Electricity:Facility, kWh;"
        "UtilityCost:Charge:Simple, Energy, Flat, totalEnergy, Annual, EnergyCharges, 10;"
    )
    cell = {"report": "Economics Results Summary Report", "table": "Annual Cost", "column": "Total"}
    row = "Cost per Total Building Area"
    rows = {"total": "Cost [$]", "dollars": f"{row} [$/m2]", "euros": f"{row} [€/m2]"}
    read = bench.run(text, {name: cell | {"row": label} for name, label in rows.items()})
    assert read == pytest.approx({"total": 528, "dollars": 52.8, "euros": 52.8}, rel=1e-3)
    for unit in ("$/ft2", "€/ft2"):
        with pytest.raises(RunFailure, match=r"is read in \$/m2, not ./ft2"):
            tabular.read_cells(bench.ran_in, parse_outputs(cell | {"row": f"{row} [{unit}]"}))


def test_an_aggregation_type_in_braces_is_part_of_a_column_name(bench):
    meter = "Electricity:Facility"
    kinds = ("SumOrAverage", "Maximum", "Minimum", "HoursNonZero")
    text = bench.yard + f"Output:Table:Monthly, Peaks, 2, {', '.join(f'{meter}, {k}' for k in kinds)};"
    columns = {
        "sum": meter,
        "maximum": meter + " {Maximum} [W]",
        "minimum": meter + " {Minimum}",
        "hours": meter + " {HOURS NON-ZERO} [HOURS]",
    }
    cell = {"report": "Peaks", "table": "Custom Monthly Report", "row": "January"}
    read = bench.run(text, {name: cell | {"column": column} for name, column in columns.items()})
    assert read == pytest.approx({"sum": 24 * 3.6e6, "maximum": 1000, "minimum": 1000, "hours": 24})


def test_an_epjson_gives_cells_and_its_years(bench):
    dates = {
        "begin_month": 3,
        "begin_day_of_month": 1,
        "begin_year": 2022,
        "end_month": 3,
        "end_day_of_month": 1,
    }
    rules = {
        "starting_vertex_position": "UpperLeftCorner",
        "vertex_entry_direction": "Counterclockwise",
        "coordinate_system": "World",
    }
    model = {
        "Version": {"V": {"version_identifier": "25.2"}},
        "Building": {"Yard": {}},
        "GlobalGeometryRules": {"G": rules},
        "RunPeriod": {"Day": dates},
        "Schedule:Constant": {"On": {"hourly_value": 1}},
        "Exterior:Lights": {"Lamp": {"schedule_name": "On", "design_level": 1e6}},
    }
    total = AREA | {"table": "End Uses", "row": "Total End Uses", "column": "Electricity"}
    read = bench.run(json.dumps(model), {"gj": total, "j": {"meter": "Electricity:Facility"}}, model="a.epJSON")
    assert read["gj"] == pytest.approx(86.4)
    assert set(read["j"].times.year) == {2022}


@pytest.mark.parametrize("output", [{"report": SUMMARY}, AREA | {"meter": "a"}, AREA | {"frequency": "daily"}])
def test_half_a_cell_is_refused_at_once(output):
    with pytest.raises(StudyError, match=r"outputs\.x.*a cell"):
        parse_outputs(output)


def test_the_mock_gives_cells_and_keys(bench, no_engine):
    bench.write("f.py", "def f(d):\n    return {'area': 96, 't': {'West': [20] * 48, 'East': 25}}")
    outputs = {"area": AREA, "t": {"variable": "Zone Air Temperature", "key": "occupied", "combine": "each"}}
    no_engine()
    read = bench.run(outputs=outputs, mock=MockSettings(function="f.py:f"), sizing="as saved")
    assert read["area"] == 96
    assert (read["t"].keys, read["t"].values.tolist()) == (("EAST", "WEST"), [[25, 20]] * 48)
    assert not bench.simulator.baseline_sources


def test_a_meter_that_misses_what_it_is_meant_to_count_is_a_serious_matter(bench, house):
    text = house(Hall=1) + (
        "ZoneHVAC:EquipmentConnections, Hall, Kit, Supply, , Air, Return;"
        "ZoneHVAC:EquipmentList, Kit, , ZoneHVAC:IdealLoadsAirSystem, Ideal, 1, 1;"
        "ZoneHVAC:IdealLoadsAirSystem, Ideal, , Supply;"
    )
    bench.run(text, {"gas": {"meter": "Heating:NaturalGas"}})
    (ideal,) = (warning.text for warning in bench.output.warnings if warning.serious)
    assert "Ideal loads use no fuel" in ideal
