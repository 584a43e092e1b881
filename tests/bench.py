"""A study directory, and helpers that call the command line as a user does."""

import json
import os
import subprocess
import sys
import textwrap
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from rea_sim import Study

COMMAND = [sys.executable, "-m", "rea_sim"]

# Each call adds a line to the file that CALLS names, so that tests count the runs themselves.
PREAMBLE = """\
import json, math, os, time

def simulate(d):
    with open(os.environ["CALLS"], "a") as calls:
        calls.write(json.dumps(d) + "\\n")
    nth = len(open(os.environ["CALLS"]).readlines())
"""

QUADRATIC_BODY = 'return {"f": (d["x"] - 1) ** 2 + (d["y"] + 2) ** 2}'
XY = """
[variables]
x = { min = -5, max = 5, baseline = 4 }
y = { min = -5, max = 5, baseline = 4 }
"""
MINIMISE = XY + '[optimize]\nminimize = "f"\n'


@dataclass
class CommandResult:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@dataclass
class Bench:
    directory: Path
    monkeypatch: object
    capsys: object

    def __post_init__(self):
        self.directory.mkdir()
        self.study = self.directory / "study.toml"
        self.results = self.directory / "results" / "study"
        self.store = self.directory / ".rea-sim"
        self.log = self.directory.parent / "calls.log"
        self.log.touch()
        self.monkeypatch.setenv("CALLS", str(self.log))

    def write(self, name, content):
        path = self.directory / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else textwrap.dedent(content).encode())
        return path

    def read_json(self, name):
        return json.loads((self.directory / name).read_bytes())

    def edit(self, name, old, new):
        text = (self.directory / name).read_bytes()
        assert old.encode() in text
        self.write(name, text.replace(old.encode(), new.encode()))

    def python(self, tables=MINIMISE, body=QUADRATIC_BODY, simulator=""):
        self.write("model.py", PREAMBLE + textwrap.indent(textwrap.dedent(body), "    ") + "\n")
        head = f'[simulator]\nkind = "python"\nfunction = "model.py:simulate"\n{simulator}\n'
        self.write("study.toml", head + textwrap.dedent(tables))
        return self

    def load(self, **options):
        return Study.load(self.study, **options)

    @property
    def calls(self):
        return [json.loads(line) for line in self.log.read_bytes().splitlines()]

    def cli(self, *arguments):
        """Run a command in this process, which is much faster than starting a subprocess."""
        from rea_sim.cli.app import app

        self.capsys.readouterr()
        try:
            app([str(argument) for argument in arguments], prog_name="rea-sim")
        except SystemExit as ended:
            return CommandResult(ended.code or 0, *self.capsys.readouterr())
        raise AssertionError("the command did not exit")

    def json(self, command, *arguments, status=0):
        answer = self.cli(command, self.study, *arguments, "--json")
        assert answer.status == status, answer.err
        return answer.json

    def error(self, command, *arguments, status=2):
        answer = self.cli(command, self.study, *arguments)
        assert answer.status == status, answer
        return answer.err

    def start(self, command, *arguments):
        return subprocess.Popen(
            [*COMMAND, command, str(self.study), *map(str, arguments), "--json"],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
        )

    def processes(self):
        return find_marked_processes(self.log)


def find_marked_processes(log):
    """Return the running processes that log their calls to ``log``, regardless of their current parent."""
    matches = []
    for pid in set(psutil.pids()) - {os.getpid()}:
        with suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            if process.environ().get("CALLS") != str(log) or process.status() == psutil.STATUS_ZOMBIE:
                continue
            # Windows ends a console a moment after its last program. Wine gives no `name()`.
            if "conhost.exe" not in "".join(process.cmdline()[:1]):
                matches.append(process)
    return matches


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
