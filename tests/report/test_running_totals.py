"""A running total is plotted as the amount of each month, and its rows are never added."""

from rea_sim import Study

DECK = """VERSION 18
SIMULATION 0 1416 1
EQUATIONS 1
Rate = 10
UNIT 2 TYPE 24
PARAMETERS 2
1416 0
INPUTS 1
Rate
0
UNIT 3 TYPE 25
PARAMETERS 6
1 0 1416 31 0 0
INPUTS 1
2,1
Q
ASSIGN "out.txt" 31
END
"""


def test_monthly_bars_of_an_integrator_are_its_increments(make_report, tmp_path):
    (tmp_path / "heater.dck").write_text(DECK, "utf-8")
    (tmp_path / "rows.py").write_text("def run(d):\n    return {'q': list(range(10, 14161, 10))}\n", "utf-8")
    tables = {
        "simulator": {"kind": "trnsys", "model": "heater.dck"},
        "mock": {"function": "rows.py:run"},
        "outputs": {"q": {"file": "out.txt", "column": "Q"}},
        "metrics": {"heat": {"formula": "q / 10", "unit": "kWh"}, "total": "last(heat)"},
    }
    page = make_report(tables, Study.evaluate, mock=True, directory=tmp_path)
    assert page.charts["q, monthly total"]["traces"][0]["y"] == [7440, 6720]
    assert page.charts["heat, monthly total"]["traces"][0]["y"] == [744, 672]
