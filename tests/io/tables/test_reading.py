import io

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rea_sim import StudyError
from rea_sim.io.tables import read_table

CLEAN = "hour,price\n1,0.125\n2,1.5\n3,1200.25\n"
PRICES = [0.125, 1.5, 1200.25]


def read_prices(data, **options):
    sheet = read_table("t.csv", data if isinstance(data, bytes) else data.encode(), ["price"])
    return sheet.parse_numbers(sheet.find_column("price"), **options).tolist()


def build_workbook(*sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


SAVED = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "windows-1252": CLEAN.replace("hour", "dur\u00e9e \u20ac").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped with points": "hour;price\n1;0,125\n2;1,5\n3;1.200,25\n",
    "grouped with spaces": "hour;price\n1;0,125\n2;1,5\n3;1\u00a0200,25\n",
    "grouped with commas": CLEAN.replace("1200.25", '"1,200.25"'),
    "quoted decimal commas": 'hour,price\n1,"0,125"\n2,"1,5"\n3,"1200,25"\n',
    "one column with decimal commas": "price\n0,125\n1,5\n1200,25\n",
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Tariff, 2024, price list\n\n" + CLEAN,
    "title that is a label": "Price,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n2", "\n,\n\n2") + ",\n,\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "case and spaces": CLEAN.replace("hour,price", " Hour , PRICE "),
    "unit in the label": CLEAN.replace("price", "Price [$/kWh]"),
    "units row": CLEAN.replace("price\n", "price\n[h],[$/kWh]\n"),
    "aligned": "# hour    price\n   1   0.125\n   2   1.5\n   3   1.20025D+03\n",
    "xlsx": build_workbook([["notes"]], [["Tariff"], [], ["hour", "Price"], *enumerate(PRICES)]),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(form):
    assert read_prices(SAVED[form]) == PRICES


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ('hour,price\n1,"1,200"\n', 'line 2, column "price": "1,200" is ambiguous'),
        ("hour;price\n1;1.200\n", "is ambiguous"),
        ("hour;price\n1;0,5\n2;0.5\n", "line 3.*does not match"),
        ("hour,price\n1,0,5\n2,0,6\n", "line 2: 3 cells under a header of 2"),
        ("hour,price\n1,\n2,3\n", "line 2.*empty"),
        ("hour,price\n1,NaN\n", "not a finite number"),
        ("hour,price\n1,2\n2\n", "line 3: 1 cells"),
        ("hour,price\n1,2\n2,3\nTotal,5\n", 'line 4: the row "Total"'),
        ("price,Price \n1,2\n".replace("Price ", "price"), "columns 1 and 2"),
        ("hour,prize\n1,2\n", 'Did you mean "prize"'),
        ("hour,price\n", "no rows"),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
        (b"PK\x03\x04broken", "cannot be read as an xlsx"),
        (build_workbook([["price"], [1]], [["price"], [2]]), "2 sheets"),
    ],
    ids=lambda given: given[:25] if isinstance(given, str) else "bytes",
)
def test_what_is_ambiguous_or_broken_is_named(data, message):
    with pytest.raises(StudyError, match=rf"t\.csv.*{message}"):
        read_prices(data)


def test_the_decimal_mark_can_be_given_or_shown_by_another_column():
    assert read_prices("hour;price\n1;1.200\n", separator=".") == [1.2]
    assert read_prices("hour;price\n0,5;1.200\n") == [1200]


@settings(max_examples=300)
@given(st.binary(max_size=60) | st.lists(st.sampled_from([*',;\t \n\r"#.-[]\0e', "price", "1", "200"])).map("".join))
def test_any_bytes_are_read_or_refused_with_our_own_error(data):
    try:
        assert all(abs(price) < float("inf") for price in read_prices(data))
    except StudyError as error:
        assert str(error).startswith("t.csv")
