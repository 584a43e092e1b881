"""The energy by end use that every run keeps."""

import pytest

from rea_sim.simulators.energyplus.outputs import end_uses

HEATED = """
Lights, Lamps, Room, On, LightingLevel, 200, , , , , , , Heating;
GasEquipment, Hob, Room, On, EquipmentLevel, 300;
HVACTemplate:Thermostat, Stat, , 20, , 26;
HVACTemplate:Zone:IdealLoadsAirSystem, Room, Stat;
RunPeriod, More, 3, 1, , 3, 1;
"""


def get_end_use_kwh(bench):
    reading = bench.output.output_values[bench.simulator.end_uses]
    return dict(zip(reading.keys, reading.values[0] / 3.6e6, strict=True))


def test_they_cover_every_run_period_and_no_design_day(bench):
    text = bench.yard.replace("No, Yes;", "Yes, Yes;") + bench.design_day + bench.room + HEATED
    meters = {"heat": "DistrictHeatingWater:Facility", "cold": "DistrictCooling:Facility"}
    read = bench.run(text, {name: {"meter": meter} for name, meter in meters.items()})
    assert get_end_use_kwh(bench) == pytest.approx(
        {
            "Heating,district heating water": read["heat"].values.sum() / 3.6e6,
            "Cooling,district cooling": read["cold"].values.sum() / 3.6e6,
            "Interior lighting,electricity": 0.2 * 72,
            "Exterior lighting,electricity": 72,
            "Interior equipment,natural gas": 0.3 * 72,
        }
    )


def test_the_models_own_requests_for_the_same_meters_change_nothing(bench):
    meter_requests = "Output:Meter, ExteriorLights:Electricity, RunPeriod;\n"
    meter_requests += "Output:Meter:Cumulative, ExteriorLights:Electricity, RunPeriod;\n"
    meter_requests += "Output:Meter:MeterFileOnly, Electricity:Facility, RunPeriod;\n"
    bench.run(bench.yard + meter_requests)
    assert get_end_use_kwh(bench) == pytest.approx({"Exterior lighting,electricity": 48})
    assert not bench.output.warnings


def test_what_no_known_end_use_accounts_for_is_kept_as_other():
    reading = end_uses.build_output_value({"Electricity:Facility": 3.0, "Heating:FuelOilNo2": 7.0})
    assert reading.keys == ("Heating,fuel oil no 2", "Other,electricity")
    assert reading.values.tolist() == [[7, 3]]
