import doctest
from pathlib import Path

import numpy as np
import pytest

import rea_sim.study
from rea_sim import StudyError

WALL = """
def simulate(design):
    return {"heat": 24 / design["insulation"], "loss": [1 / design["insulation"]] * 24}
"""
STUDY = """
[simulator]
kind = "python"
function = "wall.py:simulate"
[variables]
insulation = { min = 0.02, max = 0.3, baseline = 0.05 }
[outputs]
heat = {}
loss = {}
[metrics]
cost = "0.2 * heat + 400 * insulation"
[optimize]
minimize = "cost"
"""


def load_wall_study(bench):
    bench.write("wall.py", WALL)
    bench.write("study.toml", STUDY)
    return bench.load()


def test_the_examples_in_the_docstrings_hold(bench, monkeypatch):
    load_wall_study(bench)
    monkeypatch.chdir(bench.directory)
    result = doctest.testmod(rea_sim.study)
    assert result.attempted > 8 and not result.failed


def test_the_callback_sees_each_design_and_cannot_change_it(bench):
    observed = []

    def mutate_design(design):
        observed.append(dict(design.variables))
        design.variables.update(design.metrics)

    result = bench.python().load().run(8, workers=2, callback=mutate_design)
    assert observed == [design.variables for design in result.designs] and len(observed) == 8


@pytest.mark.parametrize("eager", [False, True])
def test_a_true_result_stops_the_search_and_no_run_is_lost(bench, eager):
    study, observed = bench.python().load(), []
    options = {"workers": 2, "eager": eager, "algorithm": "rea"}
    stopped = study.run(14, callback=lambda d: observed.append(d) or np.bool_(len(observed) == 4), **options)
    assert (stopped.stopped, stopped.designs) == ("the callback asked for it", observed)
    assert len(observed) in ((4, 5) if eager else (4,))
    uninterrupted = study.run(14, **options)
    assert len(uninterrupted.designs) == len(bench.calls) == 14
    study.run(14, callback=lambda design: True, **options)  # stopping during replay loses no state
    assert study.run(14, **options).simulator_calls == 0


def test_a_callback_may_use_the_study_and_its_error_comes_through(bench):
    study, sums = load_wall_study(bench), []

    def query_study(design):
        sums.append(study.series(design)["loss"].sum() * design.variables["insulation"])
        if len(sums) == 3:
            raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        study.run(9, workers=1, callback=query_study)
    assert sums == pytest.approx([24] * 3)
    assert study.run(5, workers=2).simulator_calls == 2
    with pytest.raises(StudyError, match="callback: give a function"):
        study.run(callback=[])


def test_progress_is_shown_only_if_asked_for(bench, capsys):
    study = bench.python().load()
    study.run(2)
    assert capsys.readouterr() == ("", "")
    study.run(4, progress=True)
    study.sweep(lhs=3, progress=True)
    captured = capsys.readouterr()
    assert "4/4: 2 calls" in captured.err and "3/3: 3 calls" in captured.err and not captured.out


def test_report_and_export_write_what_the_commands_do(bench):
    study = load_wall_study(bench)
    study.run(5, workers=1)
    for name, flags, options in [
        ("all.csv", [], {}),
        ("all.json", [], {}),
        ("best.csv", ["--series"], {"series": True}),
        ("base.csv", ["--series", "--baseline"], {"series": True, "design": "baseline"}),
    ]:
        bench.json("export", bench.directory / f"command {name}", *flags)
        written = study.export(str(bench.directory / "new" / name), **options)
        assert written.read_bytes() == (bench.directory / f"command {name}").read_bytes()
    assert study.report() == Path(bench.json("report")["file"])
    assert "insulation" in study.report(bench.directory / "mine.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda study: study.report("study.toml"), "must end in .html"),
        (lambda study: study.export("wall.py", model=True), "an input of the study"),
        (lambda study: study.export("a.csv", {"insulation": 0.1}), "Add series=True"),
        (lambda study: study.export("a.csv", series=True, model=True), "not both"),
    ],
)
def test_a_wrong_report_or_export_is_refused(bench, monkeypatch, write, message):
    monkeypatch.chdir(bench.directory)
    with pytest.raises(StudyError, match=message):
        write(load_wall_study(bench))


def test_a_study_shows_its_variables_as_text(bench):
    tables = '[variables]\nglass = { choices = ["<b>a</b>", "$5 or $6"] }\n[optimize]\nminimize = "f"'
    page = bench.python(tables, 'return {"f": 1}').load()._repr_html_()
    assert "&lt;b&gt;a&lt;/b&gt;, <span>$</span>5" in page and "minimize f" in page
