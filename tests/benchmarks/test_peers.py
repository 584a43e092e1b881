"""The comparison with other optimisers must never show a result of code that has since changed."""

import re
import shutil
from pathlib import Path

from benchmarks import paper_functions
from benchmarks.peers import results, suites
from rea_sim import search


def test_a_result_is_kept_until_any_of_the_searchs_code_changes(tmp_path, monkeypatch):
    package = shutil.copytree(Path(search.__file__).parent, tmp_path / "search")
    monkeypatch.setattr(search, "__file__", str(package / "__init__.py"))
    name, problem = suites.build_paper_problem(next(iter(paper_functions.FUNCTIONS)), 5)

    def count_cached_results():
        assert len(results.Results(tmp_path / "kept").values("rea", name, problem, 1)) == 5
        return len(list(tmp_path.glob("kept/*/*.json")))

    assert [count_cached_results(), count_cached_results()] == [1, 1]
    for count, source in enumerate(["evolution/operators.py", "in_memory.py", "base.py"], 2):
        (package / source).write_bytes(b"")
        assert count_cached_results() == count


def test_no_held_out_problem_has_a_function_from_tuning():
    def get_function_names(*sets):
        return {re.split(r",| \(", name)[0] for problems in sets for name in problems}

    tuning_functions = get_function_names(suites.TUNING, suites.HARD_TUNING, suites.RELATED)
    assert not tuning_functions & get_function_names(suites.HELD_OUT, suites.HARD_HELD_OUT)
