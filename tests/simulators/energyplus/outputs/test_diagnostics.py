"""Warnings about results that may be misleading."""

import pytest

from rea_sim.simulators.base import RunFailure
from rea_sim.simulators.energyplus.model.document import ModelEditor
from rea_sim.simulators.energyplus.model.idf import Idf
from rea_sim.simulators.energyplus.outputs import quantities
from rea_sim.simulators.energyplus.outputs.diagnostics import is_accumulated
from rea_sim.simulators.energyplus.outputs.log import read_log

POWER = {"meter": "Electricity:Facility"}


def test_an_ems_variable_that_is_only_added_to_is_a_running_total():
    text = (
        "EnergyManagementSystem:OutputVariable, Used, total, Averaged, ZoneTimestep;"
        "EnergyManagementSystem:Program, Count, SET total = total + step;"
    )
    assert is_accumulated("used", ModelEditor(Idf("a.idf", text)))
    assert not is_accumulated("used", ModelEditor(Idf("a.idf", text.replace("Count,", "Count, SET total = 0,"))))


@pytest.mark.parametrize(
    ("dates", "calendar", "refused"),
    [
        ("2/1, 10/31", ["hour"], True),
        ("Last Sunday in October, 1st Sunday in April", ["hour"], True),
        ("2nd Sunday in March, 1st Sunday in November", ["hour"], False),
        ("2 February, 1 October", ["hour"], False),
        ("2/1, 10/31", ["hour", "clock_hour"], True),
        ("2/1, 10/31", ["month"], False),
        ("2/1, 10/31", ["clock_hour"], False),
    ],
)
def test_hour_is_refused_while_daylight_saving_is_in_force(bench, get_usage_error, dates, calendar, refused):
    text = f"{bench.yard}RunPeriodControl:DaylightSavingTime, {dates};"
    assert ("clock_hour" in get_usage_error(text, POWER, calendar=calendar)) == refused


def test_the_weather_files_daylight_saving_counts_unless_the_model_declines_it(bench, weather, get_usage_error):
    study = {"calendar": ["hour"], "weather": weather(header=("SAVINGS,No,0,0", "SAVINGS,No,10/1,4/1"))}
    assert "daylight saving" in get_usage_error(bench.yard, POWER, **study)
    assert not get_usage_error(bench.yard.replace("Friday", "Friday, Yes, No"), POWER, **study)


LOG = """\
   ** Warning ** Calculated design cooling load for zone=NORTH 1 is zero.
   ** Warning ** Calculated design cooling load for zone=ATTIC is zero.
   ** Warning ** CheckUsedConstructions: There are 2 nominally unused constructions in input.
   ** Warning ** SimHVAC: Maximum iterations (20) exceeded for all HVAC loops, at YEAR, 01/02 06:00 - 06:10
   **   ~~~   ** The solution for one or more of the Air Loop HVAC systems did not appear to converge
   ** Warning ** getDensity: Temperature is out of range (too high) for fluid [WATER] density **
   **   ~~~   ** ..Called From:UpdateSolarCollector,Temperature=[130.13]
   ************* ===== Recurring Error Summary =====
   *************  ** Warning ** getDensity: Temperature out of range (too high) for fluid [WATER] density **
   *************  **   ~~~   **   This error occurred 900 total times;
   *************  ** Warning ** Temperature out of range [-100. to 200.] (PsyPsatFnTemp)
   *************  **   ~~~   **   This error occurred 50 total times;
   *************  **   ~~~   **   during Warmup 8 times;
   *************  **   ~~~   **   during Sizing 2 times.
   *************
   *************  ** Warning ** Coil "A" - frost error continues.
   *************  **   ~~~   **   This error occurred 3 total times;
   *************  **   ~~~   **   during Warmup 3 times;
"""


def test_warnings_are_grouped_and_counted_with_the_serious_ones_first(tmp_path):
    (tmp_path / "log").write_bytes(LOG.encode())
    warnings = read_log(tmp_path / "log").warnings
    assert [(entry.text[:16], entry.count, entry.serious) for entry in warnings] == [
        ("SimHVAC: Maximum", 1, True),
        ("Temperature out ", 40, True),
        ("Calculated desig", 2, False),
    ]


def test_a_sound_run_has_no_warning_and_an_unsound_one_has_the_engines(bench, house):
    bench.run()
    assert bench.output.warnings == ()
    bench.run(house(Hall=1))  # it has no walls
    assert any("do not define an enclosure" in warning.text for warning in bench.output.warnings)


def test_water_use_has_its_zones_multiplier_already(bench, house, get_usage_error):
    text = house(Hall=9) + "WaterUse:Equipment, Tap, , 0.001, On, , , , Hall;"
    taps = {"variable": "Water Use Equipment Total Volume", "key": "*"}
    assert bench.run(text, {"x": taps})["x"].values == pytest.approx(9 * 3.6)
    assert get_usage_error(text, taps, ["sum"]) == ""


def test_a_status_that_can_be_minus_one_is_no_count():
    status = "Zone Thermal Comfort ASHRAE 55 Adaptive Model 80% Acceptability Status"
    assert quantities.classify_quantity(status, "") == "unknown"
    assert quantities.classify_quantity("Availability Manager Night Cycle Control Status", "") == "amount"


def test_a_schedule_file_must_cover_the_simulated_days(bench):
    text = bench.yard.replace("Schedule:Constant, On, , 1;", "Schedule:File, On, , use.csv, 1, 0;")
    for rows in (["1"] * (32 * 24 - 1), ["1"] * 750 + ["NaN"] + ["1"] * 8009):
        bench.write("use.csv", "\n".join(rows))
        with pytest.raises(RunFailure, match=r"lacks values for 1 February.*rows 745 to 768"):
            bench.run(text)
    bench.write("use.csv", "0.5\n" * 32 * 24 + "NaN\n" * 333 * 24)
    assert bench.kwh(text) == 24
