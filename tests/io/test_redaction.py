"""Absolute paths and user names are removed from text, and nothing else changes."""

from dataclasses import dataclass

import pytest

from rea_sim.io.redaction import redact_paths


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("/home/ada/site/use.csv", ".../use.csv"),
        ('File "/usr/lib/python3.14/json/decoder.py", line 3', 'File ".../decoder.py", line 3'),
        ("cannot open /Users/Ada King/Other Client/use.csv.", "cannot open .../use.csv."),
        (r"C:\Users\ada\Other Client\use.csv or /a/b/use.csv", ".../use.csv or .../use.csv"),
        (r"C:\Users\King, Ada\OneDrive - A & B (UK)\St. Mary\annual use.csv", ".../annual use.csv"),
        (r"C:\Users\O'Neil\a.csv and D:/ada/b.csv", ".../a.csv and .../b.csv"),
        (r"No such file: 'C:\\Users\\ada\\use.csv'", "No such file: '.../use.csv'"),
        (r"\\?\C:\Users\ada\use.csv", ".../use.csv"),
        (r"\\?\UNC\server\ada\use.csv", ".../use.csv"),
        (r"in \\server\home$\Ada King\use.csv, line 2", "in .../use.csv, line 2"),
        ("//server/share/ada/use.csv", ".../use.csv"),
        ("file:///C:/Users/Ada%20King/use.csv", ".../use.csv"),
        ("~/Other Client/use.csv or ~ada/use.csv", ".../use.csv or .../use.csv"),
        (r"\Users\ada\use.csv", ".../use.csv"),
        ("../../home/ada/use.csv", ".../use.csv"),
        ("--weather=/gpfs/ada/site.epw -I/home/ada/a.h", "--weather=.../site.epw -I.../a.h"),
        ("PATH=/home/ada/bin:/opt/ada/bin", "PATH=...:..."),
        ("no access to /home/ada.king.", "no access to ...."),
        (r"C:\Users\Ada King is full", "... is full"),
        ("PosixPath('/scratch/ada')", "PosixPath('...')"),
        ("/home/ada/a.csv has 3 kWh/m2", ".../a.csv has 3 kWh/m2"),
        ("copy /home/ada/in to /home/ada/out.csv", "copy ... to .../out.csv"),
        (r"C:\Users\ada.byron old\use.csv", ".../use.csv"),
        ("/2024 jobs/ada/use.csv", ".../use.csv"),
        ("ada@server:/jobs/use.csv", ".../use.csv"),
        (r"</home/ada/a.csv> and\n/home/ada/b.csv", r"<.../a.csv> and\n.../b.csv"),
        ('in "/home/ada king"', 'in "..."'),
        ("not found./home/ada/a.csv", "not found..../a.csv"),
    ],
)
def test_absolute_path_is_reduced_to_its_file_name(text, expected):
    assert redact_paths(text) == expected
    assert redact_paths(expected) == expected


@pytest.mark.parametrize(
    "text",
    [
        "kWh/m2/yr, $/m2/yr, kWh /m2/yr and %/h/K",
        "sum(power) / 3.6e6 / walls.area",
        "sum(power)/area/walls.area + cost /1000/walls.area + cost /walls.area",
        "at 01/21 14:00, ~5 W/K and/or ~1/2",
        "https://example.org/home/tariff.html",
        "</script></b>",
        r"weather/site.epw, ../weather/site.epw, ./a/b.csv and data\use.csv",
        "either / or",
    ],
)
def test_text_without_an_absolute_path_is_unchanged(text):
    assert redact_paths(text) == text


def test_path_under_the_base_directory_becomes_relative(tmp_path):
    base = tmp_path / "a.b site; two"
    text = f"{base / 'use.csv'}, {str(base / 'use.csv').upper()}, {str(base / 'use.csv')!r} in {base}."
    assert redact_paths(text, base) == "use.csv, USE.CSV, 'use.csv' in .."
    assert redact_paths(str(tmp_path / "site 2" / "use.csv"), tmp_path / "site") == ".../use.csv"


def test_home_directory_is_removed_wherever_it_is(tmp_path, monkeypatch):
    home = tmp_path / "ada.king"
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    assert redact_paths(f"{home} is full: {home / 'use.csv'}") == "... is full: .../use.csv"


def test_nested_values_are_redacted_and_choices_stay_distinct():
    @dataclass(frozen=True)
    class Row:
        cells: tuple

    choices = ["/home/ada/site.epw", "/home/bob/site.epw", 3]
    content = {choices[0]: [Row((f"in {choices[1]}", 1.5, None))]}
    expected = {".../site.epw": [Row(("in .../site.epw (2)", 1.5, None))]}
    assert redact_paths(content, distinct=choices) == expected
