"""The keys of a TRNSYS study."""

import json
from collections.abc import Mapping
from typing import Literal

from pydantic import Field

from rea_sim.simulators.base import Output, Settings
from rea_sim.simulators.trnsys.deck.paths import expand_path


class TrnsysSettings(Settings):
    """The [simulator] table."""

    model: str
    weather: str | None = None
    executable: str | None = None
    # Runs that start together fail with I/O errors, above all with Type 56. The mock needs no spacing.
    start_spacing: float | None = Field(default=None, ge=0)
    # The initial period that formulas exclude. None rejects totals that may include a warm-up.
    warmup_hours: float | None = Field(default=None, ge=0)
    severe: Literal["warn", "fail"] = "warn"

    @property
    def selectable_files(self) -> Mapping[str, str | None]:
        return {"model": self.model, "weather": self.weather}

    @property
    def fails_on_severe(self) -> bool:
        return self.severe == "fail"


class TrnsysOutput(Output):
    """An entry of [outputs]: a column of a printed file, by its label or its position from 1."""

    file: str = Field(min_length=1)
    column: str | int

    @property
    def source(self) -> str:
        return json.dumps([expand_path(self.file, "***").lower(), self.column])
