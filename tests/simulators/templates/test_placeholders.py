import pytest

from rea_sim import StudyError, limits
from rea_sim.simulators.run_inputs import Blob, RunInputs, resolve_listed_files
from rea_sim.simulators.templates.placeholders import Template, build_rejecting_escape

VALUES = {"x": 0.1, "n": 3, "whole": 2.0, "glass": "Low-E"}


def render_template(source, name="m.j2", **values):
    data = source if isinstance(source, bytes) else source.encode()
    template = Template(name, data, VALUES, build_rejecting_escape(",;!", "would add a field"))
    return template.encode_text(template.render_text(VALUES | values))


def test_only_declared_placeholders_change_and_no_other_byte():
    source = b"! 50%x \xb0C \x81\r\n%x%, @@n@@, 5%other%whole%;\n{{ x }}"
    assert render_template(source, "m.idf") == b"! 50%x \xb0C \x81\r\n0.1, 3, 5%other2;\n{{ x }}"


def test_jinja_and_placeholders_mix_and_keep_the_line_ends():
    source = "{% for i in range(n) %}{{ i * whole }},{% endfor %}\r\n%glass% {{ '%.2f' | format(cos(x)) }}\r\n"
    assert render_template(source) == b"0,2,4,\r\nLow-E 1.00\r\n"


def test_a_value_is_never_read_as_a_template():
    assert render_template("%glass% %x%", glass="{{ n }} %x%") == b"{{ n }} %x% 0.1"


@pytest.mark.parametrize("text", ["a,b", "a;b", "a!b", "a\nb", "a\rb"])
@pytest.mark.parametrize(
    ("name", "source"), [("m", "%glass%"), ("m.j2", "{{ glass | upper }}"), ("m.j2", "{{ 1 ~ [glass] }}")]
)
def test_text_cannot_add_a_field(name, source, text):
    with pytest.raises(StudyError, match="would add a field"):
        render_template(source, name, glass=text)


def test_such_text_may_still_steer_a_template():
    assert render_template("{{ 1 if glass == 'a,b' else 2 }} {{ {'a,b': 5}[glass] }}", glass="a,b") == b"1 5"


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("\n{% if n > 5 %}{{ glas }}{% endif %}", 'line 2: "glas" is not a variable.*"glass"'),
        ("\n\n{{ 1 / (n - 3) }}", "line 3: division by zero"),
        ("{{ sqrt(-1) }}", "invalid value"),
        ("{{ 1e308 * 10 }}", "not a finite number"),
        ("{% if n %}", "line 1"),
        ("{% include 'secret.txt' %}", "cannot include"),
        ("{{ glass.__class__.__mro__ }}", "unsafe"),
        ("{{ sin.__globals__ }}", "unsafe"),
        ("{{ glass | attr('upper') }}", "No filter"),
        ("{{ 'a' * 10**10 }}", "too large"),
        ("{{ 9 ** (9 ** 9) }}", "too large"),
        ("{{ '%9999999999d' % 1 }}", "too wide"),
        ("{{ '{:9999999999}'.format(1) }}", "too wide"),
        ("{{ glass.ljust(10**10) }}", "unsafe"),
        (
            "{% set s = namespace(t='a') %}{% for i in range(99) %}{% set s.t = s.t ~ s.t %}{% endfor %}",
            "too large",
        ),
        ("{% for i in range(99999) %}{% for j in range(99999) %}{% endfor %}{% endfor %}", "takes more than"),
        ("{% for i in range(99999) %}" + "a" * 1000 + "{% endfor %}", "renders to more than"),
        ("{% macro m() %}{{ m() }}{% endmacro %}{{ m() }}", "recursion"),
        ("{{ " + "(" * 2000 + "1" + ")" * 2000 + " }}", "nested too deeply"),
    ],
    ids=lambda given: given[:30],
)
def test_a_wrong_or_runaway_template_is_refused(source, message, monkeypatch):
    monkeypatch.setattr(limits, "TEMPLATE_SECONDS", 0.3)
    monkeypatch.setattr(limits, "RENDERED_BYTES", limits.MB)
    with pytest.raises(StudyError, match=rf"m\.j2.*{message}"):
        render_template(source)


@pytest.mark.parametrize("name", ["../x", "a/../../x", "/x", "C:x", "C:\\x", "..\\x", "\\\\host\\share\\x", ""])
def test_no_staged_path_leaves_the_directory_of_the_run(name):
    with pytest.raises(StudyError, match="outside the run directory"):
        RunInputs("key", {name: Blob.from_bytes(b"")}, name)


def test_listed_files_keep_their_place_or_come_in_by_name(tmp_path):
    for name in ("study/data/a.csv", "study/data/b.txt", "common/c.csv"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    assert list(resolve_listed_files(tmp_path / "study", ["data\\*.csv", "../common/*"])) == ["data/a.csv", "c.csv"]
    with pytest.raises(StudyError, match="nothing matches"):
        resolve_listed_files(tmp_path / "study", ["*.epw"])
