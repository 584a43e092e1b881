"""The properties of an output that are derived from the model before any run."""

import pytest

from rea_sim.simulators.energyplus.model.document import ModelEditor
from rea_sim.simulators.energyplus.model.idf import Idf
from rea_sim.simulators.energyplus.outputs.expected_series import describe_output
from rea_sim.simulators.energyplus.outputs.output import Output
from tests.scorings import build_run_timeline

MODEL = """
Timestep, 4;
RunPeriod, July, 7, 30, , 8, 1;
EnergyManagementSystem:OutputVariable, Tariff Rate, price, Averaged, ZoneTimestep;
"""
CELL = {"table": "End Uses", "row": "Heating", "column": "Electricity"}


@pytest.mark.parametrize(
    ("entry", "kind", "row_count"),
    [
        ({"meter": "Electricity:Facility", "frequency": "daily"}, "amount", 3),
        ({"meter": "Cumulative Electricity:Facility", "frequency": "monthly"}, "running total", 2),
        ({"variable": "Lights Electricity Rate", "frequency": "timestep"}, "rate", 288),
        ({"variable": "Zone Air Temperature", "frequency": "runperiod"}, "state", 1),
        ({"variable": "Tariff Rate"}, None, 72),
        ({"report": "AnnualBuildingUtilityPerformanceSummary", **CELL}, "amount", 1),
        ({"report": "DemandEndUseComponentsSummary", **CELL}, None, 0),
    ],
)
def test_the_kind_and_the_rows_follow_from_the_model(entry, kind, row_count):
    info = describe_output(
        Output.from_entry("x", entry), ModelEditor(Idf("model.idf", MODEL)), build_run_timeline(("2021-07-30", 3))
    )
    assert (info.kind, len(info.timeline or ())) == (kind, row_count)
    assert not row_count or info.timeline.hours.sum() == 72
