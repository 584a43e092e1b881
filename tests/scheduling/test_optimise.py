import shutil

import pytest

from rea_sim import SimulationError
from rea_sim.scheduling.stopping import MAX_INITIAL_FAILURES, MAX_TRANSIENT_FAILURES
from tests.bench import MINIMISE, QUADRATIC_BODY, XY

ALGORITHMS = ["guided-rea", "rea", "sga"]


def list_design_variables(result):
    return [design.variables for design in result.designs]


def test_the_baseline_goes_first_and_the_best_is_stated_against_it(bench):
    result = bench.python().load().run(30, workers=1)
    assert bench.calls[0] == {"x": 4, "y": 4} == result.baseline.variables
    assert result.baseline.metrics == {"f": 45}
    assert result.best.metrics["f"] < 0.01


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_budget_is_for_the_whole_search_and_a_higher_one_pays_the_difference(bench, algorithm):
    study = bench.python().load()
    first = study.run(14, algorithm=algorithm, workers=2)
    repeated_result = study.run(14, algorithm=algorithm, workers=3)
    longer_result = study.run(25, algorithm=algorithm, workers=1)
    shorter_result = study.run(5, algorithm=algorithm)
    assert [result.simulator_calls for result in (first, repeated_result, longer_result, shorter_result)] == [
        14,
        0,
        11,
        0,
    ]
    assert len(bench.calls) == len({str(call) for call in bench.calls}) == 25
    assert (
        list_design_variables(repeated_result)
        == list_design_variables(first)
        == list_design_variables(longer_result)[:14]
    )


@pytest.mark.parametrize("algorithm", ["guided-rea", "rea"])
def test_the_search_is_the_same_whichever_run_ends_first(bench, algorithm):
    bench.python(body="time.sleep(os.urandom(1)[0] / 8000)\n" + QUADRATIC_BODY)
    a, b, c = (
        bench.load(store=bench.directory / str(i)).run(22, algorithm=algorithm, seed=seed, workers=3)
        for i, seed in enumerate([1, 1, 2])
    )
    assert list_design_variables(a) == list_design_variables(b) != list_design_variables(c)


def test_epochs_give_the_papers_count_of_calls(bench):
    study = bench.python(MINIMISE + "population = 10\nepochs = 4").load()
    assert (study.run().simulator_calls, study.run().algorithm) == (10 + 9 * 3, "rea")
    assert study.run(40).simulator_calls == 3


def test_a_metric_that_is_only_reported_does_not_start_a_new_search(bench):
    bench.python(MINIMISE + '[metrics]\nnote = "f + 1"').load().run(8)
    bench.edit("study.toml", "f + 1", "f + 2")
    result = bench.load().run(8)
    assert (result.simulator_calls, result.baseline.metrics["note"]) == (0, 47)


def test_a_constraint_that_needs_no_output_costs_no_call(bench):
    tables = MINIMISE + 'constraints = ["total >= 1", "f >= 0.1"]\n[parameters]\ntotal = "x + y"'
    for algorithm in ("guided-rea", "rea"):
        result = bench.python(tables).load(store=bench.directory / algorithm).run(30, algorithm=algorithm)
        assert (result.simulator_calls, result.best.feasible) == (30, True)
    assert min(call["x"] + call["y"] for call in bench.calls) >= 1 - 1e-12
    answer = bench.json("eval", "--set", "x=-4")
    assert (answer["feasible"], answer["simulator_calls"]) == (False, 0)


def test_known_constraints_may_use_choices_and_data(bench):
    bench.write("limits.csv", "cap\n1\n3\n")
    tables = """
        [variables]
        x = { min = 0, max = 5, type = "int" }
        y = { choices = [-2] }
        pipe = { choices = ["steel", "plastic"] }
        [data]
        cap = { file = "limits.csv", column = "cap" }
        [optimize]
        maximize = "f"
        constraints = ["max(x - cap) <= where(pipe == 'steel', 2, 0)"]
    """
    result = bench.python(tables).load().run(50)
    assert (result.best.variables, result.simulator_calls) == ({"x": 3, "y": -2, "pipe": "steel"}, 6)


def test_a_known_constraint_with_data_may_use_a_variable_that_the_model_does_not(bench):
    bench.write("limits.csv", "cap\n1\n3\n")
    bench.write("in.txt", "%x%")
    bench.write("model.py", "print('f', open('in.txt').read(), sep='\\n', file=open('out.csv', 'w'))")
    bench.write(
        "study.toml",
        """
        [simulator]
        kind = "command"
        command = ["python", "model.py", "{model}"]
        model = "in.txt"
        [outputs]
        f = { file = "out.csv", column = "f" }
        [variables]
        x = { min = 0, max = 5, type = "int" }
        pipe = { choices = ["steel", "plastic"] }
        [data]
        cap = { file = "limits.csv", column = "cap" }
        [optimize]
        maximize = "sum(f)"
        constraints = ["max(x - cap) <= where(pipe == 'steel', 2, 0)"]
    """,
    )
    result = bench.load().run(50)
    assert (result.best.variables, result.simulator_calls) == ({"x": 3, "pipe": "steel"}, 4)


def test_an_equality_is_met_at_the_users_tolerance(bench):
    tables = MINIMISE + 'constraints = [{ formula = "g == 1", tolerance = 0.01 }]'
    best = bench.python(tables, 'return {"f": d["x"] ** 2 + d["y"] ** 2, "g": d["x"] + d["y"]}').load().run(40).best
    assert best.feasible
    assert best.variables["x"] + best.variables["y"] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_discrete_space_is_used_up_and_no_design_runs_twice(bench, algorithm):
    tables = """
        [variables]
        x = { min = 0, max = 2, type = "int" }
        y = { choices = [0, -2] }
        [optimize]
        minimize = "f"
    """
    result = bench.python(tables).load().run(500, algorithm=algorithm)
    assert (len(bench.calls), result.best.metrics) == (6, {"f": 0})


def test_a_search_starts_from_the_stored_runs_unless_told_not_to(bench):
    bench.python().load().sweep(grid=4)
    assert bench.load().run(3, workers=1).best.metrics["f"] < 0.1
    bench.edit("study.toml", "[optimize]", "[optimize]\nwarm_start = false")
    assert list_design_variables(bench.load().run(6, workers=1)) == list_design_variables(
        bench.load(store=bench.directory / "new").run(6, workers=1)
    )


def test_a_stored_run_outside_todays_bounds_is_not_the_best(bench):
    bench.python().load().evaluate({"x": 1, "y": -2})
    bench.edit("study.toml", "x = { min = -5", "x = { min = 2")
    assert bench.load().run(8).best.variables["x"] >= 2


@pytest.mark.parametrize("algorithm", ["guided-rea", "rea"])
def test_two_objectives_give_a_front_on_which_none_beats_another(bench, algorithm):
    tables = XY + '[optimize]\nminimize = "f"\nmaximize = "x"\nconstraints = ["f <= 12"]'
    front = bench.python(tables).load().run(40, algorithm=algorithm).pareto
    pairs = [(design.metrics["f"], design.variables["x"]) for design in front]
    assert len(pairs) > 2
    assert pairs == sorted(pairs) == sorted(pairs, key=lambda pair: pair[1])
    assert pairs[-1][0] <= 12


@pytest.mark.parametrize(("rule", "reason"), [("target = 1.0", "target"), ("patience = 3", "no gain")])
@pytest.mark.parametrize("algorithm", ["guided-rea", "rea"])
def test_a_satisfied_search_stops_and_stays_stopped(bench, rule, reason, algorithm):
    study = bench.python(MINIMISE + rule).load()
    first, repeated_result = (study.run(200, algorithm=algorithm, workers=workers) for workers in (2, 4))
    assert reason in first.stopped
    assert len(bench.calls) == first.simulator_calls < 150
    assert (repeated_result.simulator_calls, repeated_result.best, repeated_result.stopped) == (
        0,
        first.best,
        first.stopped,
    )


def test_at_the_time_limit_runs_under_way_are_finished_and_the_rest_wait(bench):
    bench.python(MINIMISE + 'time_limit = 0.5\nalgorithm = "sga"', "time.sleep(0.1)\n" + QUADRATIC_BODY)
    first = bench.load().run(30, workers=1)
    assert "time limit" in first.stopped
    assert len(first.designs) == first.simulator_calls == len(bench.calls) < 30
    bench.edit("study.toml", "time_limit = 0.5", "")
    assert first.simulator_calls + bench.load().run(30, workers=4).simulator_calls == len(bench.calls) == 30


def test_failures_are_counted_and_the_search_goes_on(bench):
    study = bench.python(body='assert d["x"] > -1, "frozen"\n' + QUADRATIC_BODY).load()
    result = study.run(30, algorithm="rea")
    assert result.failed == sum(call["x"] <= -1 for call in bench.calls) > 0
    assert all(design.metrics == {} for design in result.designs if design.status == "failed")
    assert study.run(30, algorithm="rea").simulator_calls == 0
    assert study.run(30, algorithm="rea", retry_failed=True).simulator_calls == result.failed


def test_if_the_first_runs_all_fail_it_stops_and_shows_why(bench):
    with pytest.raises(SimulationError, match=rf"(?s){MAX_INITIAL_FAILURES} runs in a row.*no weather.*kept in"):
        bench.python(body='raise ValueError("no weather for f")').load().run(100, workers=1)
    assert len(bench.calls) == MAX_INITIAL_FAILURES


@pytest.mark.parametrize("good", [0, 4])
def test_runs_lost_to_an_outage_do_not_use_up_the_budget(bench, monkeypatch, good):
    body = f'if os.getenv("DOWN") and nth > {good}: raise OSError("licence")\n'
    study = bench.python(body=body + QUADRATIC_BODY).load()
    monkeypatch.setenv("DOWN", "1")
    with pytest.raises(
        SimulationError, match=f"{MAX_TRANSIENT_FAILURES if good else MAX_INITIAL_FAILURES} runs in a row.*licence"
    ):
        study.run(40, workers=1)
    monkeypatch.delenv("DOWN")
    result = study.run(40, workers=1)
    assert (result.failed, result.simulator_calls) == (0, 40 - good)


def test_offline_a_moved_study_replays_from_its_store_and_fails_on_a_miss(bench):
    best = bench.python().json("run", "--budget", 12)["best"]
    bench.study = shutil.copytree(bench.directory, bench.directory.with_name("elsewhere")) / "renamed.toml"
    shutil.move(bench.study.with_name("study.toml"), bench.study)
    before = (bench.study.parent / ".rea-sim" / "store.sqlite").read_bytes()
    assert bench.json("run", "--budget", 12, "--offline")["best"] == best
    assert "has no run for" in bench.error("run", "--budget", 13, "--offline", status=1)
    assert "has no run for x = 0.5" in bench.error("eval", "--set", "x=0.5", "--offline", status=1)
    assert (bench.study.parent / ".rea-sim" / "store.sqlite").read_bytes() == before
    assert len(bench.calls) == 12
