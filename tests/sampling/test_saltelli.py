import math

import pytest

from rea_sim import StudyError
from rea_sim.problem.definition import compile_study
from rea_sim.problem.trial import Trial
from rea_sim.sampling import saltelli
from rea_sim.spec.study_spec import StudySpec

# Ishigami's function with a = 7 and b = 0.1: its partial variances, and from them each index.
V1, V2, V13 = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 7**2 / 8, 0.1**2 * math.pi**8 * 8 / 225
SHARES = {"a": (V1, V1 + V13), "b": (V2, V2), "c": (0, V13)}
ISHIGAMI = {name: [part / (V1 + V2 + V13) for part in parts] for name, parts in SHARES.items()}
ANGLE = {"min": -math.pi, "max": math.pi}
XY = "[variables]\nx = { min = 0, max = 1 }\ny = { min = 0, max = 1 }\n"
SUM = 'return {"q": 3 * d["x"] + d["y"]}'
USE = '[metrics]\nuse = "q"\n'


def compute_indices(function, groups, seed=1, directory=None, **tables):
    spec = StudySpec.from_tables({"simulator": {"kind": "python", "function": "a.py:f"}, **tables})
    definition = compile_study(spec, directory)
    sample = saltelli.sample_saltelli(definition, groups, seed)
    points = (sample.get_design(i) | dict(sample.get_scenario(i) or {}) for i in range(sample.count))
    return saltelli.compute_indices(definition, groups, [Trial({}, {"f": function(**point)}) for point in points])


def ishigami(a, b, c):
    return math.sin(a) + 7 * math.sin(b) ** 2 + 0.1 * c**4 * math.sin(a)


@pytest.mark.parametrize("seed", range(3))
def test_ishigamis_indices_are_within_their_intervals(seed):
    tables = {"variables": {"a": ANGLE, "b": ANGLE}, "uncertain": {"c": {"uniform": ANGLE}}}
    actual = compute_indices(ishigami, 1024, seed, **tables)["f"]
    assert list(actual) == ["a", "b", "c"]
    for name, (first, total) in ISHIGAMI.items():
        for true, (low, high) in ((first, actual[name].first_interval), (total, actual[name].total_interval)):
            assert low < true < high < low + 0.2


def test_choices_weights_and_distributions_have_their_own_variance():
    tables = {
        "variables": {"glass": {"choices": ["a", "b"]}, "fixed": {"min": 1, "max": 1}},
        "uncertain": {
            "hot": {"choices": [0, 5], "weights": [0.8, 0.2]},
            "n": {"normal": {"mean": 9, "sd": 3}},
        },
    }
    actual = compute_indices(lambda glass, fixed, hot, n: 2 * (glass == "b") + hot + n, 1024, **tables)["f"]
    shares = {"n": 9 / 14, "hot": 4 / 14, "glass": 1 / 14, "fixed": 0}
    assert {name: index.total for name, index in actual.items()} == pytest.approx(shares, abs=0.02)


def test_the_rows_of_a_table_are_one_input_since_its_columns_go_together(tmp_path):
    (tmp_path / "rows.csv").write_bytes(b"p,q\n0,0\n1,1\n")
    tables = {"variables": {"x": {"min": 0, "max": 1}}, "scenarios": {"file": "rows.csv"}}
    actual = compute_indices(lambda x, p, q: x + 9 * (p - q), 64, directory=tmp_path, **tables)["f"]
    assert list(actual) == ["x", "p+q"] and actual["p+q"].total == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("size", "varies"), [(1e-30, True), (1e200, True), (0, False)])
def test_only_a_metric_that_varies_has_indices_whatever_its_size(size, varies):
    actual = compute_indices(lambda x: size * x, 64, variables={"x": {"min": 0, "max": 1}})
    assert [index.total for index_pair in actual.values() for index in index_pair.values()] == pytest.approx(
        [1] * varies, abs=0.1
    )


def test_the_command_gives_indices_and_a_higher_count_keeps_the_earlier_runs(bench):
    bench.python(XY + USE + 'fixed = "2"\n', SUM)
    assert bench.load().sweep(saltelli=8).attrs["simulator_calls"] == 32
    answer = bench.json("sweep", "--saltelli", 32)
    assert (len(answer["designs"]), answer["simulator_calls"], list(answer["sobol_indices"])) == (
        128,
        96,
        ["use"],
    )
    index = answer["sobol_indices"]["use"]["x"]
    assert index["first_interval"][0] < 0.9 < index["first_interval"][1] and index["groups"] == 32
    assert bench.load().sweep(saltelli=32).attrs["sobol_indices"] == answer["sobol_indices"]
    printed = bench.cli("sweep", bench.study, "--saltelli", 32).out
    assert f"x  {index['first']:.3f}" in printed.partition("Share of the variance of use")[2]
    page = (bench.results / "report.html").read_text("utf-8")
    assert "What causes the variance" in page and f">{100 * index['total']:.0f}<" in page


UNCERTAIN = """
[uncertain]
y = { uniform = { min = 0, max = 1 } }
price = { uniform = { min = 1, max = 1.1 } }
[metrics]
use = "q"
cost = "price * use"
expected = "mean(cost, over = 'scenarios')"
[optimize]
minimize = "expected"
"""


def test_each_design_meets_one_scenario_and_an_input_of_formulas_costs_no_run(bench):
    bench.python("[variables]\nx = { min = 0, max = 1 }" + UNCERTAIN, SUM)
    assert bench.json("sweep", "--saltelli", 8, "--dry-run")["plan"]["simulator_calls"] == 32
    answer = bench.json("sweep", "--saltelli", 8)
    assert (len(answer["designs"]), len(bench.calls)) == (40, 32)
    for design in answer["designs"]:
        x, scenario = design["variables"]["x"], design["scenario"]
        assert design["metrics"]["cost"] == pytest.approx(scenario["price"] * (3 * x + scenario["y"]))
    assert list(answer["sobol_indices"]) == ["use", "cost"]
    assert answer["sobol_indices"]["use"]["price"]["total"] == 0
    assert (bench.results / "sweep.csv").read_text("utf-8").startswith("x,y,price,use,cost,")
    printed = bench.cli("sweep", bench.study, "--saltelli", 8, "--offline").out
    assert "variance of cost" in printed and "variance of use" not in printed
    assert "What causes the variance" in bench.load().report().read_text("utf-8")
    assert "no design has been run in all" in bench.error("export", bench.directory / "all.csv")


def test_a_study_needs_no_variable_for_it(bench):
    bench.python(UNCERTAIN, 'return {"q": d["y"]}')
    assert list(bench.json("sweep", "--saltelli", 4)["sobol_indices"]["cost"]) == ["y", "price"]


@pytest.mark.parametrize(("limit", "enough"), [(0.9, True), (0.5, False)])
def test_a_group_with_a_failed_run_is_left_out_and_with_too_many_there_are_no_indices(bench, limit, enough):
    bench.python(XY + USE, f'assert d["x"] < {limit}, "too wide"\n{SUM}')
    answer = bench.cli("sweep", bench.study, "--saltelli", 16, "--json")
    statuses = [design["status"] for design in answer.json["designs"]]
    lost = sum("failed" in statuses[start : start + 4] for start in range(0, 64, 4))
    assert f"in {lost} of 16 groups, a design has no value of use" in answer.err
    page = (bench.results / "report.html").read_text("utf-8")
    if enough:
        assert answer.json["sobol_indices"]["use"]["y"]["groups"] == 16 - lost < 16
        assert "the indices are biased" in answer.err and "the indices are biased" in page
    else:
        assert answer.json["sobol_indices"] == {} and "There are no indices." in page


def test_no_run_is_made_where_a_constraint_would_leave_too_few_groups(bench):
    bench.python(XY + USE + '[optimize]\nconstraints = ["x + y <= 1"]', SUM)
    with pytest.raises(StudyError, match="groups, a design breaks a constraint"):
        bench.load().sweep(saltelli=16)
    with pytest.raises(StudyError, match="at least 2 groups"):
        bench.load().sweep(saltelli=1)
    assert bench.calls == []
