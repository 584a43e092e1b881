"""Hides two differences between Wine and Windows from Python.

The wall clock ticks 64 times a second, as on Windows. Wine's is finer, and Dask, which calibrates its timer
by waiting for five equal readings, would wait for ever. Wine 8 lacks CopyFile2; `shutil` works without it.
"""

import _winapi
import time

del _winapi.CopyFile2


class _Clock:
    """An object, since a function would become a method in a class that keeps `time.time`."""

    __name__ = "time"  # Dask reads it

    def __call__(self):
        return time.time_ns() // 15_625_000 / 64


time.time = _Clock()
