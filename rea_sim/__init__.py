"""Optimise EnergyPlus and TRNSYS models in few simulator calls.

The names in ``__all__`` are the public interface; every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from rea_sim.errors import ReaSimError, SimulationError, StudyError

if TYPE_CHECKING:
    from rea_sim.search.in_memory import minimize
    from rea_sim.study import Study

__all__ = ["ReaSimError", "SimulationError", "Study", "StudyError", "minimize"]
__version__ = "0.3.0"

# Imported on first use, so that `rea-sim --help` and the mock start without SciPy or pydantic.
_LAZY_MODULES = {"Study": "rea_sim.study", "minimize": "rea_sim.search.in_memory"}


def __getattr__(name: str) -> object:
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module 'rea_sim' has no attribute {name!r}")
    return getattr(import_module(_LAZY_MODULES[name]), name)
