"""Commands that run as subprocesses and are killed by signals."""

import json
import shutil
import subprocess
import sys
from collections import namedtuple

import pytest

from rea_sim import StudyError
from tests.bench import QUADRATIC_BODY, wait_until
from tests.programs import send_ctrl_c, start_in_console

HANG = """
import subprocess, sys
if d["x"] > 0 and os.getenv("HANG"):
    subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"], start_new_session=True)
    open(os.environ["CALLS"] + ".hung", "w").close()
    time.sleep(600)
"""


@pytest.mark.parametrize("algorithm", ["guided-rea", "rea"])
def test_a_killed_study_ends_as_an_unbroken_one_and_repeats_only_runs_in_flight(bench, algorithm):
    flags = ["--budget", 24, "--workers", 2, "--algorithm", algorithm]
    bench.python(body="time.sleep(0.05)\n" + QUADRATIC_BODY)
    for calls in (5, 14):
        with bench.start("run", *flags) as process:
            wait_until(lambda calls=calls: len(bench.calls) >= calls)
            process.kill()
    wait_until(lambda: not bench.processes())
    resumed, table = bench.json("run", *flags), (bench.results / "designs.csv").read_bytes()
    assert 24 <= len(bench.calls) <= 24 + 2 * 2
    assert not list((bench.store / "work").iterdir())
    assert bench.json("run", *flags, "--store", bench.directory / "unbroken")["best"] == resumed["best"]
    assert (bench.results / "designs.csv").read_bytes() == table


ENDINGS = {"Ctrl-C": send_ctrl_c, "kill": subprocess.Popen.kill}
if sys.platform != "win32":  # there, `terminate` is `kill`
    ENDINGS["SIGTERM"] = subprocess.Popen.terminate


@pytest.mark.parametrize("name", ENDINGS)
def test_no_simulator_outlives_the_command_and_none_counts_as_failed(bench, monkeypatch, name):
    monkeypatch.setenv("HANG", "1")
    with start_in_console(bench.python(body=HANG + QUADRATIC_BODY), "sweep", "--grid", 2, "--workers", 1) as process:
        wait_until(bench.log.with_suffix(".log.hung").exists)
        ENDINGS[name](process)
        _, err = process.communicate(timeout=30)
    if name == "kill":
        wait_until(lambda: not bench.processes(), 10)
    else:
        assert (process.returncode, bench.processes()) == (130, [])
        assert "Traceback" not in err
    monkeypatch.delenv("HANG")
    assert bench.json("cache")["failures"] == 0
    assert bench.json("sweep", "--grid", 2)["simulator_calls"] == 2


def test_two_sweeps_on_one_store_share_the_work_and_make_no_run_twice(bench):
    bench.python(body="time.sleep(0.1)\n" + QUADRATIC_BODY)
    processes = [bench.start("sweep", "--grid", 5, "--workers", 1) for _ in range(2)]
    a, b = (json.loads(process.communicate(timeout=120)[0]) for process in processes)
    assert a["designs"] == b["designs"]
    assert a["simulator_calls"] + b["simulator_calls"] == len(bench.calls) == 25


def test_while_a_search_runs_it_can_be_reported_on_but_not_started_again_or_pruned(bench):
    body = "if nth > 3: time.sleep(600)\n"
    with bench.python(body=body + QUADRATIC_BODY).start("run", "--workers", 1) as process:
        try:
            wait_until(lambda: len(bench.calls) > 3)
            bench.json("report")
            assert "running this very search" in bench.error("run")
            assert "a study is running" in bench.error("cache", "clear")
        finally:
            process.kill()
    assert (bench.results / "report.html").exists()


def test_a_full_disk_stops_the_study_and_blames_no_design(bench, monkeypatch):
    study = bench.python().load()
    with monkeypatch.context() as patch:
        usage = namedtuple("usage", "free")
        patch.setattr(shutil, "disk_usage", lambda _: usage(0 if len(bench.calls) >= 3 else 10**12))
        with pytest.raises(StudyError, match="the disk is full"):
            study.run(8, workers=1)
    assert (study.run(8, workers=1).failed, len(bench.calls)) == (0, 8)


def test_a_store_that_cannot_be_made_is_named_before_any_run(bench):
    assert "cannot be written" in bench.python().error("run", "--store", bench.write("a file", "") / "store")
    assert not bench.calls
