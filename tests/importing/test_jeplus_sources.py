"""Columns, units and includes, against what jEPlus and ReadVarsESO do."""

import shutil
import subprocess

import pytest

from rea_sim.formulas.formula import Formula
from rea_sim.importing.jeplus import rvi
from rea_sim.importing.reported import read_dictionary
from rea_sim.problem.options import LoadOptions
from rea_sim.problem.problem import Problem
from tests.decks import DECK, append_deck_lines
from tests.projects import OFFICE, build_jeplus_parameter, get_import_error, import_project, write_jeplus_project

X = build_jeplus_parameter("P1", "@@x@@", "{1, 2}")
SERIES = {
    11: "EAST,Zone Air Temperature [C]",
    12: "NORTH EAST,Zone Air Temperature [C]",
    13: "EAST,Zone Air Temperature Rise [C]",
    14: "EAST,Zone Lights Electricity Energy [J]",
    15: "Heating:Electricity [J]",
    16: "Cooling:Electricity [J]",
    17: "Attic:Heating:Electricity [J]",
    18: "Heating:Electricity:Zone:EAST [J]",
}


@pytest.mark.parametrize(
    ("requests", "expected"),
    [
        (["Heating:Electricity", "Cooling:Electricity", "Attic:Heating:Electricity"], [15, 17, 16]),
        (["Cooling:Electricity", "14", "12"], [14, 12, 16]),
        (["East, Zone Air Temperature", "Cooling", "North East,Zone Air Temperature [C]"], [11, 12, 16]),
        (["Zone Air", "Zone Air Temperature Rise"], [13, 11, 12]),
        (["Heating:Electricity", "heating:electricity"], [15, 18]),
        (["~Electricity", "~12"], [11, 13]),
        (["Zone", "~Rise"], [11, 12, 14]),
        (["EAST"], [11, 13, 14]),
    ],
)
def test_column_order_equals_that_of_readvarseso(tmp_path, energyplus, requests, expected):
    lines = ["Program Version,EnergyPlus", *(f"{n},5,Cumulative Day of Simulation[]" for n in range(1, 7))]
    lines += [f"{number},1,{name} !RunPeriod" for number, name in SERIES.items()]
    lines += ["End of Data Dictionary", "1,YEAR,0,0,0,0", "5,365", *(f"{n},{n}" for n in SERIES)]
    (tmp_path / "eplusout.eso").write_text("\n".join([*lines, "End of Data", ""]), "utf-8")
    (tmp_path / "my.rvi").write_text("\n".join(["eplusout.eso", "out.csv", *requests, "0", ""]), "utf-8")
    (program,) = energyplus.find_file("PostProcess").glob("ReadVarsESO*")
    reader = shutil.copyfile(program, tmp_path / program.name)
    reader.chmod(0o700)
    subprocess.run([reader, "my.rvi", "Annual", "unlimited"], cwd=tmp_path, check=True, capture_output=True)
    last_row = (tmp_path / "out.csv").read_text("utf-8").splitlines()[-1]
    assert [int(cell) for cell in last_row.split(",")[1:]] == expected

    columns = rvi.select_columns(requests, read_dictionary(tmp_path / "eplusout.eso"))
    assert [column.number for column in columns] == expected


@pytest.mark.parametrize(
    ("table_style", "sqlite_style", "heading", "condition", "expected"),
    [
        ("None", "JtoKWH", "Lights", " and Units='kWh'", 1000),
        ("JtoKWH", "None", "Lights [kWh]", "", 3.6),
        ("JtoKWH", "JtoMJ", "Lights [kWh]", "", 3600),
        ("JtoKWH", "", "Lights [GJ]", "", 1000),
        ("JtoMJ", "UseOutputControlTableStyle", "Lights [MJ]", "", 3600),
        ("None", "InchPound", "Lights [kWh]", "", 3412.14),
    ],
)
def test_sql_cell_has_the_unit_of_the_database(bench, table_style, sqlite_style, heading, condition, expected):
    styles = f"OutputControl:Table:Style, Comma, {table_style};\nOutput:SQLite, SimpleAndTabular, {sqlite_style};"
    bench.write("old/styles.imf", styles)
    query = "select Value from TabularDataWithStrings where TableName='End Uses' and "
    query += f"RowName='Interior Lighting' and ColumnName='Electricity'{condition}"
    rvx = {"sqls": [{"tableName": "lights", "columnHeaders": heading, "sqlcommand": query}]}
    model = "Version, 25.2; Building, @@x@@;\n##include styles.imf\n"
    metric = import_project(bench, write_jeplus_project(bench, [X], model, rvx=rvx)).tables["metrics"]["c0"]
    formula = Formula.from_text("", metric if isinstance(metric, str) else metric["formula"])
    assert formula.compute_value({"lights": 3.6}) == pytest.approx(expected, rel=1e-5)  # 3.6 GJ


@pytest.mark.parametrize("tag", ["@@x@@", "<x>"])
@pytest.mark.parametrize(
    "directives",
    ["##include parts/inner.idf", "##include outer.imf", "##fileprefix parts\n##include in@@suffix@@.idf"],
)
def test_tag_in_an_included_file_is_filled(bench, energyplus, tag, directives):
    bench.write("old/outer.imf", "##includesilent parts\\inner.idf\n")
    original = bench.write("old/parts/inner.idf", f"Building, Block {tag};\n")
    parameters = [
        build_jeplus_parameter("P1", tag, "{1, 2}"),
        build_jeplus_parameter("P2", "@@suffix@@", "{ner}", "DISCRETE", 1),
    ]
    model = f"Version, 25.2; RunPeriod, Day, 1, 1, , 1, 1;\n{directives}\n"
    new = import_project(bench, write_jeplus_project(bench, parameters, model))
    problem = Problem(LoadOptions.from_source(new.directory / "study.toml"))
    values = problem.get_model_values({"x": 2})
    bundle = problem.models.get_simulator(values).render_inputs(values)
    assert b"Block 2" in bundle.files[bundle.model].data
    assert tag in original.read_text("utf-8")


def test_tag_that_cannot_be_rewritten_outside_the_template_directory_is_refused(bench):
    bench.write("library/part.idf", "Building, <x>;")
    project = write_jeplus_project(
        bench, [build_jeplus_parameter("P1", "<x>", "{1, 2}")], "##include ../library/part.idf\n"
    )
    assert "give the tag the form @@name@@" in get_import_error(bench, project)


@pytest.mark.parametrize("call", ["@script(python3, tidy.py, P1)", "{a} & @Script(ruby, tidy.py)"])
def test_script_parameter_of_version_2_becomes_a_to_do(bench, call):
    new = import_project(
        bench, write_jeplus_project(bench, [X, build_jeplus_parameter("P2", "@@s@@", call)], "Building, @@x@@;")
    )
    assert f"{call} would run a script" in new.to_do()
    assert list(new.tables["variables"]) == ["x"]


def test_trnsys_column_counts_the_whole_run_and_a_partial_integral_is_a_gap(bench):
    units = "".join(
        f"UNIT {number} TYPE 24\nPARAMETERS 2\n{reset} 0\nINPUTS 1\nLoad\n0\n"
        for number, reset in ((4, "STOP"), (5, 24))
    )
    deck = DECK.replace("STOP = 4", "STOP = 9504").replace("Size = 5", "Size = @@x@@")
    bench.write("old/heater.dck", append_deck_lines(units, deck.replace("Load\n2,1", "4,1\n5,1")))
    keys = {"projectType": "TRNSYS", "dcktemplate": "heater.dck", "outputFileNames": "out.txt"}
    new = import_project(bench, write_jeplus_project(bench, [X], **keys))
    assert new.tables["simulator"]["warmup_hours"] == 0
    assert list(new.tables["metrics"]) == ["c0"]
    assert "Define c1" in new.to_do() and "is reset every 24 h" in new.to_do()


def test_columns_come_from_a_run_on_a_compatible_engine_of_another_version(bench, energyplus):
    model = OFFICE.replace("THICKNESS", "@@x@@").replace("Version, 25.2", "Version, 25.1")
    rvx = {"mtrs": [{"meters": ["NaturalGas:Facility", "Electricity:Facility"]}]}  # nothing burns gas
    new = import_project(
        bench, write_jeplus_project(bench, [build_jeplus_parameter("P1", "@@x@@", "{0.1, 0.2}")], model, rvx=rvx)
    )
    assert [metric["label"] for metric in new.tables["metrics"].values()] == ["Electricity:Facility"]
