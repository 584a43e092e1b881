import csv

import numpy as np
import pytest

from rea_sim import StudyError
from rea_sim.problem.definition import compile_study
from rea_sim.problem.options import LoadOptions
from rea_sim.sampling.design_table import read_design_table
from tests.bench import MINIMISE


def test_the_names_in_a_table_of_designs_stay_with_their_results(bench):
    table = bench.write("packages.csv", "Name,x,y,client's note\nDeep,1,-2,best\nAs built,4,4,\n")
    bench.python().json("sweep", "--designs", table)
    rows = csv.DictReader((bench.results / "sweep.csv").read_text("utf-8").splitlines())
    assert [(row["Name"], row["client's note"], row["f"]) for row in rows] == [
        ("Deep", "best", "0.0"),
        ("As built", "", "45.0"),
    ]


def test_python_takes_what_pandas_users_pass(bench):
    study = bench.python().load()
    frame = study.sweep(designs={"name": ["a", "b"], "x": np.array([1, 2]), "y": -2}, workers=np.int64(1))
    assert frame[["name", "f"]].to_numpy().tolist() == [["a", 0], ["b", 1]]
    assert study.sweep(designs=frame).equals(frame)
    assert study.evaluate(frame.iloc[1]).metrics == {"f": 1}
    assert len(bench.calls) == 2
    with pytest.raises(StudyError, match="differ in length"):
        study.sweep(designs={"x": [1, 2], "y": [1]})


def test_the_series_of_a_skipped_design_are_refused_and_not_empty(bench):
    study = bench.python(MINIMISE + 'constraints = "x <= 0"').load()
    with pytest.raises(StudyError, match="breaks x <= 0"):
        study.series({"x": 1})


def test_column_of_an_uncertain_input_is_refused(bench):
    study = bench.python(
        MINIMISE.partition("[optimize]")[0] + "[uncertain]\nprice = { choices = [1, 2] }",
        'return {"f": d["price"]}',
    ).load()
    with pytest.raises(StudyError, match='column "price" is an uncertain input'):
        study.sweep(designs=bench.write("designs.csv", "x,y,price\n1,1,2\n"))


def test_redacted_choices_of_an_export_are_read_back(tmp_path):
    choices = ["/home/ada/site.epw", "/home/bob/site.epw", str(tmp_path / "site.epw")]
    tables = {"simulator": {"kind": "python", "function": "model.py:simulate"}}
    spec = LoadOptions.from_source(
        tables | {"variables": {"weather": {"choices": choices}}}, tmp_path, None, None, False, False
    ).read_spec()
    path = tmp_path / "sweep.csv"
    path.write_text("weather\nsite.epw\n.../site.epw (2)\n.../site.epw\n", "utf-8")
    sample = read_design_table(compile_study(spec, tmp_path), path, tmp_path)
    assert [sample.get_design(row)["weather"] for row in range(3)] == choices[::-1]


def test_a_total_row_is_refused_and_an_unlabelled_sum_is_a_design(bench):
    path = bench.python().write("designs.csv", "name,x,y\na,1,1\nb,2,1\nTotal,3,2\n")
    assert "line 4" in bench.error("sweep", "--designs", path)
    bench.edit("designs.csv", "Total", "c")
    assert len(bench.json("sweep", "--designs", path)["designs"]) == 3
