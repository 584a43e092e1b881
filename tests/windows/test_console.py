"""What a user sees in a console, and what a script gets from a pipe, under any code page."""

import json
import os
import subprocess
import sys

import pytest

from tests.bench import COMMAND

NAME = "\u8907\u5c64 \u00e9 \u0416"  # no single code page has all these characters
TABLES = f'[variables]\nglass = {{ choices = ["{NAME}", "plain"] }}\n[metrics]\nsize = "n"'
BODY = 'print(d["glass"])\nreturn {"n": len(d["glass"])}'

# Runs a command in this console after `chcp`, and saves what is then on the screen.
IN_CONSOLE = """
import _winapi, ctypes, msvcrt, subprocess, sys
from ctypes import wintypes
page, saved, *command = sys.argv[1:]
kernel = ctypes.windll.kernel32
assert kernel.SetConsoleOutputCP(int(page)) and kernel.SetConsoleCP(int(page))
handle = _winapi.CreateFile("CONOUT$", _winapi.GENERIC_READ | _winapi.GENERIC_WRITE, 3, 0, 3, 0, 0)
console = msvcrt.open_osfhandle(handle, 0)
status = subprocess.run(command, stdout=console, stderr=console).returncode
screen = ctypes.create_unicode_buffer(8000)
kernel.ReadConsoleOutputCharacterW(wintypes.HANDLE(handle), screen, 7999, 0, ctypes.byref(wintypes.DWORD()))
open(saved, "wb").write(screen.value.encode())
sys.exit(status)
"""


@pytest.mark.parametrize("page", [1252, 932])
def test_a_console_shows_every_character(bench, tmp_path, page):
    bench.python(TABLES, BODY)
    command = [
        sys.executable,
        "-c",
        IN_CONSOLE,
        str(page),
        tmp_path / "screen",
        *COMMAND,
        "eval",
        bench.study,
    ]
    status = subprocess.run(command, creationflags=subprocess.CREATE_NO_WINDOW).returncode
    screen = (tmp_path / "screen").read_text("utf-8")
    assert status == 0, screen
    assert set(NAME) <= set(screen)


@pytest.mark.parametrize("page", ["cp1252", "cp932"])
def test_a_pipe_gets_utf_8_and_no_traceback(bench, page):
    bench.python(TABLES, BODY)

    def run_with_pipe(*arguments):
        return subprocess.run([*COMMAND, *arguments], env=os.environ | {"PYTHONIOENCODING": page}, capture_output=True)

    assert json.loads(run_with_pipe("eval", bench.study, "--json").stdout)["variables"] == {"glass": NAME}
    assert NAME.encode() in run_with_pipe("eval", bench.study).stdout
    assert NAME.encode() in run_with_pipe("eval", bench.study, "--set", "glass=none").stderr
    assert [run_with_pipe("--help").returncode, run_with_pipe("eval", f"--{NAME}").returncode] == [0, 2]
