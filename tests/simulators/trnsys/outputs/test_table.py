import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rea_sim.errors import StudyError
from rea_sim.io.tables import TruncatedTableError
from rea_sim.simulators.trnsys.deck.schedule import Schedule
from rea_sim.simulators.trnsys.deck.statements import Period
from rea_sim.simulators.trnsys.outputs.table import read_table
from rea_sim.simulators.trnsys.outputs.timing import compute_row_intervals
from tests.decks import format_type_25_output

ROWS = [(0, 99, 99), (1, 10, -1), (2, 20, -2), (3, 30, -3)]
PLAIN = format_type_25_output(["Q", "T air"], ROWS)
TRAILER = "  \n\tMaximum Instantaneous Values\nMaximum Value\t +0.9E+001\t\n  \n\tSum\nTotal\t +0.9E+009\t\n"


def read_column(data, column, period=(0, 3, 1), *printing):
    table = read_table("out", data.encode() if isinstance(data, str) else data)
    rows = compute_row_intervals(table, Period(*period), Schedule(*printing))
    return table.rows[rows.first_index :, table.find_column_index(column)].tolist(), rows


def format_type_46_output(first_label, firsts):
    rows = "".join(f"{first:>9}\t +0.{i}000000000000000E+001\t\n" for i, first in enumerate(firsts, 1))
    return f" \tLabel not available   \t\n{first_label}\tQ     \t\n{rows}{TRAILER}"


@pytest.mark.parametrize(
    "data",
    [
        PLAIN,
        format_type_25_output(["Q", "T air"], ROWS, ","),
        format_type_25_output(["Q", "T air"], ROWS, " "),
        PLAIN.replace(b"\r\n", b"\r"),
        PLAIN.rstrip(),
        PLAIN + b"\r\n\x1a",
        PLAIN.decode().encode("utf-16"),
        b"TRNSYS run of heater.dck\r\nTime step: 1 h\r\n\r\n" + PLAIN,
        format_type_25_output(["Q", "T air"], [(0, 1, 1), (1, 1, 1), (2, 1, 1), (3, 1, 1)]) + PLAIN,
    ],
    ids=["tabs", "commas", "spaces", "CR", "no last line end", "EOF mark", "UTF-16", "header", "appended"],
)
def test_type_25_is_read_without_its_start_row(data):
    values, rows = read_column(data, "t AIR")
    assert values == [-1, -2, -3]
    assert (rows.timeline.second // 3600).tolist() == [0, 1, 2]
    assert rows.timeline.hours.tolist() == [1, 1, 1]


def test_units_and_exponents_without_an_e_are_read():
    table = read_table("out", b" TIME\tA\tB\tC\t\n HOURS\t\xf8C\t \tNAV\t\n 0\t+1.5-314\t-2.5+101\t1.0D2\t\n")
    assert table.units == ["HOURS", "°C", "", ""]
    assert table.rows.tolist() == [[0, 1.5e-314, -2.5e101, 100]]


def test_a_repeated_label_is_chosen_by_position():
    data = format_type_25_output(["Q", "Q"], ROWS)
    assert read_column(data, 3)[0] == [-1, -2, -3]
    with pytest.raises(StudyError, match="column = 2 or column = 3"):
        read_column(data, "Q")


def test_labels_are_found_when_cut_or_in_another_code_page():
    data = " TIME\tCollector_outlet_temperat\t室温\t\n".encode("shift_jis") + PLAIN.partition(b"\n")[2]
    assert read_column(data, "Collector_outlet_temperature")[0] == [10, 20, 30]
    assert read_column(data, "室温")[0] == [-1, -2, -3]


@pytest.mark.parametrize(
    ("times", "period", "printing", "kept", "hours"),
    [
        ([3624, 3624.25, 3624.5], (3624, 3624.5, 0.25), (), 2, 0.5),
        ([0, 0.249999993, 0.499999986], (0, 0.5, 0.249999993), (), 2, 0.5),
        ([5088], (3624, 5088, 0.25), (5088, 5088, 5088), 1, 1464),
        ([0, 24, 48], (0, 60, 1), (24, 0, 60), 2, 48),
        ([1, 2, 3], (0, 3, 1), (1, 1, 3), 3, 3),
        ([24, 25, 26], (0, 26, 1), (1, 24, 26), 2, 2),
        ([0, 1, 2], (0, 100, 1), (1, 0, 2), 2, 2),
        ([0, 744, 1416], (0, 1500, 1), (-1, 0, 1500), 2, 1416),
        ([23, 24, 48], (23, 48, 1), (24, 23, 48), 2, 25),
    ],
    ids=[
        "late",
        "noise",
        "one row",
        "remainder",
        "no start row",
        "warm-up",
        "early stop",
        "months",
        "absolute",
    ],
)
def test_rows_stand_for_the_right_intervals(times, period, printing, kept, hours):
    values, rows = read_column(format_type_25_output(["Q"], [(time, 1) for time in times]), "Q", period, *printing)
    assert (len(values), rows.gap_warning) == (kept, "")
    assert rows.timeline.hours.sum() == pytest.approx(hours)


@pytest.mark.parametrize(("first", "start", "interval"), [(1, 0, 1), (7301, 7300, 1), (1, 48, 24), (3, 48, 24)])
def test_type_46_has_no_start_row_and_its_trailer_is_no_data(first, start, interval):
    data = format_type_46_output("Period", [f"+{first + i}" for i in range(3)])
    values, rows = read_column(data, "Q", (start, start + 3 * interval, 0.5), interval)
    assert values == [1, 2, 3]
    assert rows.ends.tolist() == [start + interval * i for i in (1, 2, 3)]


def test_months_run_over_the_years_end_and_may_be_partial():
    values, rows = read_column(
        format_type_46_output("Month    ", ["November", "December", "January"]), "Q", (7300, 8800, 1), -1
    )
    assert values == [1, 2, 3]
    assert rows.timeline.month.tolist() == [11, 12, 1]
    assert rows.timeline.hours.tolist() == [716, 744, 40]


def test_type_28_goes_on_below_its_repeated_labels():
    head = "Simulation Summary in intervals of   24.0 hours\n------\nInterval Number     Time      HEAT   \n"
    data = f"{head}  1  0.24E+0002 -0.1E+0003 \n \n{head}  2  0.48E+0002 -0.2E+0003 \n"
    data += " Sum  0.48E+0002 -0.3E+0003 \n"
    values, rows = read_column(data, "HEAT", (0, 48, 1), 24, 0, 9000)
    assert (values, rows.timeline.hours.tolist()) == ([-100, -200], [24, 24])


def test_type_56_is_read_by_the_hour_and_by_the_month():
    hourly = "  TIME  TAMB  1_HEAT \n  [HR]   [C]    [KW] \n  0.00  0.00    0.00\n  1.00  6.61-1234.50\n"
    assert read_column(hourly, "1_HEAT", (0, 1, 0.25))[0] == [-1234.5]
    assert read_table("out", hourly.encode()).units == ["HR", "C", "KW"]
    zone = " ZONE NUMBER IS   1\n ******\n  MONTH  HEATING\n   -  [KWH]\n  JAN  %s\n  SUM  %s\n  \n"
    assert read_column(zone % (9, 9), "HEATING", (0, 744, 1))[0] == [9]


@pytest.mark.parametrize(
    ("data", "period", "printing"),
    [
        (PLAIN, (0, 3, 1), ()),
        (format_type_25_output(["Q", "T"], ROWS[-1:]), (0, 3, 1), (3, 3, 3)),
        (format_type_46_output("Period", ["+1", "+2", "+3"]).encode(), (0, 3, 1), (1,)),
        (format_type_46_output("Month", ["January", "February"]).encode(), (0, 1416, 1), (-1,)),
    ],
)
def test_a_file_cut_anywhere_is_refused_or_gives_the_same_numbers(data, period, printing):
    last = len(read_table("out", data).labels)
    complete_column, refused = read_column(data, last, period, *printing)[0], 0
    for length in range(len(data)):
        try:
            assert read_column(data[:length], last, period, *printing)[0] == complete_column
        except TruncatedTableError:
            refused += 1
    assert refused >= data.rindex(b"E+00" if b"TIME" in data else b"E+001\t\n  \n\tMax")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (PLAIN.replace(b"  +2.0000000000000000E+01\t", b""), "line 4: 2 values in a table of 3"),
        (PLAIN.replace(b"+2.0000000000000000E+00", b"forrtl:"), "line 4: this is not a row of numbers"),
        (format_type_25_output(["Q"], [(0, 1), (2, 1), (1, 1), (3, 1)]), "the times are not strictly increasing"),
        (" Surface  AREA\n  -  m2\n  1  5.0\n", "not a series in time"),
    ],
)
def test_a_damaged_table_is_refused(data, message):
    with pytest.raises(StudyError, match=message):
        read_column(data, 2)


def test_missing_rows_are_told_of_and_add_no_time():
    _, rows = read_column(format_type_25_output(["Q"], [(time, 1) for time in (0, 1, 2, 9, 10)]), "Q", (0, 10, 1))
    assert rows.gap_warning == "out has no rows between hours 2 and 9."
    assert rows.timeline.hours.sum() == 4


PIECES = [
    *re.split(rb"(\s)", PLAIN[:60] + format_type_46_output("Period", ["+1", "+2"]).encode()),
    *[
        b"Month",
        b"May",
        b"Interval Number",
        b"Sum",
        b"nan",
        b"1e999",
        b"-1.-2.",
        b"****",
        b",",
        b"\0",
        b"\n1 2\n",
    ],
    *PLAIN.splitlines(keepends=True),
]


@given(
    st.lists(st.sampled_from(PIECES) | st.binary(max_size=3), max_size=40).map(b"".join),
    st.sampled_from([None, 1, -1, -30, 0, -0.5, 1e300]),
)
def test_any_bytes_are_read_or_refused(data, interval):
    try:
        values, rows = read_column(data, 1, (0, 1, 1), interval)
    except StudyError:
        return
    assert len(values) == len(rows.timeline) > 0
    assert (rows.timeline.hours > 0).all()


@pytest.mark.parametrize(
    ("name", "period", "printing", "count", "hours"),
    [
        ("dnjns_pvt_type25_units.out", (0, 365, 1 / 30), (1, 0, 365), 365, 365),
        ("drtol_type25.txt", (0, 24, 0.05), (), 480, 24),
        ("jeplus_sdhw_type25_single_row.csv", (3624, 5088, 0.25), (5088, 5088, 5088), 1, 1464),
        ("spf_qvst.CUT.plt", (0, 139.5666, 1 / 30), (), 238, 238 / 30),
        ("spf_type25_short.prt", (0, 2 / 3, 1 / 6), (), 4, 2 / 3),
        ("spf_type46_hourly_src.prt", (7300, 17520, 1 / 30), (1,), 10220, 10220),
        ("spf_type46_monthly.prt", (7300, 17520, 1 / 30), (-1,), 14, 10220),
    ],
)
def test_real_outputs_give_the_right_totals(shared, name, period, printing, count, hours):
    data = (shared / "trnsys/outputs" / name).read_bytes()
    values, rows = read_column(data, 3, period, *printing)
    lines = data.splitlines()
    cells = [lines[-1]] if "type46" in name else lines[-count:]  # Type 46 ends with TRNSYS's own totals
    assert len(values) == count
    assert sum(values) == pytest.approx(sum(float(line.split()[2]) for line in cells), rel=1e-12)
    assert rows.timeline.hours.sum() == pytest.approx(hours)
    assert np.isfinite(read_table(name, data).rows).all()


@pytest.mark.parametrize(
    ("label", "page", "column"),
    [
        ("水压", "gbk", "水压"),  # its bytes are valid UTF-8 too
        ("热量(kJ/h)", "gbk", "热量"),
        ("熱量\uff08kW\uff09", "shift_jis", "熱量"),
        ("ポンプ", "shift_jis", "ポンプ"),  # one of its bytes is a bar
        ("실내온도[C]", "cp949", "실내온도"),
        ("Температура", "cp1251", "температура"),
        ("太阳能集热器出口处的工质平均温度", "gbk", "太阳能集热器出口处的工质平均温度"),
        ("太阳能集热器出口处的工质平均温度", "utf-8", "太阳能集热器出口处的工质平均温度"),
    ],
)
def test_a_label_is_found_in_any_code_page_without_its_unit_or_cut_within_a_letter(label, page, column):
    data = b" TIME\tQ\t" + label.encode(page)[:25] + b"\t\n" + PLAIN.partition(b"\n")[2]
    assert read_column(data, column)[0] == [-1, -2, -3]


def test_a_near_label_is_offered_in_the_users_own_letters():
    data = " TIME\t水箱温度\t水压\t\n".encode("gbk") + PLAIN.partition(b"\n")[2]
    with pytest.raises(StudyError, match='Did you mean "水箱温度"'):
        read_column(data, "水箱的温度")


BALANCE = """\
   TIME REL_BAL  |   1_QBAL=-  1_QHEAT-  1_QSOL+ |  2_QBAL=+2_QHEAT-
   [HR]   [%]    |   [kJ/hr]  [kJ/hr]  [kJ/hr]   |  [kJ/hr]  [kJ/hr]
   0.00   0.00   |   0.0E+00  0.0E+00  0.0E+00   |  0.0E+00  0.0E+00
   1.00   0.00   |  -1.0E-12  5.0E+02 -2.0E+01   |  1.0E-12  7.0E+02
"""


@pytest.mark.parametrize(
    ("column", "value"), [("1_QHEAT", 500), ("1_QHEAT-", 500), (5, -20), ("2_qheat", 700), (7, 700)]
)
def test_type_56s_balances_are_read_across_bars_and_without_signs(column, value):
    assert read_column(BALANCE, column, (0, 1, 1))[0] == [value]
    assert read_table("out", BALANCE.encode()).units[-1] == "kJ/hr"


def test_type_56s_summary_is_one_row_for_all_zones_and_the_whole_run():
    zones = " Per zone\n \n Zonenr  +QHEAT  -QCOOL\n  -  kJ  kJ\n 1  1.0E+02  0.0E+00\n 2  2.0E+02  5.0E+00\n"
    values, rows = read_column(f"{zones} For the sum of all\n 0  3.0E+02  5.0E+00\n", "QHEAT", (24, 72, 1))
    assert (values, rows.timeline.day.tolist(), rows.timeline.hours.tolist()) == ([300], [2], [48])
    with pytest.raises(TruncatedTableError, match="no row for the sum of all zones"):
        read_column(zones, "QHEAT")


def test_a_monthly_report_that_opens_with_one_of_its_zones_is_refused():
    zone = " ZONE NUMBER IS   1\n  MONTH  HEATING\n   -  [KWH]\n  JAN  9\n  SUM  9\n  \n"
    with pytest.raises(StudyError, match="each of 2 zones"):
        read_table("out", (zone * 2).encode())
    combined = read_table("out", (zone.replace("ZONE NUMBER IS", "ALL ZONES") + zone * 2).encode())
    assert combined.rows.tolist() == read_table("out", zone.encode()).rows.tolist()


@pytest.mark.parametrize("step", [0.125, 1 / 60, 1 / 200])
def test_times_with_two_decimals_are_put_back_on_the_time_steps(step):
    lines = [f"{5 + number * step:8.2f}  1.0" for number in range(round(1 / step) + 1)]
    _, rows = read_column("\n".join(["TIME  Q", *lines, ""]), "Q", (5, 6, step))
    assert rows.timeline.hours == pytest.approx(np.full(len(lines) - 1, step))


def test_a_last_interval_that_is_not_printed_is_told_of():
    _, rows = read_column(format_type_25_output(["Q"], [(time, 1) for time in (0, 24, 48)]), "Q", (0, 60, 1), 24, 0, 60)
    assert "last row at hour 48, so the time from there to 60 is in no total" in rows.remainder_warning
    assert not read_column(PLAIN, "Q")[1].remainder_warning


def test_the_real_summary_gives_its_total(shared):
    data = (shared / "trnsys/outputs/eurac_type56_SUMMARY.BAL").read_bytes()
    assert read_column(data, "QGAININT", (0, 24, 1))[0] == [12010]
