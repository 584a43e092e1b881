import math

import openpyxl
import pytest

from rea_sim import StudyError
from rea_sim.io.text import read_bytes
from rea_sim.io.writing import encode_table, move_directory


def round_trip_cells(tmp_path, cells):
    path = tmp_path / "table.xlsx"
    path.write_bytes(encode_table(path, ["\x00label"], [[cell] for cell in cells]))
    return [row[0] for row in openpyxl.load_workbook(path).active.values][1:]


@pytest.mark.parametrize("character", ["\x00", "\x1b", "\ufffe", "\uffff", "\ud800", "\udcff"], ids=ascii)
def test_a_character_that_xml_cannot_hold_becomes_a_space(tmp_path, character):
    assert round_trip_cells(tmp_path, [f"a{character}b"]) == ["a b"]
    for name in ("table.csv", "table.json"):
        encode_table(tmp_path / name, ["label"], [[character]])


def test_other_text_and_numbers_come_back_as_they_were(tmp_path):
    cells = ["=1+1", "#N/A", "two\nlines\t<&>", "\U0001f3e0 \ufffd\x85", 0.1 + 0.2, 7, True]
    assert round_trip_cells(tmp_path, cells) == cells


def test_what_is_no_number_is_written_as_text(tmp_path):
    assert round_trip_cells(tmp_path, [math.inf, math.nan]) == ["inf", "nan"]


def test_text_is_cut_to_what_excel_allows_a_cell_and_says_so(tmp_path):
    for text in round_trip_cells(tmp_path, ["x" * 40_000, "\U0001f3e0" * 20_000]):
        assert text.endswith(" [...]")
        assert 32_760 < len(text.encode("utf-16-le")) // 2 <= 32_767


def test_more_columns_than_a_worksheet_holds_are_refused(tmp_path):
    with pytest.raises(StudyError, match="16,385 columns"):
        encode_table(tmp_path / "table.xlsx", ["label"] * 16_385, [])


@pytest.mark.parametrize(("size", "shown"), [(1_000_001, "1,000,001 bytes"), (2_400_000, "2 MB")])
def test_a_size_over_a_limit_is_never_shown_as_the_limit(tmp_path, size, shown):
    (tmp_path / "large").write_bytes(bytes(size))
    with pytest.raises(StudyError, match=f": {shown} is over the limit of 1 MB"):
        read_bytes(tmp_path / "large", 1_000_000)


def test_a_directory_is_moved_below_one_that_is_not_there_yet(bench):
    move_directory(bench.write("run/deep/out.csv", "1").parents[1], bench.directory / "failed" / "1")
    assert list(bench.directory.rglob("*.csv")) == [bench.directory / "failed" / "1" / "deep" / "out.csv"]
