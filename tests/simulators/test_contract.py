"""The contract of every simulator kind. Each study has a variable x that increases the series q."""

import json
import pickle
import shutil
import sys
from contextlib import closing

import numpy as np
import pytest

from rea_sim import SimulationError, StudyError
from rea_sim.execution.job import Job, execute_job
from rea_sim.io import shipped_files
from rea_sim.simulators.process.supervisor import Supervisor

WEATHER = shipped_files.ROOT / "weather" / "USA_FL_Tampa.Intl.AP.722110_TMY3.epw"

IDF = """\
Version, 25.2;
Building, Yard;
GlobalGeometryRules, UpperLeftCorner, Counterclockwise, World;
RunPeriod, Two days, 1, 1, , 1, 2, , Monday;
Schedule:Constant, Always, , 1;
Exterior:Lights, Lamps, Always, %x%, ScheduleNameOnly;
Output:Variable, *, Site Outdoor Air Drybulb Temperature, Daily;
"""
DECK = """\
VERSION 18
SIMULATION 0 48 1
EQUATIONS 1
POWER = %x%
ASSIGN "out.txt" 30
UNIT 2 TYPE 25 Printer
PARAMETERS 10
1 0 48 30 0 0 -1 -1 0 1
INPUTS 1
POWER
load
END
"""
FUNCTION = """\
def simulate(design):
    if design["x"] < 0:
        raise ValueError("the minimum is 0")
    return {"load": [design["x"]] * 48}
"""
SCRIPT = """\
import os, sys, time
time.sleep(float(os.environ.get("NAP", 0)))
x = float(open(sys.argv[1]).read())
if x < 0:
    sys.exit("the minimum is 0")
open("out.txt", "w").write("load\\n" + f"{x}\\n" * 48)
"""
COLUMN = 'file = "out.txt", column = "load"'
# The keys of [simulator], those of the output, the name within those, and the files.
KINDS = {
    "energyplus": (
        'model = "model.idf"\nweather = "site.epw"',
        'variable = "Exterior Lights Electricity Rate"',
        "Lights Electricity Rate",
        {"model.idf": IDF},
    ),
    "trnsys": ('model = "model.dck"', COLUMN, "load", {"model.dck": DECK, "model.py": FUNCTION}),
    "command": (
        f'model = "model.txt"\ncommand = {json.dumps([sys.executable, "model.py", "{model}"])}',
        COLUMN,
        "load",
        {"model.txt": "%x%", "model.py": SCRIPT},
    ),
    "python": ('function = "model.py:simulate"', 'key = "load"', "load", {"model.py": FUNCTION}),
}


@pytest.fixture(params=KINDS)
def kind(request, bench):
    simulator, output, bench.label, files = KINDS[request.param]
    if request.param == "energyplus":
        request.getfixturevalue("energyplus")
        shutil.copy(WEATHER, bench.directory / "site.epw")
    for name, text in {**files, "side.dat": "1"}.items():
        bench.write(name, text)
    bench.write(
        "study.toml",
        f'[simulator]\nkind = "{request.param}"\n{simulator}\nfiles = ["side.dat"]\ntimeout = 60\n'
        "[variables]\nx = { min = -5, max = 5, baseline = 2 }\n"
        f"[outputs]\nq = {{ {output} }}\n"
        '[metrics]\ntotal = "integral(q)"\nsecond_morning = "hours(q > 0 and day == 2 and hour < 6)"\n'
        + '[mock]\nfunction = "model.py:simulate"\n'
        * (request.param == "trnsys"),
    )
    bench.open = lambda: bench.load(mock=request.param == "trnsys")  # TRNSYS itself is not available
    bench.kind = request.param
    return bench


def test_the_design_reaches_the_model_and_the_series_has_its_times(kind):
    assert kind.open().evaluate({"x": 1.5}).metrics == {"total": 72, "second_morning": 6}


def test_parallel_runs_keep_apart_and_leave_nothing_behind(kind):
    inputs = {path.name for path in kind.directory.iterdir()}
    frame = kind.open().sweep(designs=[{"x": x} for x in (1, 2, 3, 2)], workers=3)
    assert (list(frame["total"]), frame.attrs["simulator_calls"]) == ([48, 96, 144, 96], 3)
    assert {path.name for path in kind.directory.iterdir()} == inputs | {".rea-sim"}
    assert [path.name for path in kind.store.rglob("*") if path.is_file()] == ["store.sqlite"]
    assert not kind.processes()


def test_the_key_follows_the_inputs_and_not_the_directory_or_the_formulas(kind):
    key = kind.open()._problem.default_run_inputs.key
    kind.directory = shutil.move(kind.directory, kind.directory.with_name("moved [2]"))
    kind.study = kind.directory / "study.toml"
    kind.edit("study.toml", "integral(q)", "sum(q)")
    kind.edit("study.toml", "timeout = 60", "timeout = 61")
    assert kind.open()._problem.default_run_inputs.key == key
    kind.write("side.dat", "2")
    assert kind.open()._problem.default_run_inputs.key != key


def test_a_job_needs_nothing_of_the_studys_directory(kind, tmp_path):
    loaded = kind.open()._problem
    simulator = loaded.models.get_simulator({"x": 3})
    packed = pickle.dumps(Job(simulator.engine, simulator.runner, simulator.render_inputs({"x": 3}), 60))
    shutil.rmtree(kind.directory)
    job = pickle.loads(packed)
    with closing(Supervisor()) as supervisor:
        readings = execute_job(job, tmp_path / "run", supervisor).result.output_values
    assert job.runner.get_engine_name() == job.engine
    assert np.array_equal(readings[loaded.definition.formulas.outputs["q"].source].values, np.full(48, 3))


def test_a_refused_design_is_a_recorded_failure_with_its_cause_and_directory(kind):
    for _ in range(2):
        with pytest.raises(SimulationError, match=r"(?is)minimum|greater than or equal") as failure:
            kind.open().evaluate({"x": -1})
    (directory,) = (kind.store / "failed").iterdir()
    assert str(directory) in str(failure.value)
    assert "exit code" in (directory / "rea-sim.log").read_text("utf-8")
    assert kind.open().sweep(designs=[{"x": -1}]).attrs["simulator_calls"] == 0


def test_a_time_out_is_a_failure_that_is_tried_again(kind, monkeypatch):
    monkeypatch.setattr("rea_sim.simulators.process.launch._POLL_SECONDS", 0)
    monkeypatch.setenv("NAP", "30")  # the script could exit before the first timeout check
    kind.edit("study.toml", "timeout = 60", "timeout = 1e-6")
    with pytest.raises(SimulationError, match="timed out"):
        kind.open().evaluate()
    assert not kind.processes()
    monkeypatch.undo()
    kind.edit("study.toml", "timeout = 1e-6", "timeout = 60")
    assert kind.open().evaluate().metrics["total"] == 96


def test_an_output_that_is_not_there_suggests_the_nearest(kind):
    kind.edit("study.toml", f'{kind.label}"', f'{kind.label}s"')
    with pytest.raises((SimulationError, StudyError), match=rf'(?s)(outputs\.q|"q").*"[\w ]*{kind.label}"'):
        kind.open().evaluate()


def test_offline_needs_no_engine(kind, monkeypatch):
    flags = ["--mock"] * (kind.kind == "trnsys")
    metrics = kind.json("eval", *flags)["metrics"]
    monkeypatch.setattr("subprocess.Popen", None)
    monkeypatch.setattr("rea_sim.simulators.energyplus.installation.find_executables", tuple)
    assert kind.json("eval", "--offline", *flags)["metrics"] == metrics
    assert kind.json("export", kind.directory / "all.csv", *flags)["simulator_calls"] == 0
    assert "--offline" in kind.error("eval", "--set", "x=3", "--offline", *flags, status=1)


def test_the_mock_stands_in_and_shares_no_run_with_the_simulator(kind):
    if kind.kind != "trnsys":
        assert kind.json("eval")["mock"] is False
        kind.edit("study.toml", "[outputs]", '[mock]\nfunction = "model.py:simulate"\n[outputs]')
    kind.write("stand_in.py", 'def simulate(design):\n    return dict.fromkeys(["q", "load"], [10.0] * 48)')
    kind.edit("study.toml", '[mock]\nfunction = "model.py', '[mock]\nfunction = "stand_in.py')
    answer = kind.json("eval", "--mock")
    assert (answer["metrics"]["total"], answer["simulator_calls"], answer["mock"]) == (480, 1, True)
