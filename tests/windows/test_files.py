"""File locking and path handling on Windows."""

import _winapi
import os
import stat
import tempfile
import threading
from contextlib import chdir, contextmanager
from pathlib import Path

import pytest

from rea_sim import Study, StudyError
from rea_sim.io import access, shipped_files
from rea_sim.io.access import to_extended_path
from rea_sim.io.text import read_bytes, resolve_path
from rea_sim.io.writing import move_directory, remove_directory, write_file
from rea_sim.simulators.run_inputs import Blob, RunInputs

EXCEL, SCANNER = 1, 0  # the sharing mode of each program: read access, or none

BATCH = """
[simulator]
kind = "command"
command = ["run.bat", "{x}"]
[variables]
x = { min = 1, max = 3, type = "int" }
[outputs]
q = { file = "out.csv", column = "q" }
[metrics]
total = "sum(q)"
[optimize]
minimize = "total"
"""


@contextmanager
def hold_file_open(path, sharing, seconds=None):
    """Keep ``path`` open as another program would, for the whole block or only for ``seconds``."""
    handle = _winapi.CreateFile(str(path), _winapi.GENERIC_READ, sharing, 0, _winapi.OPEN_EXISTING, 0, 0)
    if seconds:
        timer = threading.Timer(seconds, _winapi.CloseHandle, [handle])
        timer.start()
    try:
        yield
    finally:
        timer.join() if seconds else _winapi.CloseHandle(handle)


def write_batch_study(directory):
    directory.mkdir(parents=True, exist_ok=True)
    (directory / "run.bat").write_bytes(b"@echo q> out.csv\r\n@echo %1 >> out.csv\r\n")
    (directory / "study.toml").write_bytes(BATCH.encode())
    return directory / "study.toml"


@pytest.mark.parametrize("sharing", [EXCEL, SCANNER])
def test_a_file_that_is_held_for_a_moment_is_read_and_replaced(bench, sharing):
    path = bench.write("designs.csv", "old")
    with hold_file_open(path, sharing, 0.3):
        assert read_bytes(path) == b"old"
    with hold_file_open(path, sharing, 0.3):
        write_file(path, b"new")
    assert (path.read_bytes(), list(bench.directory.iterdir())) == (b"new", [path])


def test_a_file_that_stays_open_is_named_and_the_search_keeps_its_result(bench, monkeypatch, caplog):
    monkeypatch.setattr(access, "_WARNING_DELAY_SECONDS", 0.1)
    monkeypatch.setattr(access, "_LOCK_TIMEOUT_SECONDS", 0.3)
    bench.python().json("run", "--budget", 2)
    with hold_file_open(bench.results / "designs.csv", EXCEL):
        answer = bench.cli("run", bench.study, "--budget", 3)
    assert answer.status == 0
    assert "for another program to close" in answer.err
    assert "Is it open in another program?" in answer.err
    with hold_file_open(bench.study, SCANNER), pytest.raises(StudyError, match="open in another program"):
        bench.load()


def test_a_runs_directory_is_moved_and_removed_though_a_file_in_it_is_held_or_read_only(bench):
    output = bench.write("run/out.csv", "1")
    bench.write("run/weather.epw", "2").chmod(stat.S_IREAD)
    with hold_file_open(output, EXCEL, 0.3):
        move_directory(output.parent, bench.directory / "kept")
    with hold_file_open(bench.directory / "kept" / "out.csv", SCANNER, 0.3):
        assert (bench.directory / "kept" / "weather.epw").read_bytes() == b"2"
        remove_directory(bench.directory / "kept")
    assert not list(bench.directory.iterdir())


def test_a_study_whose_own_path_is_near_the_limit_runs_and_leaves_nothing(bench, tmp_path):
    study = write_batch_study(tmp_path / ("p" * (230 - len(str(tmp_path)))))
    before = set(Path(tempfile.gettempdir()).glob(f"rea-sim-runs-{os.getpid()}-*"))
    answer = bench.cli("run", study, "--budget", 3, "--json")
    assert (answer.status, answer.json["best"]["metrics"]["total"]) == (0, 1), answer.err
    assert to_extended_path(study.parent / "results" / "study" / "best" / "out.csv").is_file()
    assert set(Path(tempfile.gettempdir()).glob(f"rea-sim-runs-{os.getpid()}-*")) == before
    remove_directory(study.parent)


def test_a_path_that_is_too_long_is_written_or_named_as_that(tmp_path):
    path = tmp_path / ("a" * 150) / ("b" * 150) / "designs.csv"
    write_file(path, b"x")
    assert to_extended_path(path).read_bytes() == b"x"
    with pytest.raises(StudyError, match="may be too many for Windows"):
        read_bytes(path.with_name("absent.csv"))
    remove_directory(path.parents[1])


def test_a_batch_file_runs_on_a_share_and_the_drive_letter_finds_the_same_runs(bench, monkeypatch):
    # Wine resolves a share's path to a drive letter, which Windows does not.
    monkeypatch.setattr(Path, "resolve", lambda path, strict=False: Path(os.path.normpath(path.absolute())))
    study = write_batch_study(bench.directory)
    on_share = Path(f"//localhost/{study.drive[0]}$") / study.relative_to(study.anchor)
    assert list(Study.load(on_share).sweep(grid=3)["total"]) == [1, 2, 3]
    assert bench.json("sweep", "--grid", 3, "--offline")["simulator_calls"] == 0
    assert Study.load(on_share, offline=True).evaluate({"x": 3}).metrics == {"total": 3}


def test_energyplus_takes_files_from_another_drive_and_from_a_share(bench, energyplus):
    bench.cli("init", "office", bench.directory)
    weather = next(bench.directory.glob("*.epw"))
    on_share = Path(f"//localhost/{weather.drive[0]}$") / weather.relative_to(weather.anchor)
    with chdir(shipped_files.ROOT):  # under Wine, drive Z:, and the study is on C:
        first = bench.json("eval", "--weather", shipped_files.ROOT / "weather" / weather.name)
        bench.json("report")
    repeated_result = bench.json("eval", "--weather", on_share)
    assert (first["simulator_calls"], repeated_result["simulator_calls"]) == (1, 0)


def test_two_files_whose_names_differ_only_in_case_do_not_overwrite_each_other(tmp_path):
    bundle = RunInputs("key", {"Loads.csv": Blob.from_bytes(b"1"), "loads.csv": Blob.from_bytes(b"2")}, "loads.csv")
    with pytest.raises(StudyError, match=r'both "Loads\.csv" and "loads\.csv"'):
        bundle.write_files(tmp_path)
    RunInputs("key", dict.fromkeys(bundle.files, Blob.from_bytes(b"3")), "loads.csv").write_files(tmp_path)
    assert (tmp_path / "loads.csv").read_bytes() == b"3"


def test_a_name_in_another_case_is_the_same_file_and_the_same_study(bench):
    bench.python().json("run", "--budget", 3)
    assert resolve_path(bench.directory, "MODEL.PY").name == "model.py"
    bench.edit("study.toml", "model.py", "Model.py")
    answer = bench.cli("run", str(bench.study).upper(), "--budget", 3, "--json")
    assert (answer.status, answer.json["simulator_calls"]) == (0, 0)
