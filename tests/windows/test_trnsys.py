"""The launch path for real TRNSYS, with a compiled stub for TrnEXE64.exe."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from rea_sim import SimulationError, Study

DECK = """\
VERSION 18
SIMULATION 0 48 1
EQUATIONS 1
POWER = %x%
ASSIGN "Results\\out.txt" 30
UNIT 2 TYPE 25 Printer
PARAMETERS 10
1 0 48 30 0 0 -1 -1 0 1
INPUTS 1
POWER
load
END
"""
STUDY = """
[simulator]
kind = "trnsys"
model = "plant.dck"
timeout = 60
[variables]
x = { min = 0, max = 5, baseline = 2 }
[outputs]
q = { file = "out.txt", column = "load" }
[metrics]
total = "sum(q)"
"""
# The mock's own physics is of a solar plant, so this prints the deck's power itself.
PHYSICS = """
import os, pathlib, re, sys
deck = pathlib.Path(sys.argv[1])
power = float(re.search(r"POWER = (\\S+)", deck.read_text())[1])
if power == 5:
    deck.with_suffix(".log").write_text("*** Fatal Error at time : 1\\nMessage : The tank has boiled.\\n")
    sys.exit(1)
rows = "".join(f"{hour} {power}\\n" for hour in range(49))
(deck.parent / "Results" / "out.txt").write_text("TIME load\\n" + rows)
deck.with_suffix(".log").write_text("*** Notice at time : 0.0\\n")
"""


@pytest.fixture
def plant(bench, tmp_path, monkeypatch):
    """Install a stub TRNSYS 18 at the installer's default path."""
    program = tmp_path / "Program Files" / "TRNSYS18" / "Exe" / "TrnEXE64.exe"
    program.parent.mkdir(parents=True)
    if "REA_SIM_TRNSYS_STAND_IN" in os.environ:  # .ci/windows has compiled it
        shutil.copy(os.environ["REA_SIM_TRNSYS_STAND_IN"], program)
    elif shutil.which("gcc"):
        subprocess.run(["gcc", "-mwindows", Path(__file__).with_name("TrnEXE64.c"), "-o", program], check=True)
    else:
        pytest.skip("there is no gcc to compile the stand-in")
    monkeypatch.setenv("SYSTEMDRIVE", str(tmp_path))
    monkeypatch.setenv("PROGRAMFILES", str(tmp_path / "Program Files"))
    monkeypatch.delenv("REA_SIM_TRNSYS", raising=False)
    (tmp_path / "physics.py").write_bytes(PHYSICS.encode())
    monkeypatch.setenv("STAND_IN_COMMAND", f'"{sys.executable}" "{tmp_path / "physics.py"}"')
    bench.write("plant.dck", DECK.replace("\n", "\r\n").encode())
    bench.write("study.toml", STUDY)
    bench.libraries = program.parent
    return bench


def test_the_program_is_found_and_run_hidden_and_a_changed_library_is_a_new_engine(plant):
    sweep_result = plant.json("sweep", "--designs", plant.write("designs.csv", "x\n1\n3\n"), "--workers", 2)
    assert [design["metrics"]["total"] for design in sweep_result["designs"]] == [48, 144]
    assert sweep_result["mock"] is False
    assert plant.json("eval", "--set", "x=3")["simulator_calls"] == 0
    (plant.libraries / "TRNDll64.dll").write_bytes(b"patched")
    assert plant.json("eval", "--set", "x=3")["simulator_calls"] == 1


def test_a_dialog_after_a_fatal_error_is_closed_and_the_error_is_shown(plant):
    with pytest.raises(SimulationError, match="The tank has boiled"):
        plant.load().evaluate({"x": 5})
    assert not plant.processes()


@pytest.mark.parametrize("place", ["long", "outside the code page"])
def test_a_study_runs_from_a_directory_that_the_program_cannot_open(plant, tmp_path, place):
    name = "p" * (224 - len(str(tmp_path))) if place == "long" else "\u7a7a\u8abf \u0416\u0e01"
    directory = shutil.copytree(plant.directory, tmp_path / name)
    assert Study.load(directory / "study.toml").evaluate().metrics["total"] == 96
