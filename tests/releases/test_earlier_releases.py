"""Programs, studies and stores of an earlier release keep working."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
pytestmark = pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])


def read_answers(release):
    return json.loads((HERE / release / "answers.json").read_bytes())


def run_program(release, directory, *arguments):
    shutil.copytree(HERE / release, directory, dirs_exist_ok=True)
    shutil.copy(next(HERE.parents[1].glob("weather/*Chicago*.epw")), directory)
    process = subprocess.run([sys.executable, "program.py", *arguments], cwd=directory, capture_output=True)
    assert process.returncode == 0, process.stderr.decode(errors="replace")
    return json.loads(process.stdout)


def assert_compatible(actual, expected, key_path="found"):
    """Assert that ``actual`` equals ``expected``, except for fields that a later release added to an object."""
    if isinstance(expected, dict):
        for key in expected:
            assert_compatible(actual[key], expected[key], f"{key_path}.{key}")
    elif isinstance(expected, list):
        assert len(actual) == len(expected), key_path
        for index, pair in enumerate(zip(actual, expected, strict=True)):
            assert_compatible(*pair, f"{key_path}[{index}]")
    else:
        assert actual == (pytest.approx(expected, rel=1e-6) if isinstance(expected, float) else expected), key_path


def test_its_store_answers_offline_and_is_left_as_it_was(release, tmp_path):
    answer = run_program(release, tmp_path, "store", "--offline")
    assert_compatible(answer["found"], read_answers(release))
    assert (tmp_path / "store/store.sqlite").read_bytes() == (HERE / release / "store/store.sqlite").read_bytes()


def test_its_store_is_migrated_and_costs_no_call(release, tmp_path, energyplus):
    answer = run_program(release, tmp_path, "store")
    assert_compatible(answer["found"], read_answers(release))
    assert answer["calls"] == 0


def test_with_no_store_it_gives_the_same_answers(release, tmp_path, energyplus):
    answer = run_program(release, tmp_path, "new")
    # The guided search's steps depend on the machine's floating-point rounding.
    assert_compatible(
        answer["found"], {name: expected for name, expected in read_answers(release).items() if "guided" not in name}
    )
