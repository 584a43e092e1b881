import json
import os
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import psutil
import pytest
from distributed import Client, LocalCluster

from rea_sim import StudyError
from rea_sim.execution import cluster as executor
from rea_sim.execution import waiting, worker_registry
from tests.bench import QUADRATIC_BODY, wait_until
from tests.clusters import Cluster
from tests.programs import send_ctrl_c, start_in_console, write_program


@pytest.fixture
def cluster(bench, tmp_path):
    with closing(Cluster(tmp_path / "cluster")) as started:
        yield started


def is_simulating(worker):
    with suppress(psutil.Error, OSError):
        return any("office.idf" in child.cmdline() for child in psutil.Process(worker.pid).children())
    return False


def test_real_energyplus_on_two_workers_gives_the_local_results_even_if_one_is_killed(bench, cluster, energyplus):
    bench.cli("init", "office", bench.directory)
    bench.edit("office.idf", "1, 1, , 12, 31", "1, 1, , 2, 28")
    local = bench.json("sweep", "--lhs", 6, "--store", bench.directory / "local")
    failing_worker, _ = cluster.worker(), cluster.worker()
    flags = ["--lhs", 6, "--scheduler", cluster.address]
    assert bench.json("sweep", *flags, "--store", bench.directory / "whole")["designs"] == local["designs"]
    with bench.start("sweep", *flags) as process:
        wait_until(lambda: is_simulating(failing_worker))
        failing_worker.kill()
        for name in ("*.idf", "*.epw"):  # so that no worker can read the study's directory
            next(bench.directory.glob(name)).unlink()
        answer = json.loads(process.communicate(timeout=900)[0])  # minutes under Wine
    assert (answer["designs"], answer["failed"]) == (local["designs"], 0)


def test_scenarios_on_workers_give_the_local_results(bench, cluster):
    cluster.worker(threads=2)
    tables = """
        [variables]
        x = { min = 0, max = 4, baseline = 0 }
        [uncertain]
        load = { normal = { mean = 2, sd = 0.5 } }
        [scenarios]
        count = 4
        [optimize]
        minimize = "mean(q, over = 'scenarios')"
        """
    bench.python(tables, 'return {"q": (d["x"] - d["load"]) ** 2}')
    for command, *flags in (["eval", "--set", "x=3"], ["run", "--budget", 14]):
        local = bench.json(command, *flags, "--workers", 2, "--store", bench.directory / "local")
        assert local["simulator_calls"] >= 4
        assert bench.json(command, *flags, "--scheduler", cluster.address) == local


def test_a_search_through_a_client_is_the_local_one_and_a_failure_brings_its_log(bench, cluster):
    cluster.worker(threads=2)
    bench.write("large.dat", b"7" * 100_000)
    bench.python(
        body='assert len(open("large.dat").read()) == 100_000\nprint("hello")\nassert d["x"] != 4\n' + QUADRATIC_BODY
    )
    with Client(cluster.address, set_as_default=False) as client:
        result = bench.load().run(12, client=client)
        assert not any(
            "rea-sim" in name for name in client.run(lambda dask_worker: list(dask_worker.plugins)).popitem()[1]
        )
    assert result.designs == bench.load(store=bench.directory / "local").run(12, workers=2).designs
    assert result.failed == 1
    assert "hello" in next(bench.store.glob("failed/*/rea-sim.log")).read_text("utf-8")


def test_a_worker_may_join_late_and_ctrl_c_ends_its_simulators(bench, cluster):
    bench.python(body="time.sleep(600)")
    with start_in_console(bench, "sweep", "--lhs", 8, "--scheduler", cluster.address) as process:
        assert any("Waiting for one" in line for line in process.stderr)
        for count in (1, 2):
            cluster.worker()
            wait_until(lambda count=count: len(bench.calls) == count)
        running = {process.pid for process in bench.processes()}
        send_ctrl_c(process)
        assert process.wait(60) == 130
    cluster_pids = {process.pid for process in cluster.processes}
    assert len(running - cluster_pids - {process.pid}) >= 2  # the simulators
    wait_until(lambda: {process.pid for process in bench.processes()} <= cluster_pids, 20)
    assert [process.poll() for process in cluster.processes] == [None] * 3


def test_a_worker_with_another_version_of_the_simulator_is_refused(bench, cluster, monkeypatch, tmp_path, caplog):
    for version in "12":
        write_program(tmp_path / version / "solver", f"open('q.csv', 'w').write('q\\n{version}\\n')")
    tables = '[variables]\nx = { min = 0, max = 1 }\n[outputs]\nq = { file = "q.csv", column = "q" }'
    bench.write("study.toml", '[simulator]\nkind = "command"\ncommand = ["solver", "{x}"]\n' + tables)
    monkeypatch.setenv("PATH", str(tmp_path / "1"), prepend=os.pathsep)
    cluster.worker(PATH=str(tmp_path / "2") + os.pathsep + os.environ["PATH"])
    with pytest.raises(StudyError, match=r"every worker is refused.*simulator version"):
        bench.load().sweep(grid=6, scheduler=cluster.address)
    cluster.worker()
    assert list(bench.load().sweep(grid=6, scheduler=cluster.address)["q"]) == [1] * 6
    assert "is refused" in caplog.text


def test_a_lost_scheduler_is_named_and_what_was_finished_is_kept(bench, cluster):
    cluster.worker()
    bench.python(body='if d["x"] > 0: time.sleep(600)\n' + QUADRATIC_BODY)
    designs = bench.write("designs.csv", "x\n-1\n1\n")
    bench.json("eval", "--set", "x=-1", "--scheduler", cluster.address)
    with bench.start("sweep", "--designs", designs, "--scheduler", cluster.address) as process:
        wait_until(lambda: len(bench.calls) == 2)
        cluster.scheduler.kill()
        _, err = process.communicate(timeout=120)
    assert process.returncode == 1
    assert "scheduler was lost" in err
    assert "Traceback" not in err
    assert bench.json("cache")["runs"] == 1


def test_an_address_at_which_nothing_answers_is_named(bench, monkeypatch):
    monkeypatch.setattr(executor, "_CONNECT_TIMEOUT_SECONDS", 0.5)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert f"no Dask scheduler answers at {address}" in bench.python().error("run", "--scheduler", address)


def test_a_worker_lost_while_files_are_handed_out_does_not_stop_the_study(bench, cluster):
    failing_worker, _ = cluster.worker(), cluster.worker()
    psutil.Process(failing_worker.pid).suspend()
    with bench.python().start("sweep", "--lhs", 3, "--scheduler", cluster.address) as process:
        wait_until(lambda: b"Registering Worker plugin rea-sim" in cluster.scheduler.log.read_bytes())
        failing_worker.kill()
        out, err = process.communicate(timeout=120)
    assert process.returncode == 0, err
    assert [design["status"] for design in json.loads(out)["designs"]] == ["ok"] * 3


def test_an_adaptive_cluster_that_has_no_worker_is_made_to_start_one(bench, tmp_path):
    here = {"dashboard_address": "127.0.0.1:0", "host": "127.0.0.1", "protocol": "tcp"}
    with LocalCluster(n_workers=0, processes=False, local_directory=tmp_path, **here) as adaptive:
        adaptive.adapt(minimum=0, maximum=1, interval="100ms")
        with Client(adaptive, set_as_default=False) as client:
            frame = bench.python().load().sweep(designs=[{"x": 1, "y": 0}], client=client)
    assert list(frame["f"]) == [4]


# On the first worker, the other designs are still running when x = 2 kills it.
KILLER = """
import psutil
if d["x"] == 2:
    while len(open(os.environ["CALLS"]).readlines()) < 2:
        time.sleep(0.05)
    next(p for p in psutil.Process().parents() if "worker" in p.cmdline()).kill()
    time.sleep(600)
if os.environ["WORKER"] == "0":
    time.sleep(600)
"""


def test_a_design_that_kills_its_worker_fails_alone(bench, tmp_path):
    bench.python(body=KILLER + QUADRATIC_BODY)
    designs = bench.write("designs.csv", "x\n1\n2\n3\n")
    gives_up_at_once = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    with closing(Cluster(tmp_path / "cluster", **gives_up_at_once)) as cluster:
        worker = cluster.worker(threads=3, WORKER="0")
        with bench.start("sweep", "--designs", designs, "--scheduler", cluster.address) as process:
            while process.poll() is None:
                if worker.poll() is not None:
                    worker = cluster.worker(threads=3, WORKER="a later one")
                wait_until(lambda worker=worker: worker.poll() is not None or process.poll() is not None)
            reported_designs = json.loads(process.stdout.read())["designs"]
    assert [design["status"] for design in reported_designs] == ["ok", "failed", "ok"]
    assert "no other run on it" in json.dumps(reported_designs[1])


def test_every_wait_says_what_it_waits_for_and_the_study_carries_on(bench, cluster, monkeypatch, caplog):
    monkeypatch.setattr(waiting, "WARNING_DELAY_SECONDS", 0.3)
    for name in ("_NO_WORKER_SECONDS", "_UNRESPONSIVE_SECONDS", "_HEARTBEAT_POLL_SECONDS"):
        monkeypatch.setattr(worker_registry, name, 0.3)
    study = bench.python(body='if os.getenv("HANG"): time.sleep(600)\n' + QUADRATIC_BODY).load()
    worker, scheduler = psutil.Process(cluster.worker(HANG="1").pid), psutil.Process(cluster.scheduler.pid)

    def wait_for_message(words):
        wait_until(lambda: words in caplog.text)

    worker.suspend()
    with ThreadPoolExecutor() as threads:
        sweep = threads.submit(study.sweep, designs=[{"x": 1, "y": 0}], scheduler=cluster.address)
        try:
            wait_for_message("Waiting for every worker of the cluster to answer")
            worker.resume()
            wait_until(lambda: bench.calls)
            worker.suspend()
            wait_for_message("is unresponsive")
            worker.kill()
            wait_for_message("no worker left. Waiting for one, with 1 run to make")
            caplog.clear()
            scheduler.suspend()
            wait_for_message("Waiting for the Dask scheduler to answer")
            scheduler.resume()
            cluster.worker()
            assert list(sweep.result(60)["f"]) == [4]
        finally:
            cluster.close()


def test_ctrl_c_ends_the_wait_for_a_worker(bench, cluster):
    with start_in_console(bench.python(), "run", "--scheduler", cluster.address) as process:
        assert any("Waiting for one" in line for line in process.stderr)
        send_ctrl_c(process)
        assert process.wait(60) == 130


def test_a_run_that_a_queue_ends_just_before_its_worker_is_made_again(bench, cluster):
    failing_worker = cluster.worker(DOOMED="1")
    body = 'if os.getenv("DOOMED"): os._exit(143)\nreturn {"f": 4}'
    with bench.python(body=body).start("eval", "--scheduler", cluster.address) as process:
        wait_until(lambda: bench.calls)
        time.sleep(0.5)  # long enough for a crash to be reported, if the report were not deferred
        failing_worker.terminate()
        cluster.worker()
        out, err = process.communicate(timeout=240)
    assert (process.returncode, json.loads(out).get("metrics"), len(bench.calls)) == (0, {"f": 4}, 2), err
