"""An output's row count is validated against the other stored runs of the model."""

from contextlib import closing

import pytest

from rea_sim import StudyError

STUDY = """
[simulator]
kind = "command"
command = ["python", "model.py", "{x}"]
[variables]
x = { min = 0, max = 3, type = "int" }
[outputs]
q = { file = "out.csv", column = "q" }
[metrics]
total = "sum(q)"
"""
MODEL = """
import os, sys
row_count = int(os.environ["ROW_COUNTS"].split()[int(sys.argv[1])])
open("out.csv", "w").write("q\\n" + "1\\n" * row_count)
"""


def sweep_totals(bench, row_counts):
    bench.monkeypatch.setenv("ROW_COUNTS", row_counts)
    return bench.load().sweep(all=True, workers=1)["total"].fillna(0).tolist()


@pytest.fixture(autouse=True)
def write_study(bench):
    bench.write("study.toml", STUDY)
    bench.write("model.py", MODEL)


@pytest.mark.parametrize(
    ("row_counts", "expected"),
    [("25 24 24 24", [0, 24, 24, 24]), ("24 24 24 25", [24, 24, 24, 0]), ("9 12 24 24", [0, 0, 24, 24])],
)
def test_the_outlier_fails_in_any_order(bench, row_counts, expected):
    assert sweep_totals(bench, row_counts) == expected


def test_a_majority_of_much_shorter_runs_is_refused_with_a_line_that_works(bench):
    with pytest.raises(StudyError, match=r"3 runs have 12 rows, but 1 had 24 rows.*rows = 12 or rows = 24"):
        sweep_totals(bench, "12 12 24 12")
    assert "rows = 24" in bench.error("export", bench.directory / "all.csv")
    bench.edit("study.toml", '"q" }', '"q", rows = 24 }')
    assert sweep_totals(bench, "12 12 24 12") == [0, 0, 24, 0]


def test_retries_of_a_short_run_do_not_outvote_the_others(bench):
    for _ in range(3):
        assert sweep_totals(bench, "23 24 24 24") == [0, 24, 24, 24]


def test_clear_forgets_the_row_counts(bench):
    sweep_totals(bench, "96 96 96 96")
    bench.json("cache", "clear")
    bench.monkeypatch.setenv("ROW_COUNTS", "24 24 24 24")
    assert bench.json("eval")["metrics"] == {"total": 24}


def test_a_store_that_noted_only_the_maximum_is_recounted(bench):
    sweep_totals(bench, "12 24 24 25")
    problem = bench.load()._problem
    with closing(problem.options.open_store(write=True)) as store:
        store.database.execute("DELETE FROM notes WHERE name LIKE 'row counts %'")
        store.put_note(f"rows {problem.default_run_inputs.key}", {"q": 25}, shared=True)
    assert "12 rows, where other runs have 24" in bench.error("eval", "--set", "x=0", "--offline", status=1)
    assert bench.json("eval", "--set", "x=1", "--offline")["metrics"] == {"total": 24}


@pytest.mark.parametrize(
    ("endings", "expected"),
    [("0 1 1 1", [0, 25, 25, 25]), ("1 1 1 0", [25, 25, 25, 0]), ("0 0 0 1", [25] * 4)],
)
def test_a_number_with_no_line_end_fails_if_other_runs_have_one(bench, endings, expected):
    bench.edit("study.toml", 'column = "q"', 'after = "q ="')
    bench.edit("study.toml", "sum(q)", "q")
    bench.edit("model.py", '"q\\n" + "1\\n"', '"q = 25" + "\\n"')
    assert sweep_totals(bench, endings) == expected
    bench.json("export", bench.directory / "all.json")
    assert [design["metrics"].get("total", 0) for design in bench.read_json("all.json")["designs"]] == expected
