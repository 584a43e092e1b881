"""A run's key is the same for the same study on any platform and in any checkout."""

import hashlib
import json
import pickle

import pytest

from rea_sim.simulators.run_inputs import Blob, RunInputs, compute_run_key, resolve_listed_files
from tests.checkouts import STUDIES, convert_line_endings, write_study


def build_run_inputs(data):
    files = {"model": Blob.from_bytes(data), "rea-sim-call.json": Blob.from_bytes(b"{\n}")}
    return RunInputs(compute_run_key("engine", files), files, "model")


def compute_format_1_key(data):
    digests = {
        "model": hashlib.sha256(data).hexdigest(),
        "rea-sim-call.json": hashlib.sha256(b"{\n}").hexdigest(),
    }
    return hashlib.sha256(json.dumps(["engine", digests, []], sort_keys=True).encode()).hexdigest()


@pytest.mark.parametrize("data", [b"a\nb\xe9\n", b"a\r\nb\xe9\r\n", b"a\r\nb\xe9\n"])
def test_text_has_one_key_and_knows_those_that_older_stores_gave_it(data):
    bundle = pickle.loads(pickle.dumps(build_run_inputs(data)))
    assert bundle.key == compute_format_1_key(b"a\nb\xe9\n")
    assert {bundle.key, *bundle.legacy_keys} == set(map(compute_format_1_key, [data, b"a\nb\xe9\n", b"a\r\nb\xe9\r\n"]))
    assert bundle.files["model"].data == data
    assert bundle.crlf_files == (["model"] if b"\r" in data else [])


@pytest.mark.parametrize("rest", [b"\x00", b"\x01", b"\rx", b"a" * 20_000 + b"\x00"], ids=len)
def test_a_binary_file_is_hashed_as_it_is(rest):
    bundle = build_run_inputs(b"a\r\n" + rest)
    assert (bundle.key, bundle.legacy_keys) == (compute_format_1_key(b"a\r\n" + rest), ())


def test_a_pattern_matches_in_any_case_unless_it_matches_in_its_own(bench, caplog):
    bench.write("Data/a.CSV", "1")
    assert list(resolve_listed_files(bench.directory, ["data\\*.csv"])) == ["Data/a.CSV"]
    assert not caplog.text
    bench.write("Data/b.csv", "1")
    actual = list(resolve_listed_files(bench.directory, ["Data/*.csv"]))
    assert actual == ["Data/a.CSV", "Data/b.csv"] or (actual == ["Data/b.csv"] and "a.CSV" in caplog.text)


@pytest.mark.parametrize("name", STUDIES)
def test_a_store_serves_offline_after_git_has_changed_the_line_ends(bench, energyplus, name):
    arguments = write_study(bench.directory, name)
    convert_line_endings(bench.directory, b"\r\n")
    recorded = bench.cli("eval", *arguments, "--json")
    assert recorded.json.get("metrics") == {"total": 96}, recorded.err
    convert_line_endings(bench.directory, b"\n")
    assert bench.cli("eval", *arguments, "--offline", "--json").json.get("metrics") == {"total": 96}
    bench.write("table.bin", b"\x00\n\x01\n")
    assert bench.cli("eval", *arguments, "--offline").status != 0
