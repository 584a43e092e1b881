"""The cache never returns a stale result, and never repeats a run."""

import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rea_sim import SimulationError, Study
from tests.bench import MINIMISE, QUADRATIC_BODY, XY

INPUTS = {
    "in.txt": b"x = %x% table.dat",
    "table.dat": b"1",
    "more/side.csv": b"2",
    "site.epw": b"3",
    "sim.py": b"#",
}


def compute_run_key(directory, argument="-a", metric="q"):
    tables = {
        "simulator": {
            "kind": "command",
            "command": ["sim.py", argument, "{model}", "{weather}"],
            "model": "in.txt",
            "weather": "site.epw",
            "files": ["more/*.csv"],
        },
        "variables": {"x": {"min": 0, "max": 1}},
        "outputs": {"q": {"file": "out.csv", "column": "q"}},
        "metrics": {"m": metric},
    }
    return Study(tables, folder=directory)._problem.default_run_inputs.key


def create_input_directory(bench):
    directory = Path(tempfile.mkdtemp(dir=bench.directory))
    for name, data in INPUTS.items():
        bench.write(f"{directory.name}/{name}", data)
    return directory


@settings(max_examples=40)
@given(st.sampled_from(sorted(INPUTS)), st.text("abc 0.#", min_size=1))
def test_any_change_to_an_input_or_an_argument_is_a_miss(bench, name, addition):
    directory = create_input_directory(bench)
    before = compute_run_key(directory)
    assert compute_run_key(directory, f"-a{addition}") != before
    (directory / name).write_bytes(INPUTS[name] + addition.encode())
    assert compute_run_key(directory) != before


@settings(max_examples=20)
@given(st.text("ab \u00e9[]%{}", min_size=1, max_size=8), st.integers(0, 99))
def test_another_directory_or_formula_is_a_hit(bench, name, factor):
    directory = create_input_directory(bench)
    moved = shutil.copytree(
        directory, Path(tempfile.mkdtemp(dir=bench.directory)) / f"x{name}x", copy_function=shutil.copy
    )
    assert compute_run_key(moved, metric=f"{factor} * sum(q)") == compute_run_key(directory)


def test_a_new_price_tariff_or_objective_is_scored_from_stored_runs(bench):
    tables = """
        [parameters]
        price = 1
        [data]
        tariff = { file = "tariff.csv", column = "t" }
        [metrics]
        cost = "price * sum(q * tariff)"
        [optimize]
        minimize = "cost"
    """
    bench.write("tariff.csv", "t\n1\n1\n")
    bench.python(XY + tables, 'return {"q": [d["x"], d["y"]]}').json("run", "--budget", 6)
    bench.edit("study.toml", "price = 1", "price = 10")
    bench.edit("study.toml", 'minimize = "cost"', 'maximize = "max(q)"')
    bench.write("tariff.csv", "t\n2\n0\n")
    bench.json("export", bench.directory / "all.json")
    designs = bench.read_json("all.json")["designs"]
    assert len(designs) == len(bench.calls) == 6
    for design in designs:
        x, y = design["variables"].values()
        assert design["metrics"] == {"cost": pytest.approx(20 * x), "max(q)": max(x, y)}


def test_runs_of_an_earlier_model_are_not_passed_off_as_this_ones(bench):
    bench.python().json("sweep", "--grid", 2)
    bench.edit("model.py", "+ 2", "+ 3")
    assert "holds no run of this study" in bench.error("export", bench.directory / "all.csv", status=1)


def test_an_input_edited_in_mid_study_changes_nothing_and_is_reported(bench, caplog):
    edit = f'open({str(bench.directory / "gain.txt")!r}, "w").write("2")\n'
    bench.write("gain.txt", "1")
    study = bench.python(body=edit + 'return {"f": float(open("gain.txt").read())}').load()
    assert set(study.sweep(lhs=5, workers=1)["f"]) == {1}
    assert "gain.txt was changed while the study ran" in caplog.text
    assert set(study.sweep(lhs=5, workers=1)["f"]) == {2}


@pytest.mark.parametrize(("body", "calls"), [("raise ValueError", 1), ("os._exit(1)", 2), ("time.sleep(60)", 2)])
def test_a_crash_or_time_out_is_tried_again_and_a_models_own_error_only_when_asked(bench, body, calls):
    study = bench.python(body=body, simulator="timeout = 1.5").load()
    for retry, expected in [(False, 1), (False, calls), (True, calls + 1)]:
        with pytest.raises(SimulationError):
            study.evaluate(retry_failed=retry)
        assert len(bench.calls) == expected


def test_only_the_best_designs_directory_is_kept(bench):
    best = bench.python(body='open("trace", "w").write(str(d["x"]))\n' + QUADRATIC_BODY).json("run", "--budget", 10)[
        "best"
    ]
    bench.json("run", "--budget", 10)
    assert [path.read_text("utf-8") for path in bench.directory.rglob("trace")] == [str(best["variables"]["x"])]
    assert (bench.results / "best" / "trace").exists()


def test_a_formula_with_no_value_fails_the_design_only_as_a_goal_and_keeps_the_run(bench):
    bench.python(MINIMISE + '[metrics]\npayback = "1 / (f - 45)"')
    assert bench.json("eval")["metrics"] == {"f": 45}
    bench.edit("study.toml", 'minimize = "f"', 'minimize = "payback"')
    assert "payback" in bench.error("eval", status=1)
    bench.edit("study.toml", "45", "44")
    assert (bench.json("eval")["metrics"]["payback"], len(bench.calls)) == (1, 1)


def test_the_directories_of_failed_runs_are_bounded_and_their_causes_are_all_kept(bench, monkeypatch):
    monkeypatch.setattr("rea_sim.limits.FAILED_DIRECTORIES", 3)
    bench.python(body='if d["x"] < 5:\n    raise ValueError(f"bad {d[\'x\']}")\n' + QUADRATIC_BODY)
    frame = bench.load().sweep(designs=[{"x": x} for x in range(6)], workers=1)
    assert len(list((bench.store / "failed").iterdir())) == 3
    assert [f"bad {x}" in cause for x, cause in enumerate(frame["cause"][:5])] == [True] * 5


def test_with_another_store_nothing_runs_in_the_studys_directory(bench, tmp_path):
    bench.python(body='return {"f": os.getcwd().count("scratch")}')
    assert bench.json("eval", "--store", tmp_path / "scratch")["metrics"]["f"] == 1
    assert {path.name for path in bench.directory.iterdir()} == {"model.py", "study.toml"}
