"""Running ``rea-sim`` as a subprocess, and measuring its time and memory."""

import json
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass

import psutil

REA_SIM = [sys.executable, "-m", "rea_sim"]


@dataclass(frozen=True)
class Measurement:
    answer: dict
    seconds: float
    peak_mb: float  # of the coordinator alone


def measure_command(*arguments: object) -> Measurement:
    """Run a rea-sim command, which must succeed, and return its output, time and peak memory."""
    started = time.perf_counter()
    command = [*REA_SIM, *map(str, arguments), "--json"]
    process = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    peak = 0
    while True:
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        with suppress(subprocess.TimeoutExpired):
            out, err = process.communicate(timeout=0.05)
            break
    if process.returncode:
        raise SystemExit(err.decode())
    return Measurement(json.loads(out), time.perf_counter() - started, peak / 1e6)
