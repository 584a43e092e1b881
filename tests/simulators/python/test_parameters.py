import ast

import pytest

from rea_sim import SimulationError, StudyError
from rea_sim.simulators.process.launch import Launcher
from rea_sim.simulators.python import calling
from rea_sim.simulators.python.design_reads import AccessPattern, infer_access_pattern
from rea_sim.simulators.python.kind import PythonRunner
from rea_sim.simulators.python.sources import SourceFiles
from rea_sim.simulators.run_inputs import RunInputs


@pytest.mark.parametrize(
    ("code", "reads"),
    [
        ("def f(d): return d['a'] + d.get('b', 0) + ('c' in d)", AccessPattern.LITERAL_NAMES),
        (
            "def f(d):\n p = {**DEFAULTS, **d}\n return g(1, p)\ndef g(n, q): return q['a']",
            AccessPattern.LITERAL_NAMES,
        ),
        ("def f(d): return g(**d)\ndef g(a, b=1): return a", AccessPattern.LITERAL_NAMES),
        (
            "def f(d): return M(d).x['a']\nclass M:\n def __init__(self, p): self.x = p",
            AccessPattern.LITERAL_NAMES,
        ),
        ("def f(d): return g(**d)\ndef g(**rest): return sum(rest.values())", AccessPattern.ANYHOW),
        ("def f(d): return g(d)\ndef g(q): return q.get(NAME)", AccessPattern.ANYHOW),
        ("def f(d): return [d[k] for k in KEYS]", AccessPattern.COMPUTED_NAMES),
        ("def f(d):\n s = {k: v for k, v in d.items() if k}\n return s[K]", AccessPattern.COMPUTED_NAMES),
        ("def f(d):\n s = {k: v for k, v in d.items() if k}\n return sum(s.values())", AccessPattern.ANYHOW),
        ("def f(d): LOG.write(json.dumps(d) + f'{d}')", AccessPattern.LITERAL_NAMES),
        ("import subprocess\ndef f(d): json.dump(d, FILE)", AccessPattern.ANYHOW),
        ("def f(d): return library.run(d)", AccessPattern.ANYHOW),
        ("from other import f", AccessPattern.ANYHOW),
    ],
)
def test_the_design_is_followed_through_the_code(code, reads):
    assert infer_access_pattern([ast.parse(code)], "f") == reads


def write_study(bench, body, parameters, metric):
    bench.python(f'[parameters]\n{parameters}\n[metrics]\nm = "{metric}"\n[outputs]\nf = {{}}')
    bench.write("model.py", f"def simulate(d):\n    {body}\n")
    return bench


def test_parameters_that_the_code_does_not_spell_are_given(bench):
    body = 'return {"f": sum(d.get("u_" + part, 0) for part in "ab") + d.get("rest"[::-1], 0)}'
    write_study(bench, body, "u_a = 1\nu_b = 2\ntser = 4\nprice = 10", "price * f + u_b")
    first = bench.json("eval")
    assert first["metrics"] == {"m": 72}
    bench.edit("study.toml", "price = 10", "price = 20")
    second = bench.json("eval")
    assert (second["metrics"], second["simulator_calls"]) == ({"m": 142}, 0)


def test_asking_for_a_withheld_parameter_fails_the_run(bench):
    write_study(bench, 'return {"f": d.get("ecirp"[::-1], 0)}', "price = 10", "price * f")
    with pytest.raises(SimulationError, match="asked for price"):
        bench.load().evaluate()


def test_going_through_a_design_that_lacks_one_gives_a_warning(bench):
    bench.write("model.py", "def f(d): return {'f': sum(dict(d).values())}")
    bench.write(calling.CALL_FILE, '{"function": "model.py:f", "design": {"x": 1}}')
    run = PythonRunner({}, mock=False, withheld=("price",)).run_simulation(
        RunInputs("", {}, calling.CALL_FILE), bench.directory, Launcher(bench.directory, 60)
    )
    assert run.output_values == {"f": 1}
    assert "lacks price" in run.warnings[0].text


def test_a_returned_key_that_a_built_in_name_hides_is_named(bench, caplog):
    bench.python('[metrics]\nm = "2 * e + f"', 'return {"e": 900, "f": 1}')
    with pytest.raises(StudyError, match='"e" in a formula is a built-in name'):
        bench.load()
    bench.python('[metrics]\nm = "2 * e + f"\n[outputs]\ne = {}\nf = {}', 'return {"e": 900, "f": 1}')
    assert bench.load().evaluate().metrics == {"m": 1801}
    bench.python('[metrics]\nm = "sum(f * hour)"', 'r = {"f": [1]}\nr["hour"] = [7]\nreturn r').load()
    assert '"hour" in a formula is a built-in name' in caplog.text


def test_a_key_that_is_built_from_parts_is_no_unknown_name(bench):
    bench.python('[metrics]\nm = "q_1"', 'return {f"q_{n}": n for n in range(2)}')
    assert bench.load().evaluate().metrics == {"m": 1}


def test_a_variable_that_the_code_misspells_is_refused(bench):
    bench.python(body='return {"f": d.get("X", 0)}')
    with pytest.raises(StudyError, match=r'variables\.x: nothing reads "x".*has "X"'):
        bench.load()


def test_modules_are_found_along_a_search_path(bench):
    bench.write("lib/parts/wall.py", "import roof")
    bench.write("roof.py", "open('Data\\\\u.csv')")
    bench.write("data/u.csv", "1")
    sources = SourceFiles(bench.write("main.py", "from parts import wall"), [bench.directory / "lib"])
    assert list(sources.files) == ["main.py", "parts/wall.py", "roof.py", "Data/u.csv"]
