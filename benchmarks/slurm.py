"""The manual's SLURM example under a real one-node SLURM, with its jobs cancelled and timed out.

It needs root, dask-jobqueue, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2. All of it
runs in a network namespace of its own, which has only the loopback interface.
"""

import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, chdir, contextmanager
from pathlib import Path

import psutil

import rea_sim

ROOT = Path(__file__).resolve().parents[1]
BUDGET, WORKERS, CANCEL_AT, HANG_AT = 40, 4, 12, 28
# The example's own numbers are for a large cluster.
SCALE_DOWN_REPLACEMENTS = {
    "cores": 2,
    "jobs": 2,
    "budget": BUDGET,
    "workers": WORKERS,
    "memory": '"2GB"',
    "walltime": '"1"',
}

MODEL = f"""\
import os, time

def simulate(d):
    job = os.getenv("SLURM_JOB_ID")
    if job:
        with open(os.environ["CALLS"], "a") as calls:
            calls.write(job + "\\n")
        jobs = open(os.environ["CALLS"]).read().split()
        # Each job that is at work by then hangs from there on, until its wall time.
        if len(jobs) >= {HANG_AT} and job in jobs[:{HANG_AT}]:
            time.sleep(3600)
        time.sleep(1)
    return {{"f": (d["x"] - 1) ** 2 + 5 * (d["y"] - d["x"] ** 2) ** 2}}
"""
STUDY = """\
[simulator]
kind = "python"
function = "model.py:simulate"
[variables]
x = { min = -2, max = 2 }
y = { min = -1, max = 3 }
[optimize]
minimize = "f"
"""
CONFIGURATION = """\
ClusterName=loopback
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket={home}/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000
PartitionName=main Nodes=localhost Default=YES State=UP
"""
ON_LOOPBACK = {
    "DASK_JOBQUEUE__SLURM__SCHEDULER_OPTIONS": repr({"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}),
    "DASK_JOBQUEUE__SLURM__WORKER_EXTRA_ARGS": repr(
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    ),
}


def load_example_code() -> str:
    """Return the manual's example, scaled down, with a statement that prints its result."""
    page = (ROOT / "docs" / "reference" / "clusters.md").read_text("utf-8")
    code = re.search(r"## SLURM.*?```python\n(.*?)```", page, re.DOTALL)[1]
    for name, value in SCALE_DOWN_REPLACEMENTS.items():
        code, count = re.subn(rf'{name}=("[^"]*"|\d+)', f"{name}={value}", code)
        assert count, f"the example no longer has {name}"
    return code + "print(repr((result.best, result.designs)))\n"


def run_command(*command: str) -> str:
    return subprocess.run(command, capture_output=True, check=True, encoding="utf-8").stdout


def list_job_ids() -> list[str]:
    return run_command("squeue", "--noheader", "--format=%i").split()


def wait_until(description: str, condition: Callable[[], object], seconds: float = 600) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit(f"Waited {seconds} s in vain for {description}.")
        time.sleep(0.1)


@contextmanager
def run_in_background(log: Path, *command: str) -> Iterator[subprocess.Popen]:
    with log.open("wb") as file, subprocess.Popen(command, stdout=file, stderr=file) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def start_slurm(home: Path) -> Iterator[None]:
    (home / "slurm.conf").write_text(CONFIGURATION.format(home=home), "utf-8")
    os.environ["SLURM_CONF"] = str(home / "slurm.conf")
    run_command("mungekey", "--create", f"--keyfile={home}/munge.key")
    files = [f"--{name}-file={home}/munge.{name}" for name in ("key", "pid", "seed")]
    with ExitStack() as stack:
        stack.enter_context(
            run_in_background(home / "munged.log", "munged", "-F", "--force", f"--socket={home}/munge.socket", *files)
        )
        wait_until("munged", (home / "munge.socket").exists, 30)
        stack.enter_context(run_in_background(home / "slurmctld.log", "slurmctld", "-D"))
        stack.enter_context(run_in_background(home / "slurmd.log", "slurmd", "-D", "-N", "localhost"))
        wait_until("an idle node", lambda: "idle" in run_command("sinfo"), 60)
        stack.callback(wait_until, "an empty queue", lambda: not list_job_ids(), 120)
        stack.callback(run_command, "scancel", "--partition=main")
        yield


def measure_example(home: Path) -> dict[str, object]:
    calls, printed = home / "calls", home / "example.log"
    calls.touch()
    os.environ.update(ON_LOOPBACK, CALLS=str(calls), DASK_TEMPORARY_DIRECTORY=str(home))
    for name, text in {"model.py": MODEL, "study.toml": STUDY, "example.py": load_example_code()}.items():
        (home / name).write_text(text, "utf-8")
    local = rea_sim.Study.load("study.toml", store="local").run(budget=BUDGET, workers=WORKERS)
    with start_slurm(home), run_in_background(printed, sys.executable, "example.py") as search:
        wait_until("calls", lambda: len(calls.read_bytes().split()) >= CANCEL_AT or search.poll() is not None)
        listening = {c.laddr.ip for c in psutil.net_connections() if c.status == psutil.CONN_LISTEN}
        cancelled = list_job_ids()
        run_command("scancel", "--partition=main")
        wait_until("the search to end", lambda: search.poll() is not None)
        if search.returncode:
            raise SystemExit(printed.read_text("utf-8"))
        wait_until("the example to give its jobs back", lambda: not list_job_ids(), 120)
    return {
        "slurm": run_command("sinfo", "--version").strip(),
        "listening on": sorted(listening),
        "jobs that made runs": len(set(calls.read_bytes().split())),
        "jobs cancelled": len(cancelled),
        "jobs that reached their wall time": (home / "slurmctld.log").read_text("utf-8").count("Time limit ex"),
        "calls": len(calls.read_bytes().split()),
        "told that no worker is left": printed.read_text("utf-8").count("no worker left"),
        "same designs and best as on one machine": repr((local.best, local.designs)) in printed.read_text("utf-8"),
    }


def main() -> None:
    if sys.argv[1:] != ["--inside"]:
        apart = ["unshare", "--net", "--uts", sys.executable, "-m", "benchmarks.slurm", "--inside"]
        sys.exit(subprocess.run(apart, cwd=ROOT).returncode)
    assert [name for _, name in socket.if_nameindex() if psutil.net_if_stats()[name].isup] == []
    socket.sethostname("localhost")  # SLURM listens on the address of this name
    run_command("ip", "link", "set", "lo", "up")
    run_command("ip", "address", "add", "127.0.0.2/8", "dev", "lo")  # with only 127.0.0.1, it resolves no name
    os.environ["PYTHONPATH"] = str(ROOT)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home, chdir(home):
        results = measure_example(Path(home))
    print(json.dumps(results, indent=1))
    sys.exit(0 if all(results.values()) else 1)


if __name__ == "__main__":
    main()
