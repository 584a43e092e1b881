"""The keys of [report], and labels."""

import pytest

from rea_sim import Study, StudyError
from rea_sim.spec.study_spec import StudySpec

SIMULATOR = {"kind": "python", "function": "model.py:simulate"}


@pytest.mark.parametrize("notes", ["One.\r\n \r\nTwo.\n", ["One.", "Two."]])
def test_notes_are_paragraphs(notes):
    spec = StudySpec.from_tables({"simulator": SIMULATOR, "report": {"notes": notes}})
    assert spec.report.paragraphs == ["One.", "Two."]


@pytest.mark.parametrize(
    ("report", "message"),
    [
        ({"titel": "A"}, 'unknown key "titel". Did you mean "title"'),
        ({"notes": 3}, "report.notes: should be"),
    ],
)
def test_a_wrong_key_is_named(report, message):
    with pytest.raises(StudyError, match=message):
        StudySpec.from_tables({"simulator": SIMULATOR, "report": report})


def test_words_for_the_report_repeat_no_run_and_restart_no_search(tmp_path):
    (tmp_path / "model.py").write_text("def simulate(d): return {'f': (d['x'] - 0.3) ** 2}", encoding="utf-8")

    def run_study(label, **more):
        tables = {
            "simulator": SIMULATOR,
            "variables": {"x": {"min": 0, "max": 1, **label}},
            "parameters": {"price": {"value": 2, **label}},
            "outputs": {"f": {"key": "f", **label}},
            "metrics": {"cost": {"formula": "price * f", **label}},
            "optimize": {"minimize": "cost", "algorithm": "rea", "budget": 12},
        }
        return Study(tables | more, folder=tmp_path).run(workers=1)

    first, repeated_result = run_study({}), run_study({"label": "Words"}, report={"title": "A title"})
    assert (repeated_result.simulator_calls, repeated_result.best.variables) == (0, first.best.variables)
