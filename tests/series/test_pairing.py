"""Alignment of random bills, meters and runs, against a brute-force sum over quarter hours."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from rea_sim.series import Timeline
from rea_sim.series.pairing import AlignmentError, align_to_coarser, align_to_run
from tests.scorings import build_run_timeline, strip_years

QUARTER = timedelta(minutes=15)


def split_into_quarter_hours(times, values, by_year):
    """Return each quarter hour's share of its time step's value, keyed by date."""
    return {
        (start + n * QUARTER).timetuple()[0 if by_year else 1 : 5]: value / count
        for start, count, value in zip(times.start.tolist(), times.seconds // 900, values, strict=True)
        for n in range(count)
    }


def generate_random_case(seed):
    """Generate time steps of 15 minutes, an hour, a day or several days, with gaps, around a new year
    and a February.
    """
    random = np.random.default_rng(seed)
    step = random.choice([900, 3600, 86400])
    lengths = random.integers(1, 20, 8) * 86400 if seed % 4 == 0 else np.full(80 * 86400 // step, step)
    first = np.datetime64(f"{random.choice([2022, 2023])}-12-20", "s").astype(np.int64)
    keep_mask = random.random(len(lengths)) > 2 / len(lengths)
    data = Timeline.from_instants((first + np.cumsum(lengths) - lengths)[keep_mask], lengths[keep_mask])
    has_year = random.random() < 0.5
    year = data.year[0] if has_year else random.choice([2018, 2019])
    day = datetime(year, 12, 10) + timedelta(int(random.integers(20)))
    times = build_run_timeline((day, 30), (day + timedelta(35), 50), hours=random.choice([0.25, 1, 24]))
    return data, times if has_year else strip_years(times), random


@pytest.mark.parametrize("seed", range(24))
def test_totals_meet_in_just_the_intervals_that_both_cover(seed):
    data, times, random = generate_random_case(seed)
    measured, simulated = random.random(len(data)), random.random(len(times))
    of_data, of_run = (
        split_into_quarter_hours(data, measured, True),
        split_into_quarter_hours(times, simulated, times.has_year),
    )
    length = timedelta(hours=times.hours[0])
    if data.hours.min() >= times.hours[0]:
        rows = zip(data.start.tolist(), data.seconds // 900, strict=True)
    else:
        rows = ((data.start[0].item().replace(hour=0, minute=0) + n * length, length // QUARTER) for n in range(2000))
    expected = []
    for start, count in rows:
        dates = [(start + n * QUARTER).timetuple()[:5] for n in range(count)]
        in_run = [date if times.has_year else date[1:] for date in dates]
        if all(map(of_data.__contains__, dates)) and all(map(of_run.__contains__, in_run)):
            expected.append((start, sum(map(of_data.get, dates)), sum(map(of_run.get, in_run))))
        if start > data.end[-1].item():
            break
    pairing = align_to_coarser(data, times, "total")
    starts, from_data, from_run = zip(*expected, strict=True)
    assert pairing.timeline.start.tolist() == list(starts)
    assert pairing.data.aggregate_values(measured) == pytest.approx(from_data)
    assert pairing.run.aggregate_values(simulated) == pytest.approx(from_run)


def test_a_short_row_is_shared_between_two_long_ones():
    read_at = np.array(["2023-01-05T10:15", "2023-02-03T09:45"], dtype="datetime64[s]").astype(np.int64)
    bill, times = Timeline.from_instants(read_at[:1], np.diff(read_at)), build_run_timeline(("2023-01-01", 60))
    assert align_to_coarser(bill, times, "total").run.aggregate_values(np.ones(len(times))).tolist() == [29 * 24 - 0.5]


def test_hours_that_are_half_an_hour_off_meet_only_as_means():
    start = np.datetime64("2023-01-01T00:30", "s").astype(np.int64) + 3600 * np.arange(24)
    meter, times = Timeline.from_instants(start, np.full(24, 3600)), build_run_timeline(("2023-01-01", 2))
    assert align_to_run(meter, times).data.aggregate_values(np.arange(24.0))[:2].tolist() == [0.5, 1.5]
    with pytest.raises(AlignmentError, match="do not make up whole rows"):
        align_to_coarser(meter, times, "total")


def test_a_year_of_prices_serves_each_pass_of_a_run_with_no_year():
    months = np.arange("2023-07", "2024-08", dtype="datetime64[M]").astype("datetime64[s]").astype(np.int64)
    prices, times = Timeline.from_instants(months[:-1], np.diff(months)), Timeline.build_regular(2 * 8760)
    assert (align_to_run(prices, times).data.aggregate_values(prices.month.astype(float)) == times.month).all()
