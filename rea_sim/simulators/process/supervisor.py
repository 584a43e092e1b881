"""Starting child processes so that none outlives its run or this process."""

import itertools
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from rea_sim.simulators.process import watchdog
from rea_sim.simulators.process.child import ChildProcess, close_input, get_isolation_options, send_line


class Supervisor:
    """Owns the programs that one study, or one cluster worker, starts. Any thread may use it."""

    def __init__(self) -> None:
        self.stopping = threading.Event()
        self._marker = uuid.uuid4().hex
        self._count = itertools.count()
        self._lock = threading.Lock()
        self._start_lock = threading.Lock()
        self._last_start = -float("inf")
        self._watchdog: subprocess.Popen[bytes] | None = None
        self._idle_children: defaultdict[tuple[str, ...], list[ChildProcess]] = defaultdict(list)

    def wait_for_start_slot(self, spacing: float) -> None:
        """Block until ``spacing`` seconds after the previous caller returned, or until the study stops."""
        with self._start_lock:
            self.stopping.wait(max(0.0, self._last_start + spacing - time.monotonic()))
            self._last_start = time.monotonic()

    def start_child(self, command: Sequence[str], directory: Path, resident: bool = False) -> ChildProcess:
        with self._lock:
            self._watchdog = self._watchdog or subprocess.Popen(
                [sys.executable, "-P", watchdog.__file__, self._marker],
                cwd=tempfile.gettempdir(),
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                **get_isolation_options(),
            )
            marker = f"{self._marker}-{next(self._count)}."
        child = ChildProcess(command, directory, marker, resident)
        self._notify_watchdog(child.process.pid)
        return child

    def terminate_child(self, child: ChildProcess) -> None:
        child.terminate_tree()
        self._notify_watchdog(-child.process.pid)

    def release_resident(self, command: Sequence[str], child: ChildProcess) -> None:
        """Return the resident ``child`` to the idle pool, after terminating its descendants."""
        child.terminate_descendants()
        with self._lock:
            self._idle_children[tuple(command)].append(child)

    def acquire_resident(self, command: Sequence[str]) -> ChildProcess | None:
        """Return an idle resident process for ``command``, or None."""
        with self._lock:
            idle_children = self._idle_children[tuple(command)]
            return idle_children.pop() if idle_children else None

    def close(self) -> None:
        """Terminate the idle processes and the watchdog. Call this only when no run is in progress."""
        for children in self._idle_children.values():
            while children:
                self.terminate_child(children.pop())
        if self._watchdog:
            self._watchdog.kill()
            self._watchdog.wait()
            close_input(self._watchdog)
            self._watchdog = None

    def _notify_watchdog(self, pid: int) -> None:
        with self._lock, suppress(OSError):
            if self._watchdog:
                send_line(self._watchdog, str(pid))
