"""Time to load ten years of 15-minute data, and the time that they add to scoring a design.

    python -m benchmarks.dated_data

Times are CPU times, each the minimum of a few repeats. The reference is typical pandas code: read the file, parse and
localise its timestamps; then, for each design, resample to hours and join with the run.
"""

import logging
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from rea_sim.problem.data import read_data
from rea_sim.problem.options import LoadOptions
from rea_sim.problem.problem import Problem
from rea_sim.series import Series, Timeline
from rea_sim.spec.data import DataSpec

ZONE = "America/Chicago"
TIMESTAMPS = pd.date_range("2014-01-01", "2024-01-01", freq="15min", tz=ZONE, inclusive="left")
# The timestamp format and time zone of each file.
FILES = {
    "ISO, standard time": ("%Y-%m-%d %H:%M", None),
    "ISO with offsets": ("%Y-%m-%dT%H:%M:%S%z", ZONE),
    "month first, local clock": ("%m/%d/%Y %I:%M %p", ZONE),
}
STUDY = """
[simulator]
kind = "python"
function = "model.py:simulate"
[variables]
x = {{ min = 0, max = 1 }}
[outputs]
kwh = {{}}
[data]
meter = {{ file = "meter.csv", column = "kWh", time = "time", timezone = "{zone}" }}
[metrics]
{metrics}
"""


def measure_cpu_seconds(operation: Callable[[], object], repeat_count: int) -> float:
    times = []
    for _ in range(repeat_count):
        start = time.process_time()
        operation()
        times.append(time.process_time() - start)
    return min(times)


def write_meter_file(path: Path, time_format: str, zone: str | None) -> None:
    kwh = np.random.default_rng(0).uniform(1, 9, len(TIMESTAMPS)).round(3)
    kwh[::1000] = np.nan
    timestamps = TIMESTAMPS if zone else TIMESTAMPS.tz_convert("Etc/GMT+6")
    pd.DataFrame({"time": timestamps.strftime(time_format), "kWh": kwh}).to_csv(path, index=False)


def read_with_pandas(path: Path, time_format: str, zone: str | None) -> pd.Series:
    table = pd.read_csv(path)
    times = pd.DatetimeIndex(pd.to_datetime(table["time"], format=time_format, utc="%z" in time_format))
    if zone:
        times = times if times.tz else times.tz_localize(zone, ambiguous="infer")
        times = times.tz_convert("Etc/GMT+6").tz_localize(None)
    return table["kWh"].set_axis(times)


def measure_loading(directory: Path, time_format: str, zone: str | None) -> tuple[float, float]:
    write_meter_file(directory / "meter.csv", time_format, zone)
    entry = DataSpec(file="meter.csv", column="kWh", time="time", timezone=zone)
    return (
        measure_cpu_seconds(lambda: read_data(directory, entry, "data.meter"), 2),
        measure_cpu_seconds(lambda: read_with_pandas(directory / "meter.csv", time_format, zone), 1),
    )


def measure_scoring(directory: Path, metrics: str, run: Callable[[], Timeline]) -> tuple[float, float]:
    """Return the scoring time of the first design and of each later one. Each design has a new timeline."""
    (directory / "model.py").write_text("def simulate(design):\n    return {'kwh': [design['x']] * 8760}\n")
    (directory / "study.toml").write_text(STUDY.format(zone=ZONE, metrics=metrics))
    problem = Problem(LoadOptions.from_source(directory / "study.toml"))
    prepared = problem.scoring.build_context({"x": 0.5})
    source = problem.definition.outputs["kwh"].source
    runs = iter([{source: Series(np.full(len(times), 20.0), times)} for times in (run() for _ in range(11))])

    def score_next_run() -> None:
        problem.scoring.score_run(prepared, next(runs))

    return measure_cpu_seconds(score_next_run, 1), measure_cpu_seconds(score_next_run, 10)


def make_timeline_factory(first: str, count: int, *, has_year: bool) -> Callable[[], Timeline]:
    start = np.datetime64(first, "s").astype(np.int64) + 3600 * np.arange(count)
    return lambda: Timeline.from_instants(start, np.full(count, 3600), has_year=has_year)


def score_with_pandas(meter: pd.Series, times: Timeline) -> float:
    hourly = meter.resample("h").sum(min_count=4)
    errors = (hourly - pd.Series(20.0, index=times.start)).dropna()
    return float(100 * np.sqrt((errors**2).mean()) / hourly[errors.index].mean())


def main() -> None:
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        print(f"Loading {len(TIMESTAMPS):,} rows")
        for title, (time_format, zone) in FILES.items():
            rea_sim_seconds, peer = measure_loading(directory, time_format, zone)
            print(f"  {title:26} {rea_sim_seconds:5.2f} s, {rea_sim_seconds / peer:4.1f} times pandas's {peer:.2f} s")
        meter = read_with_pandas(directory / "meter.csv", time_format, zone)
        ten_years = make_timeline_factory("2014-01-01", len(TIMESTAMPS) // 4, has_year=True)
        peer = measure_cpu_seconds(lambda: score_with_pandas(meter, ten_years()), 3)
        print(f"Scoring cvrmse and nmbe; pandas takes {peer * 1000:.0f} ms for one, against ten years")
        runs = {
            "one year, undated": make_timeline_factory("2001-01-01", 8760, has_year=False),
            "ten years": ten_years,
        }
        for title, run in runs.items():
            first, subsequent = measure_scoring(directory, 'a = "cvrmse(kwh, meter)"\nb = "nmbe(kwh, meter)"', run)
            print(
                f"  a run of {title:22} {subsequent * 1000:4.1f} ms a design, {subsequent / peer:.2f} times that; "
                f"the first takes {first * 1000:.0f} ms"
            )


if __name__ == "__main__":
    main()
