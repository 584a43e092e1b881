"""Seeded fault injection: no finished run may be lost, no wrong value returned, and no process leaked."""

import argparse
import csv
import json
import os
import random
import re
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

from benchmarks.commands import REA_SIM
from tests.bench import find_marked_processes, wait_until

WORKERS = 2

SIMULATOR = """\
import os, subprocess, sys, time
x, y, gain = map(float, open(sys.argv[1]).read().split())
with open(os.environ["CALLS"], "a") as calls:
    calls.write(f"{x} {y}\\n")
fault = os.environ.get("FAULT") if x > 4 else None
if fault == "scenario" and gain > 1.5:
    sys.exit("no convergence")
if fault in ("hang", "children"):
    subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"], start_new_session=True)
while fault == "flood":
    print("x" * 10000)
time.sleep(600 if fault == "hang" else 0.02)
text = "hour,q\\n" + "".join(f"{h},{gain * ((x - 1) ** 2 + y * y) * h / 1176}\\n" for h in range(1, 49))
text = {"half": text[: len(text) // 2], "nan": text + "49,NaN\\n"}.get(fault, text)
open("out.csv", "w").write(text)
"""
STUDY = f"""\
[simulator]
kind = "command"
command = {json.dumps([sys.executable, "-S", "sim.py", "{model}"])}
model = "in.txt"
timeout = 60
[variables]
x = {{ min = -5, max = 5, baseline = 4 }}
y = {{ min = -5, max = 5, baseline = 4 }}
[outputs]
q = {{ file = "out.csv", column = "q" }}
[metrics]
f = "sum(q)"
[optimize]
minimize = "f"
"""
# The gains have a mean of 1, but no proper subset does, so scoring on only some scenarios is detected.
WITH_SCENARIOS = (
    STUDY.replace('"sum(q)"', "\"mean(sum(q), over = 'scenarios')\"")
    + "[uncertain]\ngain = { choices = [0.4, 0.7, 1.2, 1.7] }\n"
)


class FaultStudy:
    """A new study whose simulator counts its own calls."""

    def __init__(self, scratch: Path, timeout: int = 60, scenarios: bool = False) -> None:
        self.directory = Path(tempfile.mkdtemp(dir=scratch))
        self.store = self.directory / "store"
        self.log = self.directory / "calls.log"
        study = (WITH_SCENARIOS if scenarios else STUDY).replace("timeout = 60", f"timeout = {timeout}")
        for name, text in {
            "sim.py": SIMULATOR,
            "in.txt": "%x% %y% %gain%" if scenarios else "%x% %y% 1",
            "study.toml": study,
            "calls.log": "",
        }.items():
            (self.directory / name).write_text(text, "utf-8")

    def start(self, command: str, *arguments: object, fault: str = "") -> subprocess.Popen:
        line = [command, self.directory, *arguments, "--store", self.store, "--json"]
        line += ["--workers", WORKERS] * (command in ("run", "sweep"))
        variables = os.environ | {"CALLS": str(self.log), "FAULT": fault}
        return subprocess.Popen(
            [*REA_SIM, *map(str, line)], env=variables, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )

    def finish(self, process: subprocess.Popen, status: int = 0, gain: float = 1) -> dict:
        """Check the exit status, every returned value, and that no process is still running."""
        answer = json.loads(process.communicate()[0])
        assert process.returncode == status, answer
        for design in [*answer.get("designs", []), *[answer.get("best")] * ("best" in answer)]:
            x, y = design["variables"].values()
            right = gain * ((x - 1) ** 2 + y * y)
            assert abs(design["metrics"]["f"] - right) < 1e-9 if design["status"] == "ok" else not design["metrics"]
        wait_until(lambda: not find_marked_processes(self.log), 30)
        return answer

    def do(self, *arguments: object, status: int = 0, gain: float = 1, fault: str = "") -> dict:
        return self.finish(self.start(*arguments, fault=fault), status, gain)

    @property
    def calls(self) -> int:
        return self.log.read_bytes().count(b"\n")

    @property
    def stored(self) -> int:
        with (
            suppress(sqlite3.OperationalError),
            closing(sqlite3.connect(self.store / "store.sqlite")) as store,
        ):
            return store.execute("SELECT count(*) FROM runs").fetchone()[0]
        return 0


def kill_at_random_time(trial: FaultStudy, command: list, rng: random.Random) -> tuple[bool, int]:
    """Kill ``command``; return whether it was still running, and the number of in-flight runs lost."""
    calls, stored = trial.calls, trial.stored
    with trial.start(*command) as process:
        if rng.random() < 0.75:  # otherwise during start-up or replay
            wait_until(lambda: trial.calls > calls or process.poll() is not None)
            time.sleep(rng.uniform(0, 0.15))
        else:
            time.sleep(rng.uniform(0, 1))
        running = process.poll() is None
        process.kill()
    wait_until(lambda: not find_marked_processes(trial.log), 30)
    lost = (trial.calls - calls) - (trial.stored - stored)
    assert trial.stored >= stored and lost <= WORKERS, f"{lost} runs were lost"
    return running, lost


def check_kills(scratch: Path, rng: random.Random, count: int) -> str:
    kill_count = repeated = max_lost = studies = 0
    size = min(40, 5 * count)
    commands = [
        ["run", "--budget", size],
        ["run", "--budget", size, "--algorithm", "rea"],
        ["sweep", "--lhs", size],
    ]
    while kill_count < count:
        command = [*commands[studies % 3], "--seed", rng.randrange(1000)]
        trial, uninterrupted = FaultStudy(scratch), FaultStudy(scratch)
        while kill_count < count and trial.stored < size:
            running, lost = kill_at_random_time(trial, command, rng)
            kill_count, max_lost = kill_count + running, max(max_lost, lost)
        answers = [fault_study.do(*command) for fault_study in (trial, uninterrupted)]
        tables = [
            [path.read_bytes() for path in fault_study.directory.glob("results/*/*.csv")]
            for fault_study in (trial, uninterrupted)
        ]
        assert tables[0] == tables[1] != [] and answers[0].get("best") == answers[1].get("best")
        repeated, studies = repeated + trial.calls - size, studies + 1
    return (
        f"{kill_count} kills of {studies} studies; each ended as if unbroken; "
        f"{repeated} runs in flight were repeated, at most {max_lost} for one kill"
    )


def check_eager_kills(scratch: Path, rng: random.Random, count: int) -> str:
    """Kill eager searches, and check them against the simulator's call log, as no uninterrupted run is identical."""
    kill_count = repeated = studies = 0
    size = min(40, 5 * count)
    while kill_count < count:
        algorithm = ["guided-rea", "rea"][studies % 2]
        command = [
            "run",
            "--eager",
            "--budget",
            size,
            "--algorithm",
            algorithm,
            "--seed",
            rng.randrange(1000),
        ]
        trial, in_flight = FaultStudy(scratch), 0
        while kill_count < count and trial.stored < size:
            running, lost = kill_at_random_time(trial, command, rng)
            kill_count, in_flight = kill_count + running, in_flight + lost
        answer = trial.do(*command)
        called = {tuple(map(float, line.split())) for line in trial.log.read_bytes().splitlines()}
        with (trial.directory / "results" / "study" / "designs.csv").open(encoding="utf-8") as table:
            rows = list(csv.DictReader(table))
        assert {(float(row["x"]), float(row["y"])) for row in rows} == called, "a started run was dropped"
        assert len(rows) == trial.stored == size and trial.calls == size + in_flight
        assert answer["best"]["metrics"]["f"] == min(float(row["f"]) for row in rows)
        repeated, studies = repeated + in_flight, studies + 1
    return (
        f"{kill_count} kills of {studies} studies; every design that was started is in its result, "
        f"and only the {repeated} runs in flight were repeated"
    )


def check_scenario_kills(scratch: Path, rng: random.Random, count: int) -> str:
    """Kill a search, which selects scenarios, and a sweep, which does not.

    Most kills fall between runs of one design.
    """
    kill_count = repeated = 0
    for number, command in enumerate([["run", "--budget", 32], ["sweep", "--lhs", 6]], 1):
        command += ["--seed", rng.randrange(1000)]
        trial, uninterrupted = FaultStudy(scratch, scenarios=True), FaultStudy(scratch, scenarios=True)
        expected, in_flight = uninterrupted.do(*command), 0
        while kill_count < count * number / 2 and trial.stored < uninterrupted.stored:
            running, lost = kill_at_random_time(trial, command, rng)
            kill_count, in_flight = kill_count + running, in_flight + lost
        answer = trial.do(*command)
        assert all(answer.get(part) == expected.get(part) for part in ("best", "designs"))
        assert trial.calls == uninterrupted.calls + in_flight
        assert trial.do(*command, "--offline").get("best") == expected.get("best")
        repeated += in_flight
    return f"{kill_count} kills of a search and a sweep; each ended as if unbroken; {repeated} runs in flight repeated"


def check_scenario_failure(scratch: Path) -> str:
    for design in FaultStudy(scratch, scenarios=True).do("sweep", "--grid", 2, fault="scenario")["designs"]:
        assert ("scenario 4" in design.get("cause", "")) == (design["variables"]["x"] > 4), design
    return "the design failed, with no value, and its cause named the scenario"


def check_faulty_simulators(scratch: Path) -> str:
    causes = {"hang": "timed out", "flood": "timed out", "half": "cut short", "nan": "NaN", "children": ""}
    for fault, cause in causes.items():
        trial = FaultStudy(scratch, timeout=3)
        for design in trial.do("sweep", "--grid", 2, fault=fault)["designs"]:
            assert (design["status"] == "failed") == bool(cause and design["variables"]["x"] > 4), design
            assert design["status"] == "ok" or cause in design["cause"], design
        assert sum(path.stat().st_size for path in trial.store.rglob("*")) < 1e6
    return ", ".join(causes)


def check_kill_with_hung_simulator(scratch: Path) -> str:
    trial = FaultStudy(scratch)
    with trial.start("eval", "--set", "x=5", fault="hang") as process:
        wait_until(lambda: len(find_marked_processes(trial.log)) >= 4)  # with the watchdog, and the simulator's child
        process.kill()
    started = time.monotonic()
    wait_until(lambda: not find_marked_processes(trial.log), 30)
    return f"it and its child were gone after {time.monotonic() - started:.1f} s"


def check_edit_during_study(scratch: Path) -> str:
    trial = FaultStudy(scratch)
    process = trial.start("sweep", "--lhs", 12)
    wait_until(lambda: trial.calls)
    (trial.directory / "in.txt").write_text("%x% %y% 2", "utf-8")
    trial.finish(process)
    assert trial.do("sweep", "--lhs", 12, gain=2)["simulator_calls"] == 12
    return "the running study kept its input, and the next took the new one"


def check_concurrent_studies(scratch: Path) -> str:
    trial = FaultStudy(scratch)
    processes = [
        trial.start("sweep", "--lhs", 20),
        trial.start("sweep", "--lhs", 20),
        trial.start("run", "--budget", 9),
    ]
    calls = [trial.finish(process)["simulator_calls"] for process in processes]
    assert sum(calls) == trial.calls == trial.stored == len(set(trial.log.read_bytes().splitlines()))
    return f"three at once made {calls} calls, none twice"


def check_corrupt_store(scratch: Path, rng: random.Random) -> str:
    trial = FaultStudy(scratch)
    trial.do("sweep", "--lhs", 20)
    data = bytearray((path := trial.store / "store.sqlite").read_bytes())
    for series in rng.sample(list(re.finditer(rb"untimed", data)), 3):
        data[series.end() + 20] ^= 0x55
    path.write_bytes(data)
    assert "damaged" in trial.do("sweep", "--lhs", 20, status=2)["error"]
    trial.do("cache", "repair")
    return f"named, and repair saved {trial.do('sweep', '--lhs', 20)['cache_hits']} of 20 runs"


def check_small_disk(scratch: Path) -> str:
    """Check a full and a read-only disk. This needs a private mount namespace."""
    trial = FaultStudy(scratch)
    trial.store.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=12m", "tmpfs", trial.store], check=True)
    try:
        process = trial.start("sweep", "--lhs", 40)
        wait_until(lambda: trial.calls > 4)
        with suppress(OSError):
            (trial.store / "ballast").write_bytes(bytes(13_000_000))
        error = trial.finish(process, status=2)["error"]
        assert "full" in error or "No space" in error, error
        (trial.store / "ballast").unlink()
        assert trial.do("sweep", "--lhs", 40)["failed"] == 0
        repeated = trial.calls - 40
        assert repeated <= WORKERS, f"{repeated} runs were lost"
        subprocess.run(["mount", "-o", "remount,ro", trial.store], check=True)
        assert "read-only" in trial.do("eval", status=2)["error"].lower()
        assert trial.do("sweep", "--lhs", 40, "--offline")["cache_hits"] == 40
    finally:
        subprocess.run(["umount", "--lazy", trial.store], check=True)
    return f"both named; no design blamed; {repeated} runs in flight repeated; a read-only store answers offline"


def run_in_mount_namespace() -> str:
    unshare = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*unshare, "true"], capture_output=True).returncode:
        return "NOT TRIED: this needs Linux's unshare"
    command = [*unshare, sys.executable, "-m", "benchmarks.faults", "--small-disk"]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout.strip()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--small-disk", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    rng = random.Random(options.seed)
    with tempfile.TemporaryDirectory() as directory:
        scratch = Path(directory)
        if options.small_disk:
            print(check_small_disk(scratch))
            return
        print("faulty simulators:", check_faulty_simulators(scratch), flush=True)
        print("a failure in one scenario of four:", check_scenario_failure(scratch), flush=True)
        print("a kill while a simulator hangs:", check_kill_with_hung_simulator(scratch), flush=True)
        print("an input edited in mid-study:", check_edit_during_study(scratch), flush=True)
        print("studies on one store:", check_concurrent_studies(scratch), flush=True)
        print("a damaged store:", check_corrupt_store(scratch, rng), flush=True)
        print("a full disk, a read-only directory:", run_in_mount_namespace(), flush=True)
        print("SIGKILL:", check_kills(scratch, rng, options.kills), flush=True)
        print("SIGKILL of an eager search:", check_eager_kills(scratch, rng, max(2, options.kills // 4)))
        print("SIGKILL with scenarios:", check_scenario_kills(scratch, rng, max(2, options.kills // 10)))


if __name__ == "__main__":
    main()
