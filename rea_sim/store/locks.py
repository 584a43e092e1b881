"""Per-run locks, which prevent two processes on one store from simulating the same run.

A lock is valid while its owner process is alive. For a local owner, the operating system reports that. A remote owner
(another node, or a container with the same host name) proves liveness with a heartbeat: a file in the store directory
to which it writes a timestamp every few seconds.
"""

import json
import socket
import threading
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from rea_sim.store.database import Database

HEARTBEAT_SECONDS = 3.0
HEARTBEAT_TIMEOUT_SECONDS = 60.0  # a remote owner is then presumed dead; allows for clock skew


@dataclass(frozen=True)
class LockOwner:
    """A process that holds a lock."""

    token: str  # the name of its heartbeat file and its work directory
    host: str
    pid: int
    started: float
    machine: str  # equal for processes on one host that share a PID namespace

    def __str__(self) -> str:
        return f"process {self.pid} on {self.host}"


def _get_machine_id() -> str:
    """Return the boot id and PID namespace on Linux, since containers and clones can share a host name."""
    try:
        boot_id = Path("/proc/sys/kernel/random/boot_id").read_text("ascii").strip()
        return f"{boot_id} {Path('/proc/self/ns/pid').stat().st_ino}"
    except OSError:
        return "no namespaces"


class RunLocks:
    """This process's interface to the locks in a store. A lock's name is a run key or a search key."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._heartbeat_directory = database.path.parent / "alive"
        process = psutil.Process()
        self.current_owner = LockOwner(
            uuid.uuid4().hex[:8], socket.gethostname(), process.pid, process.create_time(), _get_machine_id()
        )
        self._closed = threading.Event()
        self._heartbeat_thread: threading.Thread | None = None

    def acquire_lock(self, name: str) -> LockOwner | None:
        """Acquire the lock ``name`` and return None, or return the live process that already holds it."""
        with self._database.begin_transaction():
            if other_owner := self.find_other_owner(name):
                return other_owner
            self._start_heartbeat()
            self._database.insert_row("claims", name, json.dumps(list(vars(self.current_owner).values())))
            return None

    def find_other_owner(self, name: str, heartbeat_timeout: float | None = None) -> LockOwner | None:
        """Return the live owner of the lock ``name``, unless it is this process.

        ``heartbeat_timeout`` overrides HEARTBEAT_TIMEOUT_SECONDS.
        """
        for _, cell in self._database.select_rows("claims", name=name):
            token, host, pid, started, machine = json.loads(cell)
            # Format 1 stored a timestamp in the last field, and identified a machine only by host name.
            owner = LockOwner(
                token, host, pid, started, machine if isinstance(machine, str) else self.current_owner.machine
            )
            if owner.token != self.current_owner.token and self._is_alive(
                owner, heartbeat_timeout or HEARTBEAT_TIMEOUT_SECONDS
            ):
                return owner
        return None

    def list_other_owners(self) -> list[LockOwner]:
        """Return the other live processes that hold a lock."""
        owners = (self.find_other_owner(name) for name, _ in self._database.select_rows("claims"))
        return list(dict.fromkeys(owner for owner in owners if owner))

    def is_local(self, owner: LockOwner) -> bool:
        """Return whether the operating system can report the liveness of ``owner``."""
        return (owner.host, owner.machine) == (self.current_owner.host, self.current_owner.machine)

    def read_heartbeat(self, owner: LockOwner) -> float:
        """Return the last heartbeat timestamp of ``owner``, on its own clock, or 0 if it has none."""
        try:
            return float((self._heartbeat_directory / owner.token).read_bytes())
        except FileNotFoundError:
            return 0.0
        except OSError, ValueError:  # the file is being written, or its owner died during the write
            with suppress(OSError):
                return (self._heartbeat_directory / owner.token).stat().st_mtime
            return 0.0

    def _is_alive(self, owner: LockOwner, heartbeat_timeout: float) -> bool:
        # A heartbeat timestamp far in the future must not keep a dead owner's lock valid.
        has_heartbeat = abs(time.time() - self.read_heartbeat(owner)) < heartbeat_timeout
        if not self.is_local(owner):
            return has_heartbeat
        try:
            process = psutil.Process(owner.pid)
            status = process.status()
            if status == psutil.STATUS_STOPPED and not has_heartbeat:  # suspended, as by Ctrl-Z
                return False
            return abs(process.create_time() - owner.started) < 2 and status != psutil.STATUS_ZOMBIE
        except psutil.Error:
            return False

    def release_lock(self, name: str) -> None:
        self._database.execute("DELETE FROM claims WHERE name = ?", name)

    def close(self) -> None:
        """Release this process's locks."""
        self._closed.set()
        if self._heartbeat_thread is None:
            return
        self._heartbeat_thread.join(HEARTBEAT_SECONDS)
        self._delete_heartbeat(self.current_owner.token)
        self._database.execute("DELETE FROM claims WHERE owner LIKE ?", f'["{self.current_owner.token}"%')

    def remove_stale_locks(self, heartbeat_timeout: float) -> None:
        """Remove the locks and heartbeat files of dead processes."""
        for name, cell in self._database.select_rows("claims"):
            token = json.loads(cell)[0]
            if token != self.current_owner.token and not self.find_other_owner(name, heartbeat_timeout):
                self.release_lock(name)
                self._delete_heartbeat(token)

    def _delete_heartbeat(self, token: str) -> None:
        with suppress(OSError):
            (self._heartbeat_directory / token).unlink()

    def _start_heartbeat(self) -> None:
        if self._heartbeat_thread is None:
            self._write_heartbeat()
            self._heartbeat_thread = threading.Thread(target=self._run_heartbeat_loop, daemon=True)
            self._heartbeat_thread.start()

    def _run_heartbeat_loop(self) -> None:
        while not self._closed.wait(HEARTBEAT_SECONDS):
            self._write_heartbeat()

    def _write_heartbeat(self) -> None:
        with suppress(OSError):  # a full disk is reported when a run fails to write
            self._heartbeat_directory.mkdir(exist_ok=True)
            (self._heartbeat_directory / self.current_owner.token).write_bytes(b"%.1f" % time.time())
