"""Terminating a simulator process and its descendants.

Run as a program, this module is the watchdog: when its standard input closes because the parent process has exited, it
terminates the simulators. It therefore imports nothing from rea-sim.
"""

import os
import signal
import sys
import time
from collections.abc import Iterable
from contextlib import suppress

# Descendants inherit this environment variable, which identifies them even after their parent exits.
MARKER_VARIABLE = "REA_SIM_RUN"


def kill_process_trees(roots: Iterable[int], marker: str, preexisting_pids: frozenset[int] = frozenset()) -> None:
    """Kill ``roots``, their descendants, and every process whose marker starts with ``marker``.

    ``preexisting_pids`` are skipped in the search for markers.
    """
    import psutil

    targets = []
    for pid in roots:
        with suppress(psutil.Error, OSError):
            root = psutil.Process(pid)
            targets += [root, *root.children(recursive=True)]
        kill_process_group(pid)
    deadline = time.monotonic() + 5
    while time.monotonic() < deadline:  # repeat: a terminating process may spawn another
        for pid in set(psutil.pids()) - preexisting_pids:
            with suppress(psutil.Error, OSError):
                process = psutil.Process(pid)
                if process.environ().get(MARKER_VARIABLE, "").startswith(marker):
                    targets.append(process)
        alive = []
        for process in set(targets):
            with suppress(psutil.Error, OSError):
                if process.status() != psutil.STATUS_ZOMBIE:
                    process.kill()
                    alive.append(process)
        if not alive:
            return
        targets = alive
        time.sleep(0.005)


def kill_process_group(leader: int) -> None:
    """Kill the process group of ``leader`` on POSIX. This includes orphans that cleared their environment."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


if __name__ == "__main__":
    running: set[int] = set()
    for line in sys.stdin.buffer:  # an id as a simulator starts, and its negative when it has ended
        running ^= {abs(int(line))}
    kill_process_trees(running, sys.argv[1])
