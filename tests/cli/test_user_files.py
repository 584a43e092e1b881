"""No command deletes or overwrites a file that rea-sim did not write, or that the user has edited."""

import shutil

import pytest

from rea_sim import StudyError
from rea_sim.io.manifest import MANIFEST
from rea_sim.scheduling.cache import read_cache

STUDY = """
[variables]
x = { choices = [3, 4] }
[optimize]
minimize = "f"
[mock]
function = "mock.py:simulate"
"""
MODEL = 'open(f"output-{d[\'x\']}.txt", "w").write("output")\nreturn {"f": d["x"], "q": [1, 2]}'


@pytest.fixture
def project(bench):
    bench.write("mock.py", 'def simulate(design):\n    return {"f": 100 + design["x"]}\n')
    bench.python(STUDY, MODEL).json("run", "--workers", 1)
    return bench


def find_better_design(project):
    project.edit("study.toml", "[3, 4]", "[2, 3, 4]")
    return project.cli("run", project.study, "--workers", 1)


def read_tree(directory):
    return {path.relative_to(directory): path.read_bytes() for path in directory.rglob("*") if path.is_file()}


def test_a_new_best_design_replaces_our_files_and_keeps_added_ones(project):
    best = project.results / "best"
    added = [project.write("results/study/best/notes/a.txt", "mine"), best / "copy.txt"]
    shutil.copy(best / "output-3.txt", best / "copy.txt")
    assert "warning" not in find_better_design(project).err
    assert [path.read_bytes() for path in added] == [b"mine", b"output"]
    assert [path.name for path in best.glob("output-*")] == ["output-2.txt"]


@pytest.mark.parametrize("name", ["rea-sim-call.json", "output-3.txt", "output-2.txt"])
def test_a_best_directory_with_an_edited_or_colliding_file_stays_whole(project, name):
    project.write(f"results/study/best/{name}", "mine")
    before = read_tree(project.results / "best")
    assert "The new result is best-2" in find_better_design(project).err
    assert read_tree(project.results / "best") == before
    assert (project.results / "best-2" / "output-2.txt").read_bytes() == b"output"


def test_an_edited_table_stays_and_the_next_free_name_is_reused(project):
    edited = project.write("results/study/designs.csv", "mine")
    project.json("run")
    find_better_design(project)
    assert edited.read_bytes() == b"mine"
    assert {path.name for path in project.results.glob("*.csv")} == {"designs.csv", "designs-2.csv"}
    assert b"\n2,2.0," in (project.results / "designs-2.csv").read_bytes()


def test_results_without_a_manifest_are_archived_once(project):
    before = read_tree(project.results)
    (project.results.parent / MANIFEST).unlink()
    find_better_design(project)
    assert read_tree(project.results / "previous") == before
    assert (project.results / "best" / "output-2.txt").is_file()


def test_a_moved_project_still_owns_its_results(project, tmp_path):
    moved = shutil.copytree(project.directory, tmp_path / "moved")
    assert "warning" not in project.cli("run", moved / "study.toml").err


def test_the_mock_writes_beside_real_results(project):
    before = read_tree(project.results / "best")
    table = (project.results / "designs.csv").read_bytes()
    project.json("run", "--mock")
    assert read_tree(project.results / "best") == before
    assert (project.results / "designs.csv").read_bytes() == table
    assert b"103.0" in (project.results / "mock" / "designs.csv").read_bytes()
    project.json("export", project.directory / "all.csv")
    assert "from a real simulator" in project.error("export", project.directory / "all.csv", "--mock")


@pytest.mark.parametrize(("name", "flags"), [("a.csv", []), ("a.xlsx", []), ("a.json", []), ("a.txt", ["--model"])])
def test_export_replaces_only_its_own_unedited_file_unless_forced(project, name, flags):
    path = project.write(name, "mine")
    assert "--force" in project.error("export", path, *flags)
    assert path.read_bytes() == b"mine"
    project.json("export", path, *flags, "--force")
    first = path.read_bytes()
    find_better_design(project)
    project.json("export", path, *flags)
    assert path.read_bytes() not in (b"mine", first)
    path.write_bytes(b"edited")
    with pytest.raises(StudyError, match="force=True"):
        project.load().export(path, model=bool(flags))
    assert project.load().export(path, model=bool(flags), force=True).read_bytes() != b"edited"


def test_force_does_not_replace_an_input(project):
    assert "is an input" in project.error("export", project.study, "--model", "--force")


def test_no_absolute_path_reaches_a_table(bench):
    body = 'if d["x"] == 4:\n    raise OSError("/home/alice/data/loads.csv")\nreturn {"f": 1}'
    bench.python('[variables]\nx = { choices = [3, 4] }\n[metrics]\ng = "f"', body).json("sweep", "--all")
    paths = [bench.load().export(bench.directory / name) for name in ("all.csv", "all.json")]
    for path in (*paths, bench.results / "sweep.csv"):
        text = path.read_text("utf-8")
        assert ".../loads.csv" in text
        assert "alice" not in text
        assert bench.directory.parent.name not in text


def test_no_absolute_path_stays_in_the_comments_of_an_exported_model(bench):
    bench.write("wall.dck", b"*** Project: C:\\Users\\alice\\wall.tpf\r\nA = %x% * 2 ! W/m2 \xb0C\r\n")
    bench.write(
        "study.toml",
        """
        [simulator]
        kind = "command"
        command = ["python", "{model}"]
        model = "wall.dck"
        [variables]
        x = { choices = [3, 4] }
        [outputs]
        f = { file = "out.txt", after = "f" }
        """,
    )
    exported = bench.load().export(bench.directory / "out" / "wall.dck", {"x": 4})
    assert exported.read_bytes() == b"*** Project: .../wall.tpf\r\nA = 4 * 2 ! W/m2 \xb0C\r\n"


def test_a_mock_sweep_does_not_replace_the_real_sweep_in_the_report(project):
    project.json("sweep", "--all")
    project.json("sweep", "--lhs", 1, "--mock")
    with read_cache(project.load()._problem) as cache:
        assert len(cache.store.get_note("sweep designs")["designs"]) == 2
