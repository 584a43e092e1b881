import shutil
from pathlib import PureWindowsPath

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rea_sim.errors import StudyError
from rea_sim.simulators.run_inputs import is_contained_path
from rea_sim.simulators.trnsys.deck.parser import Deck
from tests.decks import DECK, append_deck_lines, build_simulator, format_reader_unit, render_files

WEATHER = 'UNIT 15 TYPE 15\nPARAMETERS 2\n2 30\nASSIGN "C:\\Trnsys17\\Weather\\Rome.tm2" 30'


def list_assigned_paths(files):
    return [a.path.text for a in Deck("", files["model.dck"].decode("latin-1"), None).assignments]


@pytest.mark.parametrize(
    ("typed", "saved", "staged"),
    [
        ("load.txt", "deck/load.txt", "load.txt"),
        ("Data\\LOAD.TXT", "deck/data/load.txt", "Data\\LOAD.TXT"),
        ("..\\Data\\load.txt", "data/Load.txt", "load.txt"),
        (".\\load.txt", "deck/load.txt", "load.txt"),
        (".\\Weather\\load.txt", "TRNSYS18/Weather/load.txt", "load.txt"),
        ("C:\\TRNSYS18\\Weather\\load.txt", "TRNSYS18/Weather/load.txt", "load.txt"),
        ("D:\\My project\\data\\load.txt", "data/load.txt", "load.txt"),
        ("\\\\server\\share\\load.txt", "deck/load.txt", "load.txt"),
        ("***.dat", "deck/heater.dat", "***.dat"),
        ("Größe.txt", "deck/Größe.txt", "Gr__e.txt"),
    ],
)
def test_inputs_are_found_copied_and_hashed(bench, typed, saved, staged):
    bench.write("deck/heater.dck", append_deck_lines(format_reader_unit(f'"{typed}"')).encode("cp1252"))
    bench.write("TRNSYS18/Exe/TrnEXE64.py", "")
    keys = set()
    for content in (b"1", b"2"):
        bench.write(saved, content)
        deck_simulator = build_simulator(
            bench.directory, model="deck/heater.dck", executable="TRNSYS18/Exe/TrnEXE64.py"
        )
        bundle = deck_simulator.render_inputs({})
        files = {name: blob.data for name, blob in bundle.files.items()}
        assert list_assigned_paths(files) == ["out.txt", staged]
        assert files[staged.replace("\\", "/").replace("***", "model")] == content
        assert not deck_simulator.problems
        keys.add(bundle.key)
    assert len(keys) == 2


def test_a_path_in_shift_jis_is_found_though_a_byte_of_it_is_a_backslash(bench):
    bench.write("heater.dck", append_deck_lines(format_reader_unit('"表.txt"')).encode("shift_jis"))
    bench.write("表.txt", "1")
    files = render_files(bench.directory)
    assert files[list_assigned_paths(files)[1]] == b"1"


def test_files_of_one_name_stay_apart(bench):
    bench.write(
        "deck/heater.dck",
        append_deck_lines(format_reader_unit("..\\a\\x.txt") + "\n" + format_reader_unit("..\\b\\x.txt", 41)),
    )
    bench.write("a/x.txt", "a")
    bench.write("b/x.txt", "b")
    files = render_files(bench.directory, model="deck/heater.dck")
    assert [files[name] for name in list_assigned_paths(files)[1:]] == [b"a", b"b"]


def test_results_of_a_run_by_hand_are_never_staged(bench):
    bench.write("heater.dck", append_deck_lines('ASSIGN "own.out" 50\nASSIGN "table.dat" 51'))
    for name in ("out.txt", "own.out", "model.log", "table.dat", "more.txt"):
        bench.write(name, "old")
    files = render_files(bench.directory, outputs={"x": ("OWN.out", 2)}, files=["*.txt", "*.out", "*.log"])
    assert set(files) == {"model.dck", "table.dat", "more.txt"}


def test_a_script_under_labels_is_staged(bench):
    bench.write("heater.dck", append_deck_lines("UNIT 5 TYPE 169\nLABELS 2\nC:\\work\\control.py\nstep"))
    bench.write("control.py", "pass")
    files = render_files(bench.directory)
    assert files["control.py"] == b"pass"
    assert b"LABELS 2\ncontrol.py\nstep" in files["model.dck"]


def test_a_missing_fragment_is_an_error(bench):
    bench.write("heater.dck", append_deck_lines('INCLUDE "gain.inc"'))
    bench.write("gains.inc", "")
    with pytest.raises(StudyError, match=r'line 23: "gain\.inc" was not found.*Did you mean "gains\.inc"'):
        render_files(bench.directory)


PARTS = ["..", ".", "\\", "/", "C:", "a", "***", " ", "é", "model.dck", "rea-sim-mock.json", "~", "\0", "?"]


@given(st.lists(st.sampled_from(PARTS), min_size=1, max_size=6).map("".join).filter(str.strip))
def test_no_assigned_path_leaves_the_runs_directory(bench, path):
    bench.write(
        "heater.dck", append_deck_lines(format_reader_unit(f'"{path}"'), DECK.replace("out.txt", f"{path}x")).encode()
    )
    files = render_files(bench.directory, outputs={})
    for name in list_assigned_paths(files):
        assert is_contained_path(name.strip())
        assert not name.startswith(".")
        assert not any(part.endswith((" ", ".")) for part in PureWindowsPath(name.strip()).parts)


def test_the_weather_key_replaces_the_decks_weather_and_its_format(bench):
    bench.write("heater.dck", append_deck_lines(WEATHER))
    bench.write("Oslo.EPW", "LOCATION")
    files = render_files(bench.directory, weather="Oslo.EPW")
    assert files["weather.epw"] == b"LOCATION"
    assert b'PARAMETERS 2\n3 30\nASSIGN "weather.epw" 30' in files["model.dck"]


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        (DECK, "reads no weather file"),
        (append_deck_lines(WEATHER.replace("TYPE 15", "TYPE 109")), 'reads ".tm2" files'),
    ],
)
def test_weather_that_the_deck_cannot_take_is_refused(bench, deck, message):
    bench.write("heater.dck", deck)
    bench.write("oslo.epw", "LOCATION")
    with pytest.raises(StudyError, match=message):
        render_files(bench.directory, weather="oslo.epw")


@given(
    st.sampled_from(["heater.dck", "load.txt", "gain.inc", "oslo.epw", "extra.bin", "TrnEXE64.py"]),
    st.binary(min_size=1),
)
def test_any_change_of_an_input_or_the_engine_is_a_miss(bench, name, added):
    bench.write("heater.dck", append_deck_lines(f"{WEATHER}\n{format_reader_unit('load.txt')}\nINCLUDE gain.inc"))
    for other in ("load.txt", "gain.inc", "oslo.epw", "extra.bin", "TrnEXE64.py"):
        bench.write(other, "END\n")
    before = build_simulator(bench.directory, weather="oslo.epw", files=["*.bin"]).render_inputs({}).key
    bench.write(name, (bench.directory / name).read_bytes() + added)
    assert build_simulator(bench.directory, weather="oslo.epw", files=["*.bin"]).render_inputs({}).key != before


def test_moving_the_directory_or_reading_another_column_is_a_hit(bench, tmp_path):
    bench.write("heater.dck", append_deck_lines(format_reader_unit("C:\\old\\load.txt")))
    bench.write("load.txt", "1")
    before = build_simulator(bench.directory).render_inputs({}).key
    moved = shutil.copytree(bench.directory, tmp_path / "elsewhere")
    assert build_simulator(moved, outputs={"s": ("out.txt", "Share")}).render_inputs({}).key == before
