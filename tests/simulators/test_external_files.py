"""Inputs that a model, a script or a metric finds by absolute path or by pattern."""

import sys

import pytest

from rea_sim import StudyError
from rea_sim.simulators.script_paths import list_read_paths
from tests.bench import MINIMISE


def evaluate_baseline(bench):
    answer = bench.json("eval")
    return answer["metrics"]["f"], answer["simulator_calls"]


@pytest.mark.parametrize(
    "expression",
    [
        'open("{path}").read()',
        'pathlib.Path("{path}").read_text()',
        '(pathlib.Path("{directory}") / "prices.csv").read_text()',
        'open(os.path.join("{directory}", "prices.csv")).read()',
        'open(d["source"]).read()',
    ],
)
def test_an_edit_to_a_file_named_by_absolute_path_gives_a_new_run(bench, expression):
    path = bench.write("../prices.csv", "3").resolve()
    expression = expression.format(path=path.as_posix(), directory=path.parent.as_posix())
    parameters = f"[parameters]\nsource = \"'{path.as_posix()}'\"\n"
    bench.python(MINIMISE + parameters, f'import pathlib\nreturn {{"f": float({expression})}}')
    assert [evaluate_baseline(bench), evaluate_baseline(bench)] == [(3, 1), (3, 0)]
    path.write_bytes(b"40")
    assert evaluate_baseline(bench) == (40, 1)


def test_a_file_that_the_model_appends_to_repeats_no_run(bench):
    path = bench.write("../trace.txt", "").resolve().as_posix()
    bench.python(
        MINIMISE + f"[parameters]\ntrace = \"'{path}'\"\n",
        'with open(d["trace"], "a") as trace:\n    trace.write("run")\nreturn {"f": 1}',
    )
    assert [evaluate_baseline(bench), evaluate_baseline(bench)] == [(1, 1), (1, 0)]


def test_a_file_that_changes_during_the_study_stores_no_result(bench):
    path = bench.write("../prices.csv", "3").resolve()
    study = bench.python(body=f'return {{"f": float(open("{path.as_posix()}").read())}}').load()
    path.write_bytes(b"40")
    with pytest.raises(StudyError, match="changed during the study"):
        study.evaluate()
    path.write_bytes(b"3")
    assert evaluate_baseline(bench) == (3, 1)


@pytest.mark.parametrize(
    "expression", ['glob.glob("loads/*.csv")', 'os.listdir("loads")', '[*pathlib.Path().rglob("*.csv")]']
)
def test_files_that_the_model_finds_by_pattern_are_staged(bench, expression):
    bench.write("loads/a.csv", "1")
    bench.write("results/study/designs.csv", "1")
    bench.python(body=f'import glob, pathlib\nreturn {{"f": len({expression})}}')
    assert evaluate_baseline(bench) == (1, 1)
    bench.write("loads/b.csv", "1")
    assert evaluate_baseline(bench) == (2, 1)


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("cat /data/a.csv > /data/b.csv", ["/data/a.csv"]),
        ('DATA=/data\nawk 1 "$DATA/a.csv" "${DATA}"/b.csv', ["/data/a.csv", "/data/b.csv"]),
        ("COUNT=/data/calls.txt\necho 1 >> $COUNT\nwc -l /data/calls.txt", []),
        ("cp /data/a.csv /data/b.csv; date | tee -a /data/c.txt", ["/data/a.csv"]),
        ("solver --output=/data/b.csv 2>/data/c.txt\n# /data/d.csv", []),
        ("cat $HOME/a.csv ~/b.csv", ["~/a.csv", "~/b.csv"]),
        ("set DATA=C:\\data\r\ntype %DATA%\\a.csv\r\n", ["C:/data/a.csv"]),
        ('x <- read.csv("/my data/a.csv")\nwrite.csv(x, "/my data/b.csv")', ["/my data/a.csv"]),
    ],
)
def test_a_script_reads_the_paths_that_it_does_not_write(script, expected):
    assert [path for path in list_read_paths(script) if path.startswith(("/", "~", "C:"))] == expected


@pytest.mark.skipif(sys.platform == "win32", reason="it needs sh")
def test_an_edit_to_a_file_that_a_shell_script_names_gives_a_new_run(bench):
    path = bench.write("../prices.csv", "3\n").resolve()
    trace = bench.write("../trace.txt", "").resolve()
    bench.write("run.sh", f'echo $1 >> "{trace}"\necho "f = $(cat {path})" > out.txt\n')
    simulator = '[simulator]\nkind = "command"\ncommand = ["sh", "run.sh", "{x}", "{y}"]\n'
    bench.write("study.toml", simulator + MINIMISE + '[outputs]\nf = { file = "out.txt", after = "f =" }\n')
    assert [evaluate_baseline(bench), evaluate_baseline(bench)] == [(3, 1), (3, 0)]
    path.write_bytes(b"40\n")
    assert evaluate_baseline(bench) == (40, 1)


def test_an_edit_to_a_file_that_a_metric_reads_starts_a_new_search(bench):
    path = bench.write("../price.txt", "3").resolve()
    bench.write("costs.py", f'def price(f):\n    return f * float(open("{path.as_posix()}").read())\n')
    bench.python(MINIMISE + '[metrics]\ncost = { function = "costs.py:price" }\n')

    def get_meaning():
        return bench.load()._problem.definition.formulas.metrics["cost"].fingerprint

    before = get_meaning()
    assert get_meaning() == before
    path.write_bytes(b"40")
    assert get_meaning() != before
    assert bench.json("eval")["metrics"]["cost"] == 45 * 40


@pytest.mark.parametrize(
    "code",
    [
        'def simulate(d, source="{path}"):\n    return {{"f": float(open(source).read())}}',
        'SOURCE: str = "{path}"\ndef simulate(d):\n    return {{"f": float(open(SOURCE).read())}}',
        'def simulate(d):\n    return {{"f": float(open(*glob.glob("{directory}/*.csv")).read())}}',
        'def simulate(d):\n    return {{"f": float(open(json.load(open("paths.json"))["a"]).read())}}',
    ],
)
def test_a_path_in_a_default_a_pattern_or_a_configuration_file_is_hashed(bench, code):
    path = bench.write("../prices.csv", "3").resolve()
    bench.python().write("paths.json", f'{{"a": "{path.as_posix()}"}}')
    bench.write(
        "model.py",
        "import glob, json\n" + code.format(path=path.as_posix(), directory=path.parent.as_posix()),
    )
    assert [evaluate_baseline(bench), evaluate_baseline(bench)] == [(3, 1), (3, 0)]
    path.write_bytes(b"40")
    assert evaluate_baseline(bench) == (40, 1)
