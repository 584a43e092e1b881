"""A real Dask scheduler and workers, as processes on the loopback address."""

import json
import os
import subprocess
import sys
from contextlib import suppress

import psutil

from tests.bench import wait_until

_START_SECONDS = 300  # under Wine, on a busy machine, importing Dask takes minutes
_QUIET = {
    "DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES": "[]",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}


class Cluster:
    """A Dask scheduler, to which ``worker`` adds workers. ``variables`` are environment variables."""

    def __init__(self, directory, **variables):
        self.directory = directory
        self.processes = []
        directory.mkdir(exist_ok=True)
        card = directory / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", str(card), **variables)
        try:
            wait_until(lambda: card.exists() and card.read_bytes().rstrip().endswith(b"}"), _START_SECONDS)
        except BaseException:
            self.close()
            raise
        self.address = json.loads(card.read_bytes())["address"]

    def _start(self, role, *arguments, **variables):
        home = self.directory / f"{role}-{len(self.processes)}"
        home.mkdir()
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        with (home / "log").open("wb") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", role, *arguments, *loopback],
                cwd=home,
                env=os.environ | _QUIET | {"DASK_TEMPORARY_DIRECTORY": str(home)} | variables,
                stdout=log,
                stderr=log,
            )
        process.log = home / "log"
        self.processes.append(process)
        return process

    def worker(self, threads=1, **variables):
        process = self._start("worker", self.address, "--nthreads", str(threads), "--no-nanny", **variables)
        wait_until(lambda: b"Registered to" in process.log.read_bytes(), _START_SECONDS)
        return process

    def close(self):
        for process in self.processes:
            if process.poll() is None:
                with suppress(psutil.Error, OSError):
                    psutil.Process(process.pid).kill()
            process.wait()
