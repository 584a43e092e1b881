import numpy as np
import pytest

from benchmarks.paper_functions import FUNCTIONS
from benchmarks.paper_table_a2 import classify_result, collect_best_values


@pytest.mark.parametrize("name", ["c3", "c7", "u1", "m3"])
def test_the_rea_reaches_table_a2(name):
    function = FUNCTIONS[name]
    assert collect_best_values(function, "rea", function.epochs, runs=2).mean() <= function.target


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("c1", [-14.1], "better"),
        ("c1", [-13.8], "within 2 s.e."),
        ("c1", [-13.7], "**miss**"),
        ("c1", [-15, np.inf], "**miss**"),
        ("c7", [0.7504], "met"),
        ("c7", [0.7506], "**miss**"),
    ],
)
def test_a_mean_is_judged_by_the_papers_standard_error(name, values, expected):
    assert classify_result(FUNCTIONS[name], np.array(values)) == expected
