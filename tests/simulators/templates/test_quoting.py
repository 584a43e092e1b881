import ast
import shlex
import time
import tomllib

import pytest
import yaml

from rea_sim import StudyError, limits
from rea_sim.simulators.command.inputs import _select_escape
from rea_sim.simulators.templates.placeholders import Template
from rea_sim.simulators.templates.quoting import select_quoting

TEXTS = ['6" slab', "O'Brien", "a: b #2", "C:\\new", '"', "*x y", "plain"]


def render_template(name, source, text):
    return Template(name, source.encode(), ["g"], _select_escape(name), select_quoting(name)).render_text({"g": text})


@pytest.mark.parametrize("text", TEXTS)
@pytest.mark.parametrize("jinja", ["", ".j2"])
@pytest.mark.parametrize(
    ("name", "source", "parse"),
    [
        ("m.yaml", 'it\'s: "%g%"', lambda text: yaml.safe_load(text)["it's"]),
        ("m.yaml", "a: '%g%' # note", lambda text: yaml.safe_load(text)["a"]),
        ("m.yml", "a: %g% # note\n", lambda text: yaml.safe_load(text)["a"]),
        ("m.toml", 'a = "%g%"', lambda text: tomllib.loads(text)["a"]),
        ("m.py", "['\"', '%g%']", lambda text: ast.literal_eval(text)[1]),
        ("m.sh", "echo '%g%'", lambda text: shlex.split(text)[1]),
    ],
    ids=["double", "single", "bare", "toml", "python", "shell"],
)
def test_the_format_s_own_parser_reads_the_text_back(name, source, parse, jinja, text):
    assert parse(render_template(name + jinja, source, text)) == text


def test_what_was_meant_as_yaml_stays_so():
    assert render_template("m.yaml", "a: %g%", "{b: 'c'}") == "a: {b: 'c'}"
    assert render_template("m.yaml.j2", "{{ 'a: ' ~ g | tojson }}", 'b: "c"') == 'a: "b: \\"c\\""'


def test_toml_has_no_escapes_between_single_quotes():
    assert render_template("m.toml", "a = '%g%'", 'C:\\"') == "a = 'C:\\\"'"


@pytest.mark.parametrize(
    ("name", "source", "text"),
    [("m.toml", "a = '%g%'", "O'Brien"), ("m.txt", 'a "%g%"', '6" slab'), ("m.yaml", "a: wall %g%", "b #2")],
)
def test_a_text_that_cannot_be_escaped_is_refused(name, source, text):
    with pytest.raises(StudyError, match=f"{name}: the text"):
        render_template(name, source, text)


def test_a_template_that_ran_out_of_time_is_not_rendered_again(monkeypatch):
    monkeypatch.setattr(limits, "TEMPLATE_SECONDS", 0.05)
    source = "{% for i in range(99999) %}{% for j in range(99999) %}{% endfor %}{% endfor %}"
    for _ in range(2):
        with pytest.raises(StudyError, match="takes more than"):
            render_template("slow.j2", source, "")
        monkeypatch.setattr(time, "thread_time", pytest.fail)
