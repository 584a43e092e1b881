"""No absolute path or user name reaches the page, whatever its source."""

import pytest

from rea_sim import Study

PATHS = [
    "/home/ada.king/Other Client/site.epw",
    r"C:\Users\Ada King\OneDrive - R&D\Other Client\site.epw",
    r"\\server\home$\ada.king\Other Client\site.epw",
    "~ada.king/Other Client/site.epw",
]
FUNCTION = """
def simulate(design):
    if design["x"] == 1:
        open(design["weather"] + ".absent")
    return {"f": design["x"] + len(design["weather"])}
"""


@pytest.fixture(scope="module")
def page(make_report, tmp_path_factory):
    directory = tmp_path_factory.mktemp("private-directory")
    (directory / "reader.py").write_text(FUNCTION, encoding="utf-8")
    tables = {
        "simulator": {"kind": "python", "function": f"{directory / 'reader.py'}:simulate"},
        "variables": {"x": {"min": 0, "max": 1, "label": PATHS[1]}, "weather": {"choices": PATHS}},
        "parameters": {"source": f"'{PATHS[0]}'"},
        "uncertain": {"tariff": {"choices": [f"/srv/{name}/rate.csv" for name in ("ada.king", "bob")]}},
        "metrics": {"cost": {"formula": "f + (tariff == '/srv/ada.king/rate.csv')", "label": PATHS[2]}},
        "optimize": {"minimize": "mean(cost, over = 'scenarios')"},
        "report": {"title": "Site", "notes": f"Weather from {PATHS[1]}, model in {directory / 'reader.py'}."},
    }
    return make_report(tables, lambda study: study.sweep(grid=3, workers=1), directory=directory)


def test_no_directory_or_user_name_is_in_the_text_or_the_chart_data(page):
    markup = page.html[: page.html.index("</script>")]
    assert 'id="data"' in markup and "FileNotFoundError" in page.text("failures")
    for text in ("ada.king", "Ada King", "Other Client", "OneDrive", "private-directory"):
        assert text not in markup


def test_file_names_remain_and_choices_stay_distinct(page):
    text = page.text("answer")
    assert "Weather from .../site.epw (2), model in reader.py." in text
    assert ".../site.epw, .../site.epw (2), .../site.epw (3) and .../site.epw (4)" in text


def test_home_directory_is_not_the_title(make_report, plain_tables, tmp_path):
    directory = tmp_path / "Users" / "ada.king"
    directory.mkdir(parents=True)
    assert "ada.king" not in make_report(plain_tables, Study.evaluate, directory=directory).html


def test_input_outside_the_study_is_listed_by_name_alone(make_report, plain_tables, tmp_path):
    (tmp_path / "ada.king").mkdir()
    (tmp_path / "ada.king" / "price.csv").write_text("price\n1\n2\n", encoding="utf-8")
    data = {"price": {"file": str(tmp_path / "ada.king" / "price.csv"), "column": "price"}}
    page = make_report(plain_tables | {"data": data}, Study.evaluate)
    assert ".../price.csv" in page.text("repeat") and "ada.king" not in page.html
