import shutil
import time
from pathlib import Path

import pytest

from rea_sim.store.database import Database, StoreWriteError
from tests.bench import MINIMISE


def test_two_projects_with_one_file_name_and_one_store_keep_each_others_runs(bench, tmp_path):
    flags = ["--store", tmp_path / "runs"]
    other = shutil.copytree(bench.python().directory, tmp_path / "clinic") / "study.toml"
    bench.edit("model.py", "+ 2", "+ 3")
    bench.cli("eval", other, *flags)
    bench.json("eval", *flags)
    assert [bench.json("cache", action, *flags)["removed"] for action in ("prune", "clear")] == [0, 1]
    assert bench.cli("eval", other, *flags, "--json").json["simulator_calls"] == 0


def test_runs_that_lack_a_new_output_are_not_pruned(bench):
    bench.python(MINIMISE + "[outputs]\nf = {}\n", 'return {"f": d["x"], "g": [1, 2]}').json("sweep", "--lhs", 2)
    bench.edit("study.toml", "f = {}", "f = {}\ng = { frequency = 30 }")
    assert bench.json("cache", "prune")["runs"] == 2


def test_runs_of_format_1_in_a_shared_store_are_removed_only_if_they_are_surely_this_studys(bench):
    shutil.copytree(Path(__file__).parents[1] / "store" / "format-1", bench.directory, dirs_exist_ok=True)
    flags = ["--offline", "--store", bench.directory / "store"]
    bench.edit("model.py", "1.5", "1.6")
    answer = bench.cli("cache", bench.study, "clear", *flags, "--json")
    assert answer.json["runs"] == 7
    assert "may be another project's" in answer.err
    bench.edit("model.py", "1.6", "1.5")
    assert bench.json("cache", "clear", *flags)["runs"] == 0


COMMAND_STUDY = """
[simulator]
kind = "command"
command = ["python", "model.py", "{a}", "{b}", "{weather}"]
weather = "north.epw"
[variables]
a = { min = 1, max = 4, type = "int" }
b = { min = 1, max = 4, type = "int" }
[outputs]
f = { file = "out.txt", after = "f =" }
[mock]
function = "mock.py:simulate"
"""


@pytest.fixture
def project(bench):
    bench.write("study.toml", COMMAND_STUDY)
    bench.write("model.py", 'open("out.txt", "w").write("f = 1\\n")')
    bench.write("mock.py", 'def simulate(design):\n    return {"f": 2}\n')
    bench.write("north.epw", "north")
    return bench


@pytest.mark.parametrize(
    ("edits", "designs"),
    [
        ([("{a}", "{c}"), ("\na =", "\nc =")], {"c": [1, 3], "b": [3, 4]}),
        ([('"{a}", "{b}"', '"{b}", "{a}"')], {"b": [1, 3], "a": [3, 4]}),
        (
            [("{a}", "{m}"), ("a = { min = 1, max = 4", "a = { min = 11, max = 14")],
            {"a": [11, 13], "b": [3, 4]},
        ),
    ],
    ids=["renamed", "swapped", "shifted"],
)
def test_runs_that_other_variables_reach_are_not_pruned(project, edits, designs):
    project.load().sweep(designs={"a": [1, 3], "b": [3, 4]})
    for old, new in edits:
        project.edit("study.toml", old, new)
    if "{m}" in project.study.read_text("utf-8"):
        project.edit("study.toml", "[outputs]", '[parameters]\nm = "a - 10"\n[outputs]')
    assert project.json("cache", "prune")["removed"] == 0
    assert project.load().sweep(designs=designs).attrs["simulator_calls"] == 0


def test_prune_keeps_the_runs_of_the_other_simulator_and_of_other_weather(project):
    variants = [[], ["--mock"], ["--weather", project.write("south.epw", "south")]]
    for flags in variants:
        project.json("eval", "--set", "a=1", "--set", "b=1", *flags)
    assert [project.json("cache", "prune", *flags)["runs"] for flags in variants] == [3, 3, 3]
    project.write("south.epw", "edited")
    assert project.json("cache", "prune")["removed"] == 1


@pytest.mark.parametrize("is_shared", [False, True])
def test_clear_needs_no_room_for_a_journal(bench, monkeypatch, is_shared):
    bench.python().json("sweep", "--grid", 2)
    if is_shared:
        bench.cli("eval", shutil.copy(bench.study, bench.directory / "other.toml"))
    execute = Database.execute

    def fail_on_journal(database, statement, *parameters):
        if statement.startswith("DELETE") and execute(database, "PRAGMA journal_mode") != [("memory",)]:
            raise StoreWriteError(database.path, "database or disk is full")
        return execute(database, statement, *parameters)

    monkeypatch.setattr(Database, "execute", fail_on_journal)
    answer = bench.json("cache", "clear")
    assert (answer["removed"], answer["runs"]) == (4, int(is_shared))


def test_a_users_files_in_the_store_directory_stay(bench):
    bench.python(body='if d["x"] < 0:\n    raise ValueError\nreturn {"f": 1}')
    paths = [bench.write(f".rea-sim/{name}/20240101/a.txt", "mine") for name in ("work", "failed", "best")]
    bench.json("sweep", "--grid", 2)
    edited, unedited = (path.parent for path in bench.store.glob("failed/*/rea-sim.log"))
    time.sleep(0.05)  # the resolution of file times
    paths.append(bench.write(edited / "fixed.py", "mine"))
    bench.json("cache", "clear")
    assert [path.read_bytes() for path in paths] == [b"mine"] * 4
    assert not unedited.exists()
