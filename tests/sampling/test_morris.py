import pytest

from rea_sim.formulas.variables import Variable
from rea_sim.problem.trial import Trial
from rea_sim.sampling import morris, samples

VARIABLES = [
    Variable("smooth", 0.0, 4.0),
    Variable("switch", 0.0, 1.0, 1.0, integer=True),
    Variable("three", 1.0, 3.0, 1.0, integer=True),
    Variable("uneven", 0.0, 2.0, 1.0, choices=(1, 2, 11)),
    Variable("word", 0.0, 1.0, 1.0, choices=("off", "on")),
    Variable("fixed", 5.0, 5.0),
]


@pytest.mark.parametrize("seed", range(5))
def test_an_effect_is_that_of_the_whole_range_whatever_step_a_variable_takes(seed):
    def compute_metric(d):
        return 3 * d["smooth"] + 10 * d["switch"] - 4 * d["three"] + d["uneven"] / 2 + 7 * (d["word"] == "on")

    sample = samples.sample_morris(VARIABLES, 4, seed)
    trials = [Trial(design, {"use": compute_metric(design)}) for design in map(sample.get_design, range(sample.count))]
    ranking = morris.rank_variables(VARIABLES, 4, trials)["use"]
    effects = {"smooth": 12, "switch": 10, "three": -8, "word": 7, "uneven": 5, "fixed": 0}
    assert [effect.variable for effect in ranking] == list(effects)
    assert [effect.mu for effect in ranking] == pytest.approx(list(effects.values()))
    assert [effect.sigma for effect in ranking] == pytest.approx([0] * 6, abs=1e-9)


def build_trials(*points):
    """Return trials of 2 a + 5 b, of which those with a > 2 fail."""
    return [
        Trial({"a": a, "b": b}, status="failed") if a > 2 else Trial({"a": a, "b": b}, {"use": 2 * a + 5 * b})
        for a, b in points
    ]


PAIR = [Variable("a", 0.0, 3.0), Variable("b", 0.0, 3.0)]


def test_every_step_with_two_results_counts_even_in_a_trajectory_with_a_failure(caplog):
    trials = build_trials((0, 0), (2, 0), (2, 2), (1, 1), (1, 3), (3, 3))
    expected = [morris.MorrisEffect("b", 15, 15, 0), morris.MorrisEffect("a", 6, 6, None)]
    assert morris.rank_variables(PAIR, 2, trials) == {"use": expected}
    morris.warn_of_gaps(2, trials)
    assert caplog.messages == ["Morris: 1 of 4 steps have a design with no result, and are left out."]


def test_variable_with_no_step_is_omitted_and_named():
    trials = build_trials((1, 0), (1, 2), (3, 2), (3, 1), (1, 1), (1, 3))
    assert [effect.variable for effect in morris.rank_variables(PAIR, 2, trials)["use"]] == ["b"]
    assert "No step is left for a," in morris.describe_gaps(2, trials)


def test_missing_ranking_has_a_reason():
    trials = build_trials((1, 0), (3, 0), (3, 2), (3, 1), (3, 3), (1, 3))
    assert morris.rank_variables(PAIR, 2, trials) == {}
    assert morris.describe_gaps(2, trials).startswith("There is no ranking, because each of the 4 steps")


def test_metric_that_one_design_lacks_is_ranked_from_the_other_steps(caplog):
    trials = build_trials((0, 0), (2, 0), (2, 2), (0, 1), (0, 3), (2, 3))
    trials[0] = Trial(trials[0].variables)
    assert [effect.mu for effect in morris.rank_variables(PAIR, 2, trials)["use"]] == pytest.approx([15, 6])
    morris.warn_of_gaps(2, trials)
    assert caplog.messages == ["Morris: 1 of 4 steps have a design with no value of use, and are left out."]
