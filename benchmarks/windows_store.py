"""A store recorded on Windows serves --offline on Linux, and the other way round. Windows is .ci/windows."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.checkouts import STUDIES, convert_line_endings, write_study

PYTHONS = {"Linux": sys.executable, "Windows": str(Path(__file__).resolve().parents[1] / ".ci" / "windows")}
LINE_ENDS = {"Linux": b"\n", "Windows": b"\r\n"}


def run_sweep(platform: str, directory: Path, *flags: str) -> dict:
    convert_line_endings(directory, LINE_ENDS[platform])
    command = [PYTHONS[platform], "-m", "rea_sim", "sweep", "study.toml", "--grid", "2", "--json", *flags]
    process = subprocess.run(command, cwd=directory, stdin=subprocess.DEVNULL, capture_output=True)
    return json.loads(process.stdout) if process.stdout else {"error": process.stderr.decode()}


def main() -> None:
    failures = 0
    for name in sys.argv[1:] or STUDIES:
        for recorder, reader in (("Windows", "Linux"), ("Linux", "Windows")):
            with tempfile.TemporaryDirectory() as scratch:
                _, *flags = write_study(Path(scratch), name)
                recorded = run_sweep(recorder, Path(scratch), *flags)
                served = run_sweep(reader, Path(scratch), "--offline", *flags)
            totals = [design["metrics"].get("total") for design in served.get("designs", [])]
            same = totals == [48, 144] and served["designs"] == recorded["designs"]
            failures += not same
            verdict = "served" if same else recorded.get("error") or served.get("error") or served
            print(f"{name}, from {recorder} to {reader}: {verdict}", flush=True)
    sys.exit(1 if failures else 0)


if __name__ == "__main__":
    main()
