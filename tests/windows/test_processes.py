"""Nothing that a simulator starts outlives it, though Windows has no process groups."""

import json
import sys
import venv
from pathlib import Path

import pytest

import rea_sim
from rea_sim.simulators.process.launch import Launcher
from tests.bench import wait_until
from tests.programs import send_ctrl_c, start_in_console, write_program

# By way of a process that ends at once, so that the orphan has neither a parent nor our environment.
LEAVE_ORPHAN = """
import subprocess, sys
orphan = "import time; time.sleep(600)"
between = f"import subprocess, sys; subprocess.Popen([sys.executable, '-c', {orphan!r}])"
own = {name: os.environ[name] for name in ("SYSTEMROOT", "PATH", "CALLS")}
subprocess.run([sys.executable, "-c", between], env=own, stdout=subprocess.DEVNULL, check=True)
open(os.environ["CALLS"] + ".left", "w").close()
"""


@pytest.fixture(params=["plain", "virtual environment"])
def command(request, tmp_path):
    """In a virtual environment, rea-sim.exe starts a python.exe that only starts the real one."""
    if request.param == "plain":
        return [sys.executable, "-m", "rea_sim"]
    directory = tmp_path / "venv"
    venv.create(directory)
    searched = [str(Path(rea_sim.__file__).parents[1]), *filter(None, sys.path)]
    (directory / "Lib" / "site-packages" / "outer.pth").write_text("\n".join(searched), "locale")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "executable", str(directory / "Scripts" / "python.exe"))
        code = "import sys, rea_sim.cli; assert sys.prefix != sys.base_prefix; rea_sim.cli.main()"
        return [str(write_program(directory / "Scripts" / "rea-sim", code))]


@pytest.mark.parametrize("ending", ["time-out", "Ctrl-C", "kill"])
def test_an_orphan_with_its_own_environment_is_ended(bench, command, ending):
    timeout = 15 if ending == "time-out" else 600
    bench.python(body=LEAVE_ORPHAN + "time.sleep(600)", simulator=f"timeout = {timeout}")
    with start_in_console(bench, "eval", program=command) as process:
        wait_until(bench.log.with_suffix(".log.left").exists, 300)
        if ending == "Ctrl-C":
            send_ctrl_c(process)
        elif ending == "kill":
            process.kill()
        _, err = process.communicate(timeout=120)
    if ending != "kill":
        assert process.returncode == (1 if ending == "time-out" else 130), err
    wait_until(lambda: not bench.processes(), 10)


def test_what_one_run_leaves_is_gone_before_the_next_and_the_process_is_kept(bench, command):
    count = """
import contextlib, psutil
orphans = 0
for process in psutil.process_iter():
    with contextlib.suppress(psutil.Error, OSError):
        if "import time; time.sleep(600)" in process.cmdline():
            orphans += process.environ().get("CALLS") == os.environ["CALLS"]
"""
    tables = '[variables]\nx = { min = 0, max = 1 }\n[metrics]\nseen = "orphans"\nprocess = "pid"'
    bench.python(tables, count + LEAVE_ORPHAN + 'return {"orphans": orphans, "pid": os.getpid()}')
    with start_in_console(bench, "sweep", "--grid", 2, "--workers", 1, program=command) as process:
        out, err = process.communicate(timeout=120)
    first, second = (design["metrics"] for design in json.loads(out)["designs"])
    assert first == second and first["seen"] == 0, err


def test_a_batch_file_that_starts_a_program_in_the_background_leaves_nothing(bench):
    script = f'@start /b "" "{sys.executable}" -c "import time; time.sleep(600)"\r\n@exit /b 4\r\n'
    assert Launcher(bench.directory, 60)([str(bench.write("run.bat", script.encode("oem")))]).code == 4
    assert not bench.processes()


def test_a_message_in_the_consoles_code_page_is_read_as_that(bench):
    message = b"\x94\x81".decode("oem")
    code = "import sys; sys.stdout.buffer.write(b'\\x94\\x81\\r\\n\\xc3\\xa9')"
    assert Launcher(bench.directory, 60)([sys.executable, "-c", code]).console == f"{message}\n\u00e9"
