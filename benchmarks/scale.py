"""Many slots, many designs, and large outputs."""

import argparse
import json
import os
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from benchmarks.commands import measure_command
from tests.clusters import Cluster

SLOTS, SLEEP = 32, 2.0

MODEL = """\
import os, time
import numpy as np

def simulate(d):
    started = time.time()
    time.sleep(d["sleep"])
    q = (d["a"] - 0.3) ** 2 + (d["b"] - d["c"]) ** 2 + np.sin(3 * d["d"])
    q += np.cos(np.arange(d["rows"]) * d["a"])
    with open(os.environ["SPANS"], "a") as spans:
        spans.write(f"{started} {time.time()}\\n")
    return {"q": q}
"""
STUDY = """\
[simulator]
kind = "python"
function = "model.py:simulate"
[variables]
a = {{ min = 0, max = 1, baseline = 0.5 }}
b = {{ min = 0, max = 1 }}
c = {{ min = 0, max = 1 }}
d = {{ min = 0, max = 1 }}
[parameters]
sleep = {sleep}
rows = {rows}
[metrics]
f = "mean(q)"
[optimize]
minimize = "f"
"""


def write_study(scratch: Path, sleep: float, rows: int) -> Path:
    directory = Path(tempfile.mkdtemp(dir=scratch))
    (directory / "model.py").write_text(MODEL, "utf-8")
    (directory / "study.toml").write_text(STUDY.format(sleep=sleep, rows=rows), "utf-8")
    Path(os.environ["SPANS"]).write_bytes(b"")
    return directory / "study.toml"


def read_run_span() -> tuple[int, float]:
    """Return the run count and the time from the first start to the last end, as logged by the simulator."""
    times = [float(word) for word in Path(os.environ["SPANS"]).read_bytes().split()]
    return len(times) // 2, max(times) - min(times)


def busy(scratch: Path) -> None:
    with closing(Cluster(scratch / "busy")) as cluster:
        for _ in range(2):
            cluster.worker(SLOTS // 2)
        for backend, flags in (("local", ["--workers", SLOTS]), ("Dask", ["--scheduler", cluster.address])):
            for command, size, target in (("sweep", "--lhs", 90), ("run", "--budget", 80)):
                measurement = measure_command(
                    command, write_study(scratch, SLEEP, 24), size, 25 * SLOTS, *flags
                ).seconds
                runs, span = read_run_span()
                print(
                    f"{backend} {command}: {runs} runs of {SLEEP:g} s keep {SLOTS} slots "
                    f"{100 * runs * SLEEP / SLOTS / span:.1f} % busy (target {target}); "
                    f"{100 * runs * SLEEP / SLOTS / measurement:.1f} % with start-up and report"
                )


def designs(scratch: Path) -> None:
    seconds = []
    for count in (1000, 10_000):
        path = write_study(scratch, 0, 8760)
        measured = measure_command("sweep", path, "--lhs", count, "--workers", 2)
        report = (path.parent / "results" / "study" / "report.html").stat().st_size / 1e6
        seconds.append(measured.seconds)
        print(
            f"{count} designs, an hourly year each: {measured.seconds:.1f} s, "
            f"coordinator {measured.peak_mb:.0f} MB (target 500), report {report:.1f} MB (target 15)"
        )
    print(f"time grows {seconds[1] / seconds[0]:.1f} times (target 11)")


def intake(scratch: Path) -> None:
    with closing(Cluster(scratch / "intake")) as cluster:
        cluster.worker(8)
        measure_command("sweep", write_study(scratch, 0, 8760), "--lhs", 1000, "--scheduler", cluster.address)
        runs, span = read_run_span()
        print(f"through Dask, with scheduler and worker on this machine too: {runs / span:.0f} runs a second")


def outputs(scratch: Path) -> None:
    """Measure the output reader of kind "command". The other kinds have separate benchmarks."""
    figures = []
    for megabytes in (10, 100):
        row = ",".join(["1234.5678"] * 10) + "\n"
        script = f"open('o.csv', 'w').write('a,b,c,d,e,f,g,h,i,j\\n' + {row!r} * {megabytes * 10_000})"
        path = Path(tempfile.mkdtemp(dir=scratch)) / "study.toml"
        path.write_text(
            f'[simulator]\nkind = "command"\ncommand = {json.dumps([sys.executable, "-c", script])}\n'
            '[outputs]\nq = { file = "o.csv", column = "e" }\n[metrics]\nm = "mean(q)"\n',
            "utf-8",
        )
        figures.append(measured := measure_command("eval", path))
        print(f"{megabytes} MB of CSV: {measured.seconds:.1f} s, {measured.peak_mb:.0f} MB")
    small, large = figures
    print(f"times {large.seconds / small.seconds:.1f} in time, {large.peak_mb / small.peak_mb:.1f} in memory")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (busy, designs, intake, outputs)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts), default=list(parts))
    for name in parser.parse_args().parts:
        with tempfile.TemporaryDirectory() as directory:
            os.environ["SPANS"] = str(Path(directory) / "spans")
            parts[name](Path(directory))
