"""Third-party projects. They come without weather files and programs, so stubs are added."""

import shutil

import pytest

from tests.projects import CHICAGO, SQUARES, import_project

QUAD = "genopt/quadratic/example/quad"
OFFICE = "genopt/office-energyplus/example/energyplus/8_5_0/GPSPSOCCHJ"


def add_stub_program(new, *arguments):
    """Replace the project's Java, Ruby or shell program with a stub."""
    (new.directory / "squares.py").write_bytes(SQUARES.encode())
    lines = [
        f"command = {['squares.py', *arguments]}" if line.startswith("command") else line
        for line in new.text.splitlines()
    ]
    (new.directory / "study.toml").write_bytes("\n".join(lines).encode())
    return new


def read_listing(shared, name):
    header, *rows = (
        (shared / f"imports/genopt/quadratic/unitTestResults/example-quad-{name}.txt").read_text("utf-8").splitlines()
    )
    return [tuple(map(float, row.split("\t")[4 : len(header.split("\t"))])) for row in rows]


@pytest.mark.parametrize(("name", "order"), [("Mesh", sorted), ("Parametric", list)])
def test_a_sweep_gives_the_rows_of_genopts_own_listing(bench, shared, name, order):
    new = add_stub_program(import_project(bench, shared / "imports" / QUAD / name / "optLinux.ini"), "x.txt", "f.txt")
    new.run_command()
    rows = [tuple(float(row[key]) for key in ("f_x", "x1", "x2", "x3") if key in row) for row in new.rows()]
    assert order(rows) == order(read_listing(shared, name))


def test_the_penalty_of_the_quadratic_is_a_constraint_that_the_search_keeps(bench, shared):
    new = add_stub_program(
        import_project(bench, shared / "imports" / QUAD / "constraint/GPSHookeJeeves/optLinux.ini"),
        "x.txt",
        "f.txt",
    )
    best = new.load().run(budget=25).best
    assert best.metrics["f_x"] == pytest.approx(0.5, abs=0.01) and best.metrics["g_x"] <= 0


def test_an_objective_of_functions_alone(bench, shared):
    project = shared / "imports/genopt/functions/example/functionObjects/GPSPSOCCHJMixed/optLinux.ini"
    trial = add_stub_program(import_project(bench, project), "x.txt", "f.txt").load().evaluate({"x1": 0.5})
    assert (trial.variables["x4"], trial.metrics["f_x"]) == (-1, 4.25)


def test_the_mesh_of_houses_has_each_combination(bench, shared):
    new = add_stub_program(import_project(bench, shared / "imports/genopt/housing-hot2000/Genopt-H2K-YHC-INI.GO-ini"))
    counts = [len(keys["choices"]) for keys in new.tables["variables"].values()]
    assert (len(counts), [count for count in counts if count > 1]) == (26, [9, 7, 10, 5, 7])
    assert len(new.tables["metrics"]) == 26 and "%GOtag" not in (
        new.directory / new.tables["simulator"]["model"]
    ).read_text("utf-8")
    new.load()


@pytest.mark.parametrize(
    ("project", "expected"),
    [
        (f"{OFFICE}/optLinux.ini", {"Es_heat": "Q_heat / 0.44"}),
        (f"{OFFICE}/optWin7.ini", {"Es_tot": "Es_heat + Es_cool + Es_light"}),
        ("jeplus/fan-coil/project.jep", {"c6": "last(gas_facility)"}),
        ("jeplus/cost-estimate/project.jep", {"c11": "chillercap", "v2": "hypot(c12, c13)"}),
        ("jeplus/shoebox-v2/project.json", {"c2": "lighting * 1000 / 3.6", "t1": "v1"}),
        ("jeplus/solar-trnsys/SDHWTemplate-DirectActive.jep", {"c0": "last(icoll)", "t2": "1 - v5"}),
    ],
)
def test_each_model_loads_once_it_has_its_weather(bench, shared, energyplus, project, expected):
    new = import_project(bench, shared / "imports" / project)
    metrics = {name: m if isinstance(m, str) else m["formula"] for name, m in new.tables["metrics"].items()}
    assert expected.items() <= metrics.items()
    simulator = new.tables["simulator"]
    names = new.tables["variables"].get("climate", {}).get("choices", [simulator.get("weather", "ESP_Almeria.tm2")])
    for name in names:
        shutil.copyfile(CHICAGO, new.directory / name)
    # No engine of these models' versions is installed.
    bench.write("new/mock.py", "def f(design): return {}")
    bench.edit("new/study.toml", "\n[outputs]", '\n[mock]\nfunction = "mock.py:f"\n[outputs]')
    new.load(mock=True)
