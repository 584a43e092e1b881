"""Gaps in a weather file are rejected if they can change the results."""

import pytest

from rea_sim.errors import StudyError
from rea_sim.simulators.energyplus.model.document import ModelEditor
from rea_sim.simulators.energyplus.model.idf import Idf
from rea_sim.simulators.energyplus.weather import Weather

YEAR = ModelEditor(Idf("year.idf", "RunPeriod, Year, 1, 1, , 12, 31;"))
TWO_DAYS = ModelEditor(Idf("days.idf", "RunPeriod, Days, 1, 31, , 2, 1;"))


def replace_cells(values, days=(1,), hours=range(1, 25)):
    """Return a function that puts ``values``, by column, into these records of February; None drops them."""

    def change_record(cells):
        if cells[1] != "2" or int(cells[2]) not in days or int(cells[3]) not in hours:
            return cells
        return values and [values.get(column, cell) for column, cell in enumerate(cells)]

    return change_record


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        (
            TWO_DAYS,
            replace_cells({6: "99.9"}),
            "dry-bulb temperature is missing for 24 of 48 h on 1 February",
        ),
        (TWO_DAYS, replace_cells({6: "99.9"}, hours=range(1, 6)), "missing for 5 of 48 h"),
        (TWO_DAYS, replace_cells({8: "999", 21: ""}), "relative humidity is missing .*; the wind speed"),
        (TWO_DAYS, replace_cells({14: "9999"}, hours=[11, 12, 13]), "direct normal radiation is missing"),
        (TWO_DAYS, replace_cells({10: "9999", 15: "-999"}), "diffuse radiation is out of range"),
        (TWO_DAYS, replace_cells({12: "9999", 23: "99"}), "opaque sky cover is missing"),
        (YEAR, replace_cells({6: "99.9"}, days=[1, 2]), "48 of 8760 h.*24 consecutive hours"),
        (YEAR, replace_cells({6: "99.9"}, days=range(1, 23), hours=range(1, 5)), "88 of 8760 h.*1% of"),
    ],
)
def test_significant_gaps_are_refused(bench, weather, model, change, message):
    with pytest.raises(StudyError, match=f"site.epw: .*{message}"):
        Weather(bench.directory / weather(change)).check_gaps(model)


@pytest.mark.parametrize(
    ("model", "change", "warning_count"),
    [
        (TWO_DAYS, replace_cells({6: "99.9"}, hours=range(1, 5)), 1),
        (YEAR, replace_cells({6: "99.9"}), 1),
        (TWO_DAYS, replace_cells({9: "999999", 20: "999"}), 2),
        (TWO_DAYS, replace_cells({14: "9999"}, hours=range(1, 6)), 0),
        (TWO_DAYS, replace_cells({7: "99.9"}), 0),
        (TWO_DAYS, replace_cells({12: "9999", 13: "9999", 16: "999999", 30: "999"}), 0),
        (TWO_DAYS, replace_cells({6: "99.9"}, days=[2]), 0),
        (TWO_DAYS, replace_cells(None, days=[2]), 0),
    ],
)
def test_small_and_unused_gaps_are_accepted(bench, weather, model, change, warning_count):
    site = Weather(bench.directory / weather(change))
    assert (len(site.check_gaps(model)), site.find_problems(model)) == (warning_count, [])


@pytest.mark.parametrize(("hours", "message"), [(range(25), "no records"), ([5], "23 records")])
def test_absent_records_are_a_problem(bench, weather, hours, message):
    (problem,) = Weather(bench.directory / weather(replace_cells(None, hours=hours))).find_problems(TWO_DAYS)
    assert f"{message} for 1 February" in problem


def test_the_shipped_weather_has_no_gaps(bench):
    sites = list(map(Weather, bench.weather.parent.glob("*.epw")))
    assert sites
    assert [text for site in sites for text in site.find_problems(YEAR) + site.check_gaps(YEAR)] == []
