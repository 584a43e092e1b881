"""Windows job objects, which track a process and all its descendants.

See https://learn.microsoft.com/windows/win32/procthread/job-objects.
"""

import ctypes
import sys
import time
from collections.abc import Collection
from contextlib import suppress
from ctypes import wintypes

import psutil

assert sys.platform == "win32"  # also makes mypy skip this file on other platforms

CREATE_SUSPENDED = 0x4

_KILL_ON_JOB_CLOSE = 0x2000
_DIE_ON_UNHANDLED_EXCEPTION = 0x400  # suppresses a dialog that would block the run until its timeout
_PROCESS_ID_LIST, _EXTENDED_LIMITS = 3, 9  # of JOBOBJECTINFOCLASS
_SET_QUOTA_AND_TERMINATE = 0x101  # the access rights required to assign a process to a job
_MAX_PROCESSES = 4096
_TERMINATION_TIMEOUT_SECONDS = 5


class _Limits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of which only the flags are used."""

    _fields_ = (
        ("times", ctypes.c_int64 * 2),
        ("flags", wintypes.DWORD),
        ("working_set", ctypes.c_size_t * 2),
        ("active_processes", wintypes.DWORD),
        ("affinity", ctypes.c_size_t),
        ("priority_and_scheduling", wintypes.DWORD * 2),
        ("io_counters", ctypes.c_uint64 * 6),
        ("memory", ctypes.c_size_t * 4),
    )


class _ProcessIds(ctypes.Structure):
    """JOBOBJECT_BASIC_PROCESS_ID_LIST."""

    _fields_ = (
        ("assigned", wintypes.DWORD),
        ("listed", wintypes.DWORD),
        ("ids", ctypes.c_size_t * _MAX_PROCESSES),
    )


_kernel = ctypes.WinDLL("kernel32", use_last_error=True)
_kernel.CreateJobObjectW.restype = wintypes.HANDLE
_kernel.OpenProcess.restype = wintypes.HANDLE


class JobObject:
    """A set of processes that none can leave, regardless of its parent or its environment.

    Windows terminates them all when the handle closes, and therefore also when this process is killed.
    """

    def __init__(self, pid: int) -> None:
        """Assign process ``pid``, which must still be suspended and so has no children. May raise OSError."""
        self._handle = wintypes.HANDLE(_kernel.CreateJobObjectW(None, None))
        process = wintypes.HANDLE(_kernel.OpenProcess(_SET_QUOTA_AND_TERMINATE, False, pid))
        limits = _Limits(flags=_KILL_ON_JOB_CLOSE | _DIE_ON_UNHANDLED_EXCEPTION)
        try:
            limited = _kernel.SetInformationJobObject(
                self._handle, _EXTENDED_LIMITS, ctypes.byref(limits), ctypes.sizeof(limits)
            )
            if not (limited and _kernel.AssignProcessToJobObject(self._handle, process)):
                error = ctypes.WinError(ctypes.get_last_error())
                _kernel.CloseHandle(self._handle)
                raise error
        finally:
            _kernel.CloseHandle(process)

    def pids(self) -> set[int]:
        id_list = _ProcessIds()
        _kernel.QueryInformationJobObject(
            self._handle, _PROCESS_ID_LIST, ctypes.byref(id_list), ctypes.sizeof(id_list), None
        )
        return set(id_list.ids[: id_list.listed])

    def end_all_but(self, excluded_pids: Collection[int]) -> None:
        """Terminate all processes but ``excluded_pids``, and wait until they have released their files."""
        deadline = time.monotonic() + _TERMINATION_TIMEOUT_SECONDS
        while time.monotonic() < deadline:  # repeat: a terminating process may spawn another
            targets = []
            for pid in self.pids().difference(excluded_pids):
                with suppress(psutil.Error, OSError):
                    targets.append(psutil.Process(pid))
                    targets[-1].kill()
            if not targets:
                return
            with suppress(psutil.Error, OSError):
                psutil.wait_procs(targets, timeout=1)

    def close(self) -> None:
        self.end_all_but(())
        _kernel.CloseHandle(self._handle)
