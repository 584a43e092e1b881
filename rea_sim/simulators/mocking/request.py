"""The request file that a study passes to the mock. Both sides import this module, so it has few imports."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

REQUEST_FILE = "rea-sim-mock.json"
FUNCTION_DIRECTORY = "rea-sim-mock-function"  # separate, to avoid name collisions with the model's files
FAULT_VARIABLE = "REA_SIM_MOCK_FAULT"

Fault = Literal["fail", "hang", "crash", "truncate"]


@dataclass(frozen=True)
class OutputRequest:
    """An output that the mock must write. The function may return it by ``name`` or by ``column``."""

    name: str  # under [outputs]
    column: str | int  # a label, a position from 1, or the name of an EnergyPlus variable or meter
    file: str = ""  # TRNSYS and command: its path relative to the run directory
    meter: bool = False  # the rest is for EnergyPlus
    key: str = ""
    frequency: str = "hourly"  # timestep, hourly, daily, monthly, runperiod or annual


@dataclass(frozen=True)
class MockRequest:
    """The mock's instructions for one run. Their JSON is part of the run key, so a new field orphans runs."""

    kind: str = "trnsys"  # the simulator to imitate
    fault: Fault | None = None
    function: str | None = None  # "model.py:simulate", within FUNCTION_DIRECTORY
    design: Mapping[str, float | int | str | bool] = field(default_factory=dict)
    wanted: tuple[OutputRequest, ...] = ()
