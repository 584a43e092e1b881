"""Studies with --mock: rendering, subprocess, files and readers are the real ones."""

import re
import shlex

import pytest

from rea_sim.io import shipped_files
from tests.decks import DECK, STUDY

FUNCTION = '[mock]\nfunction = "model.py:simulate"\n'
IDF = "Version, 25.2;\nTimestep, 2;\nRunPeriod, Days, 1, 31, , 2, 1, , Friday;\nBuilding, B, %size%;\n"


@pytest.fixture
def mocked(bench):
    def write_mocked_study(returned='{"q": [d["size"] * n for n in (1, 2, 3, 4)]}', more="", deck=DECK, simulator=""):
        bench.write("heater.dck", deck)
        bench.write("model.py", f"def simulate(d):\n    return {returned}\n")
        bench.write("study.toml", STUDY.format(simulator=simulator) + FUNCTION + more)
        return bench

    return write_mocked_study


@pytest.mark.parametrize(
    ("returned", "total", "integral"),
    [
        ('{"q": [1, 2, 3, 4]}', 10, 10),
        ('{"Q": (99, 1, 2, 3, 4)}', 10, 10),
        ('{"q": [1, 3]}', 4, 8),
        ('{"q": d["size"]}', 20, 20),
    ],
    ids=["by name", "by label, with the start row", "spread", "a number"],
)
def test_the_function_fills_the_printers_rows(mocked, returned, total, integral):
    bench = mocked(returned)
    bench.edit("study.toml", "[mock]", 'energy = "integral(q)"\n[mock]')
    answer = bench.json("eval", "--mock")
    assert (answer["metrics"], answer["mock"]) == ({"heat": total, "energy": integral}, True)


def test_a_printer_of_one_row_takes_a_number(mocked):
    bench = mocked('{"q": 7}', deck=DECK.replace("STEP START STOP 31", "STOP STOP STOP 31"))
    bench.edit("study.toml", "sum(q)", "last(q)")
    assert bench.json("eval", "--mock")["metrics"] == {"heat": 7}


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ("1 / 0", "raised ZeroDivisionError: division by zero (model.py, line 2)"),
        ('{"p": 1}', 'returned no "q"'),
        ('{"q": "hot"}', "must be a number or a series"),
        ('{"q": float("nan")}', "NaN"),
    ],
)
def test_a_mistake_in_the_function_is_named(mocked, returned, message):
    assert message in mocked(returned).error("eval", "--mock", status=1)


def test_a_deck_of_ones_own_needs_a_function(mocked):
    bench = mocked()
    bench.edit("study.toml", FUNCTION, "")
    assert "add a [mock] table" in bench.error("check", "--mock")


def test_a_changed_function_or_its_data_is_a_miss_and_a_changed_price_a_hit(mocked):
    bench = mocked('{"q": float(open("load.txt").read())}', "[parameters]\nprice = 1\n")
    for name, old, new, calls, heat in [
        (None, None, None, 1, 8),
        ("study.toml", "price = 1", "price = 2", 0, 8),
        ("load.txt", "2", "3", 1, 12),
        ("model.py", "float(", "2 * float(", 1, 24),
    ]:
        bench.edit(name, old, new) if name else bench.write("load.txt", "2")
        answer = bench.json("eval", "--mock")
        assert (answer["simulator_calls"], answer["metrics"]["heat"]) == (calls, heat)


@pytest.mark.parametrize(
    ("fault", "message"),
    [("fail", "told to fail"), ("crash", "told to crash"), ("truncate", "cut short"), ("hang", "timed out")],
)
def test_a_fault_strikes_the_chosen_designs_and_poisons_nothing(mocked, fault, message):
    fault_settings = f'fault = "{fault}"\nwhen = "size > 6"\n'
    bench = mocked(more=fault_settings)
    assert bench.json("eval", "--mock")["metrics"] == {"heat": 50}
    timeout = "timeout = 0.3\n" * (fault == "hang")
    bench.edit("study.toml", "[variables]", f"{timeout}[variables]")
    assert message in bench.error("eval", "--mock", "--set", "size=7", status=1)
    assert not bench.processes()
    mocked()
    assert bench.json("eval", "--mock")["simulator_calls"] == 0
    assert bench.json("eval", "--mock", "--set", "size=7")["metrics"] == {"heat": 70}


def test_a_fault_from_the_environment_poisons_nothing(mocked, monkeypatch):
    bench = mocked()
    monkeypatch.setenv("REA_SIM_MOCK_FAULT", "fail")
    assert "told to fail" in bench.error("eval", "--mock", status=1)
    monkeypatch.delenv("REA_SIM_MOCK_FAULT")
    assert bench.json("eval", "--mock")["metrics"] == {"heat": 50}


def test_the_mock_named_as_the_executable_is_still_called_the_mock(bench):
    assert bench.cli("init", "solar-trnsys", bench.directory).status == 0
    bench.edit("study.toml", "timeout = 120", 'executable = "rea-sim-mock"')
    assert bench.json("eval")["mock"] is True


def test_it_stands_in_for_energyplus_at_any_frequency(bench):
    bench.write("b.idf", IDF)
    bench.write("model.py", 'def simulate(d):\n    return {"e": range(48), "t": d["size"], "m": [1, 2]}\n')
    bench.write(
        "study.toml",
        """
        [simulator]
        kind = "energyplus"
        model = "b.idf"
        [variables]
        size = { min = 0, max = 4 }
        [outputs]
        e = { meter = "Electricity:Facility" }
        t = { variable = "Zone Mean Air Temperature", key = "Core", frequency = "timestep" }
        m = { meter = "NaturalGas:Facility", frequency = "monthly" }
        [metrics]
        february = "sum(where(month == 2, e, 0))"
        degree_hours = "integral(t)"
        gas = "sum(m)"
        [mock]
        function = "model.py:simulate"
        """,
    )
    assert bench.json("eval", "--mock")["metrics"] == {
        "february": sum(range(24, 48)),
        "degree_hours": 96,
        "gas": 3,
    }


def test_it_stands_in_for_a_command(bench):
    bench.write("in.txt", "%size%")
    bench.write("model.py", 'def simulate(d):\n    return {"a": [1, 2], "b": [d["size"], 0], "c": 7}\n')
    bench.write(
        "study.toml",
        """
        [simulator]
        kind = "command"
        model = "in.txt"
        command = ["absent", "{model}"]
        [variables]
        size = { min = 0, max = 4 }
        [outputs]
        a = { file = "out/a.csv", column = "A" }
        b = { file = "out/a.csv", column = 2 }
        c = { file = "c.json", column = "total" }
        [metrics]
        all = "sum(a * b) + c"
        [mock]
        function = "model.py:simulate"
        """,
    )
    assert bench.json("eval", "--mock")["metrics"]["all"] == 9


def test_the_commands_of_the_ci_recipe_pass(bench, monkeypatch):
    assert bench.cli("init", "ci", bench.directory).status == 0
    monkeypatch.chdir(bench.directory)
    recipe = (shipped_files.ROOT / "examples/ci/workflow.yml").read_text("utf-8")
    check, run, record, offline = (shlex.split(line) for line in re.findall(r" rea-sim (\w+ study.*)", recipe))
    assert bench.cli(*check).status == bench.cli(*run).status == 0

    # A script replaces TRNSYS for the recorded run.
    rows = r'"TIME\tHeating\n" + "".join(f"{hour}\t3600\n" for hour in range(8761))'
    script = bench.write("TrnEXE64.py", f'open("model.log", "w")\nopen("wall.out", "w").write({rows})\n')
    monkeypatch.setenv("REA_SIM_TRNSYS", str(script))
    assert bench.cli(*record).status == 0
    script.unlink()
    assert bench.cli(*offline).json["metrics"]["heat"] == 8760
    bench.edit("wall.dck", "100/", "120/")
    assert bench.cli(*offline).status != 0


def test_the_function_gets_parameters_that_it_reads_by_computed_names(mocked):
    bench = mocked('{"q": sum(d.get(f"gain_{n}", 0) for n in (1, 2))}', "[parameters]\ngain_1 = 2\ngain_2 = 3\n")
    assert bench.json("eval", "--mock")["metrics"] == {"heat": 20}


def test_asking_for_a_parameter_that_only_formulas_seemed_to_use_fails_the_run(mocked):
    bench = mocked('{"q": d.get("ecirp"[::-1], 1)}', "[parameters]\nprice = 2\n")
    bench.edit("study.toml", "sum(q)", "price * sum(q)")
    assert 'asked for "price", which its code does not name' in bench.error("eval", "--mock", status=1)
