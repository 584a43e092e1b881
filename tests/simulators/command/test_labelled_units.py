"""The label of a program's column decides how formulas may total its rows."""

import pytest

STUDY = """
[simulator]
kind = "command"
command = ["model.py"]
[outputs]
q = {{ file = "out.csv", column = "{column}" }}
[metrics]
total = "{formula}"
"""


@pytest.mark.parametrize(
    ("label", "value", "wrong", "right", "expected"),
    [
        ("Power [W]", "1000", "sum(q)", "integral(q)", 24_000),
        ("Power (kW)", "1", "sum(q)", "sum(q) / 4", 24),
        ("Energy [kWh]", "0.25", "integral(q)", "sum(q)", 24),
        ("Cumulative energy [kWh]", "row / 4", "sum(q)", "last(q)", 24),
    ],
)
def test_a_total_that_contradicts_the_label_is_refused(bench, label, value, wrong, right, expected):
    rows = f'"".join(f"{{900 * row}},{{{value}}}\\n" for row in range(1, 97))'
    bench.write("model.py", f'open("out.csv", "w").write("time_s,{label}\\n" + {rows})')
    column = label.rpartition(" ")[0]
    bench.write("study.toml", STUDY.format(column=column, formula=wrong))
    assert "metrics.total" in bench.error("eval")
    bench.write("study.toml", STUDY.format(column=column, formula=right))
    assert bench.json("eval")["metrics"]["total"] == pytest.approx(expected)
