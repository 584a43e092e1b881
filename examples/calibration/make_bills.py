"""Writes electricity.csv and gas.csv: the model at known values, with noise. They stand in for real bills."""

from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import rea_sim

TRUTH = {"infiltration": 0.8, "equipment": 15, "solar_gain": 0.5, "warmer": 1}
NOISE = 0.02  # the standard deviation, as a share of each bill

here, rng = Path(__file__).parent, np.random.default_rng(1)
with TemporaryDirectory() as store:  # in the study's own store, the search would find the answer waiting
    hours = rea_sim.Study.load(here / "study.toml", store=store).series(TRUTH).query("duration_h == 1")


def bills(name, reads):
    """What is used from each date on which the meter is read up to the next."""
    by_day = hours.groupby(["month", "day"])[f"{name}.simulated"].sum()
    periods = (pd.date_range(start, end, inclusive="left") for start, end in pairwise(reads))
    return np.array([sum(by_day[day.month, day.day] for day in days) for days in periods]) * rng.normal(1, NOISE, 12)


# From the 17th to the 16th, with the last day counted.
reads = pd.date_range("2022-07-01", periods=13, freq="MS") + pd.Timedelta(days=16)
table = {"From": reads[:-1], "To": reads[1:] - pd.Timedelta(days=1), "kWh": bills("electricity", reads)}
pd.DataFrame(table).to_csv(here / "electricity.csv", index=False, float_format="%.0f", lineterminator="\n")

# From one visit of the meter reader to the next, with American dates, and the newest first.
reads += pd.to_timedelta([-3, -2, -4, -3, -1, -3, -4, -2, -3, -4, -1, -2, -3], "D")
table = {"Previous read": reads[:-1], "Read date": reads[1:], "Therms": bills("gas", reads)}
pd.DataFrame(table)[::-1].to_csv(
    here / "gas.csv", index=False, float_format="%.1f", date_format="%m/%d/%Y", lineterminator="\n"
)
