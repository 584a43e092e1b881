"""A small calibration with a linear model, so that tests can compute expected values analytically."""

import numpy as np
import pandas as pd

HOURS = pd.date_range("2023-01-01", periods=8760, freq="h")
READ_DATES = pd.date_range("2022-07-01", periods=13, freq="MS") + pd.Timedelta(days=16)

BODY = """
import numpy as np
cold = 1 + np.cos(2 * np.pi * np.arange(8760) / 8760)
loss = d.get("leak", 0) + d.get("wall", 0)
return {"heat": loss * cold + 0.1, "power": d["plugs"] + 0 * cold, "room": 22 - loss * cold}
"""
VARIABLES = """
[variables]
leak = { min = 0.2, max = 3, baseline = 2.5 }
plugs = { min = 1, max = 5, baseline = 4 }
"""
TABLES = """
[data]
gas = { file = "bills.csv", column = "gas", start = "from", end = "to", unit = "kWh", label = "Gas" }
electricity = { file = "bills.csv", column = "power", start = "from", end = "to" }
logger = { file = "room.csv", column = "T", time = "time", stamps = "start", holds = "mean", unit = "C" }

[optimize]
budget = 12

[calibrate]
match = { gas = "heat", electricity = "power" }
"""


def simulate_hourly(loss, plugs):
    cold = 1 + np.cos(2 * np.pi * np.arange(8760) / 8760)
    return pd.DataFrame({"gas": loss * cold + 0.1, "power": plugs + 0 * cold, "T": 22 - loss * cold}, HOURS)


def compute_bills(loss, plugs):
    """Return twelve bills from 17 July, summed from daily values."""
    days = simulate_hourly(loss, plugs)[["gas", "power"]].resample("D").sum()
    dates = pd.date_range(READ_DATES[0], READ_DATES[-1], inclusive="left")
    return days.iloc[dates.day_of_year - 1].groupby(READ_DATES.searchsorted(dates, side="right") - 1).sum()


def write_calibration_study(bench, variables=VARIABLES, tables=TABLES):
    """Write a study whose true values are loss = 1.2 and plugs = 2, and return its bills."""
    rng = np.random.default_rng(3)
    bills = compute_bills(1.2, 2) * rng.normal(1, 0.02, (12, 2))
    bills = bills.assign(**{"from": READ_DATES[:-1], "to": READ_DATES[1:]})
    bills.to_csv(bench.directory / "bills.csv", index=False)
    room = simulate_hourly(1.2, 2)["T"][:1200] + rng.normal(0, 0.2, 1200)
    room.to_csv(bench.directory / "room.csv", index_label="time")
    bench.python(variables + tables, BODY)
    return bills
