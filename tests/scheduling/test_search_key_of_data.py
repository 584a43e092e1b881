"""Dates that an entry of [data] does not name leave the key of a recorded search as it is."""

import pandas as pd
import pytest

TABLES = """
[variables]
x = {{ min = 0, max = 2 }}
[data]
meter = {{ file = "meter.csv", column = "use"{keys} }}
[optimize]
minimize = "rmse(kwh, meter)"
budget = 6
[outputs]
kwh = {{}}
"""


@pytest.mark.parametrize(("start", "keys"), [("2023-01-01", ', frequency = "hourly"'), ("2023-07-03", "")])
def test_a_search_is_resumed_if_dates_leave_the_rows_in_their_order(bench, start, keys):
    bench.python(TABLES.format(keys=keys), 'return {"kwh": [d["x"]] * 48}')
    bench.write("meter.csv", "use\n" + "1\n" * 48)
    first = bench.json("run")
    hours = pd.date_range(start, periods=48, freq="h")
    bench.write("meter.csv", "date,use\n" + "".join(f"{hour:%Y-%m-%d %H:%M},1\n" for hour in hours))
    assert bench.json("run")["best"] == first["best"]
    assert len(bench.calls) == first["simulator_calls"]
