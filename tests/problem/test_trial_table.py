"""The display of designs and results in a notebook."""

from dataclasses import replace

from rea_sim.problem.trial import Trial
from rea_sim.scheduling.results import SearchResult

UNITS = {"cost": "$", "t": "C"}
BASELINE = Trial({"glass": "<i>old</i>"}, {"cost": 2000.0, "t[<A>]": 28.0}, units=UNITS)
BEST = Trial({"glass": "new", "depth": 0.25}, {"cost": 1500.0, "t[<A>]": 26.5}, True, units=UNITS)
RESULT = SearchResult(
    designs=[BASELINE, BEST],
    best=BEST,
    baseline=BASELINE,
    pareto=None,
    algorithm="rea",
    stopped="the budget is spent",
    simulator_calls=2,
    cache_hits=0,
    mock=False,
)


def test_a_result_sets_the_best_against_the_baseline_in_its_units():
    page = RESULT._repr_html_()
    for text in (
        "2,000",
        "1,500",
        "-25.0\xa0%",
        "(°C)",
        "-1.5\xa0K",
        "Baseline: Not feasible",
        "2 simulator calls",
    ):
        assert text in page
    assert "mock" not in page and "mock simulator" in replace(RESULT, mock=True)._repr_html_()


def test_users_text_is_neither_markup_nor_mathematics():
    failed = Trial({}, status="failed", cause="<script>1</script> from $5 to $6")
    page = RESULT._repr_html_() + failed._repr_html_()
    assert "<i>" not in page and "<A>" not in page and "<script>" not in page
    assert page.count("$") == page.count("<span>$</span>") == 3


def test_a_result_with_no_feasible_design_says_so():
    assert ">nearest<" in replace(RESULT, best=BASELINE)._repr_html_()
    assert "No feasible design" in replace(RESULT, best=None, baseline=None)._repr_html_()


def test_a_long_front_shows_its_ends_and_a_long_table_is_cut():
    page = replace(RESULT, pareto=[BEST] * 90)._repr_html_()
    assert "pareto[0]" in page and "pareto[89]" in page and page.count("pareto[") == 5
    assert "and 60 more" in Trial({f"x{i}": i for i in range(100)})._repr_html_()
