import pytest
from hypothesis import given
from hypothesis import strategies as st

from rea_sim import StudyError
from rea_sim.io.text import decode_text, read_bytes, resolve_path


@given(st.sampled_from([b"", b"\xff\xfe", b"\xef\xbb\xbf", b"a\0b\0"]), st.binary())
def test_any_bytes_come_back_as_they_were(start, rest):
    text, encoding = decode_text(start + rest)
    assert encoding.encode_text(text) == start + rest


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_text_is_the_same_in_every_encoding(encoding):
    assert decode_text("20 \u00b0C costs 3 \u20ac\r\n".encode(encoding))[0] == "20 \u00b0C costs 3 \u20ac\r\n"


def test_a_path_is_found_as_windows_would_find_it(tmp_path):
    (tmp_path / "Data").mkdir()
    (tmp_path / "Data" / "Tariff.csv").write_bytes(b"1")
    assert read_bytes(resolve_path(tmp_path, "data\\TARIFF.CSV")) == b"1"
    with pytest.raises(StudyError, match=r'no such file. Did you mean "Tariff.csv"'):
        read_bytes(resolve_path(tmp_path, "Data/tarif.csv"))


def test_a_file_over_its_limit_is_refused_unread(tmp_path):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(3_000_000)
    with pytest.raises(StudyError, match="3 MB is over the limit of 2 MB"):
        read_bytes(tmp_path / "big", 2_000_000)
