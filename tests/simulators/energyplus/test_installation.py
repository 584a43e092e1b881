import os
import pickle
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from rea_sim.errors import StudyError
from rea_sim.simulators.base import RunFailure
from rea_sim.simulators.energyplus import installation


@pytest.fixture(autouse=True)
def unnamed(monkeypatch):
    """Make the engine that was configured explicitly for the tests discoverable by the search instead."""
    if os.environ.get(installation.EXECUTABLE_VARIABLE):
        monkeypatch.setenv("ENERGYPLUS_HOME", os.environ[installation.EXECUTABLE_VARIABLE])
    monkeypatch.delenv(installation.EXECUTABLE_VARIABLE, raising=False)


def test_the_study_comes_before_the_variable_and_that_before_the_search(program, monkeypatch):
    first, second = program("a", "9.6.0-a"), program("b", "22.1.0-b")
    monkeypatch.setenv(installation.EXECUTABLE_VARIABLE, str(second.parent))
    assert installation.find_installation(first, "25.2").engine == "EnergyPlus 9.6.0-a"
    assert installation.find_installation(None, "25.2").engine == "EnergyPlus 22.1.0-b"


def test_of_several_the_one_of_the_models_version_is_taken(program, energyplus, monkeypatch, tmp_path):
    monkeypatch.setenv("ENERGYPLUS_DIR", str(program("a", "9.6.0-a").parent))
    monkeypatch.setenv("PATH", str(program("b", "22.1.0-b").parent))
    program("apps/EnergyPlus-23-1-0", "23.1.0-c")
    monkeypatch.setattr(installation, "_list_install_directories", lambda: [tmp_path / "apps"])
    actual = [
        installation.find_installation(None, version).engine
        for version in ("22.1", "23.1", installation.parse_release(energyplus.engine), "8.0", "")
    ]
    assert actual == [
        "EnergyPlus 22.1.0-b",
        "EnergyPlus 23.1.0-c",
        energyplus.engine,
        *["EnergyPlus 9.6.0-a"] * 2,
    ]


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("nowhere/energyplus", "no such file"),
        ("EP-Launch.exe", "is not the EnergyPlus executable"),
        (sys.executable, "--version printed"),
    ],
)
def test_a_wrong_executable_is_named(path, message):
    with pytest.raises(StudyError, match=f"simulator.executable: .*{message}"):
        installation.find_installation(Path(path))


def test_without_an_engine_the_error_says_how_to_get_one(no_engine):
    no_engine()
    with pytest.raises(StudyError, match='its "energyplus" extra'):
        installation.find_installation()


def test_another_build_or_a_switch_in_the_environment_is_another_key(bench, program, monkeypatch):
    keys = {bench.bundle().key, bench.bundle(executable=str(program("a", "25.2.0-other"))).key}
    monkeypatch.setenv("IgnoreSolarRadiation", "Yes")
    assert len({*keys, bench.bundle().key}) == 3


def test_a_worker_finds_its_own_engine(bench, energyplus):
    runner = replace(bench.load().runner, executable=r"C:\EnergyPlusV25-2-0\energyplus.exe")
    assert pickle.loads(pickle.dumps(runner)).get_engine_name() == energyplus.engine


def test_a_wrapper_script_borrows_the_idd_of_the_same_build(bench, energyplus, program):
    body = f"sys.exit(subprocess.call([{str(energyplus.executable)!r}, *sys.argv[1:]]))"
    wrapper = program("bin", energyplus.engine.split()[1], body)
    target = {"w": [("Exterior:Lights", "Lamp", "Design Level")]}
    executable = os.path.relpath(wrapper, bench.directory)
    assert bench.kwh(values={"w": 500}, targets=target, executable=executable) == 24


def test_a_crash_with_no_log_keeps_the_exit_code_and_the_console(bench, program):
    crashing = program("a", "25.2.0-a", "print('out of memory'); sys.exit(134)")
    with pytest.raises(RunFailure, match=r"(?s)exit code 134.*out of memory") as failure:
        bench.run(executable=str(crashing))
    assert failure.value.failure_type == "crash"


def test_offline_needs_no_engine_for_set_or_macros(bench, no_engine):
    study = {
        "model": "yard.imf",
        "values": {"w": 500},
        "targets": {"w": [("Exterior:Lights", "Lamp", "Design Level")]},
    }
    online = bench.bundle(**study)
    no_engine()
    assert bench.bundle(offline=True, **study) == online
