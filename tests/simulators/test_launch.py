import sys

import pytest

from rea_sim import StudyError, limits
from rea_sim.simulators.base import RunFailure
from rea_sim.simulators.process.launch import Launcher

ORPHAN = (
    "import subprocess, sys, time;"
    "subprocess.Popen([sys.executable, '-c', 'import time; time.sleep(600)'], start_new_session=True);"
    "open('started', 'w').close();"
)


def launch_python(bench, code, timeout=60, **options):
    return Launcher(bench.directory, timeout)([sys.executable, "-c", code], **options)


def test_a_time_out_ends_the_whole_tree(bench):
    with pytest.raises(RunFailure, match="timed out") as failure:
        launch_python(bench, ORPHAN + "time.sleep(600)", timeout=1)
    assert failure.value.failure_type == "timeout"
    assert not bench.processes()


def test_a_child_left_behind_is_ended_and_not_waited_for(bench):
    assert launch_python(bench, ORPHAN + "sys.exit(7)").code == 7
    assert not bench.processes()


def test_a_watch_ends_the_program_at_once(bench):
    assert launch_python(bench, ORPHAN + "time.sleep(600)", watch=(bench.directory / "started").exists).code is None
    assert not bench.processes()


def test_of_a_flood_only_the_start_and_the_end_are_kept(bench):
    console = launch_python(bench, "print('first'); print('x' * 30_000_000); print('last')").console
    assert console.split()[:: len(console.split()) - 1] == ["first", "last"]
    assert len(console) < limits.LOG_BYTES + 100


def test_a_program_that_asks_for_input_gets_none(bench):
    assert "EOFError" in launch_python(bench, "input()").console


def test_a_program_that_cannot_start_is_named(bench):
    with pytest.raises(StudyError, match=r"notes\.txt: cannot be started"):
        Launcher(bench.directory, 5)([str(bench.write("notes.txt", "text"))])
