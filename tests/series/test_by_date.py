import numpy as np

from rea_sim.formulas.reductions import compute_rate
from rea_sim.series import Series, Timeline
from rea_sim.series.by_date import match_rows_by_date

WITH_INSTANTS = Timeline.from_hours(np.array([0.0, 0, 1, 2]), np.array([0.0, 1, 1, 0]))


def test_a_row_of_no_length_gets_the_data_of_the_interval_beside_it():
    assert match_rows_by_date(Timeline.build_regular(8760), WITH_INSTANTS).rows.tolist() == [0, 0, 1, 1]
    assert match_rows_by_date(Timeline.build_regular(4), WITH_INSTANTS).rows.tolist() == [0, 1, 2, 3]


def test_a_row_of_no_length_has_no_rate():
    assert compute_rate(Series(np.full(4, 3.0), WITH_INSTANTS)).tolist() == [0, 3, 3, 0]
