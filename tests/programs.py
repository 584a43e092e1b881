"""Platform-specific helpers that create an executable and interrupt a process as a user does."""

import io
import signal
import subprocess
import sys
import zipfile
from importlib.resources import files

from tests.bench import COMMAND

# Ctrl-C goes to every process of a console, so the sender joins that console, and ignores it itself.
_SEND_CTRL_C = """
import ctypes, sys
kernel = ctypes.windll.kernel32
kernel.FreeConsole()
assert kernel.AttachConsole(int(sys.argv[1]))
kernel.SetConsoleCtrlHandler(None, True)
assert kernel.GenerateConsoleCtrlEvent(0, 0)
"""


def write_program(path, code):
    """Write an executable that runs the Python ``code``, and return its path. On Windows it is a pip-style .exe."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if sys.platform != "win32":
        path.write_bytes(f"#!{sys.executable}\n{code}".encode())
        path.chmod(0o755)
        return path
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as zipped:
        zipped.writestr(zipfile.ZipInfo("__main__.py"), code)
    launcher = files("distlib").joinpath("t64.exe").read_bytes()
    path = path.with_name(path.name + ".exe")
    path.write_bytes(launcher + f'#!"{sys.executable}"\n'.encode() + archive.getvalue())
    return path


def start_in_console(bench, command, *arguments, program=COMMAND):
    """Start ``command`` like ``bench.start``, but so that ``send_ctrl_c`` reaches it and not the test process."""
    return subprocess.Popen(
        [*program, command, str(bench.study), *map(str, arguments), "--json"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def send_ctrl_c(process):
    if sys.platform == "win32":
        sender = [sys.executable, "-c", _SEND_CTRL_C, str(process.pid)]
        subprocess.run(sender, creationflags=subprocess.CREATE_NO_WINDOW, check=True)
    else:
        process.send_signal(signal.SIGINT)
