"""Results, cached on disk by optimiser, problem and seed."""

import hashlib
import json
import re
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

import numpy as np

from benchmarks.peers.optimisers import GUIDED_REA, run_optimiser
from rea_sim import search, surrogates

_BENCHMARKS = Path(__file__).parents[1]
# The code that affects every result: the problems, the call counter and the optimiser settings.
_SHARED_CODE = [
    *(_BENCHMARKS / name for name in ("paper_functions.py", "offices.py")),
    *(
        _BENCHMARKS / "peers" / f"{name}.py"
        for name in ("buildings", "case", "fronts", "functions", "hard_functions", "optimisers", "suites")
    ),
]


# The packages that the optimisers come from or compute with.
_PACKAGES = ["cma", "DFO-LS", "numpy", "optuna", "PyBADS", "pymoo", "PyNomadBBO", "pySOT", "scipy"]


def _get_package_version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return ""


def _hash_sources(sources: Iterable[Path]) -> str:
    code = b"".join(path.read_bytes() for path in sorted(sources))
    return hashlib.sha256(code + " ".join(map(_get_package_version, _PACKAGES)).encode()).hexdigest()[:8]


class Results:
    """A result cache. Each optimiser's directory is named by a hash of its source code, so no result is stale."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self._shared = _hash_sources(_SHARED_CODE)
        sources = [path for package in (search, surrogates) for path in Path(package.__file__).parent.rglob("*.py")]
        self._ours = _hash_sources([*_SHARED_CODE, *sources])

    def values(self, optimiser: str, name: str, problem, seed: int) -> np.ndarray | None:
        """Return the value of each call, or None if the optimiser does not support the problem."""
        case = problem(seed)
        version = self._ours if optimiser in (GUIDED_REA, "rea") else self._shared
        parts = f"{optimiser} {version}", f"{name} {case.budget} {seed}"
        path = self.directory.joinpath(*(re.sub(r"\W+", "-", part) for part in parts)).with_suffix(".json")
        if not path.exists():
            text = json.dumps(run_optimiser(optimiser, case, seed))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
        values = json.loads(path.read_text(encoding="utf-8"))
        return None if values is None else np.array(values)

    def median(self, optimiser: str, name: str, problem, seeds: int) -> float:
        """Return the median best feasible value over the seeds, or NaN if the problem is unsupported."""
        runs = [self.values(optimiser, name, problem, seed) for seed in range(1, seeds + 1)]
        return np.nan if runs[0] is None else float(np.median([values.min() for values in runs]))
