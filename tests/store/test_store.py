import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays

from rea_sim import StudyError
from rea_sim.series import Series, Timeline
from rea_sim.store import codec, maintenance
from rea_sim.store.database import DATABASE_FILENAME, FORMAT
from rea_sim.store.store import Store, StoredRun, StudyId

STUDY = StudyId("../study", "study")
SERIES = 'return {"f": d["x"] + d["y"], "q": [math.sin(i * d["x"]) for i in range(2000)]}'


@given(arrays(np.float64, (7,)))
def test_packing_keeps_every_bit(values):
    assert codec.decompress_floats(codec.compress_floats(values)).tobytes() == values.tobytes()


def test_an_hourly_series_of_noise_takes_under_75_kb_and_comes_back_whole(tmp_path):
    noise = np.random.default_rng(1).integers(0, 2**62, (40, 8760)).view(np.float64)
    with closing(Store(tmp_path, STUDY, write=True)) as store:
        for i, values in enumerate(noise):
            store.put_run(
                str(i), "engine", StoredRun({"q": Series(values, Timeline.build_regular(8760), "J")}, ("bad",), 1)
            )
    with closing(Store(tmp_path, StudyId("../other", "other"), write=False)) as store:
        run = store.get_run("7", ["q"])
        assert store.get_run("7", ["q", "r"]) is None
    assert (tmp_path / DATABASE_FILENAME).stat().st_size / len(noise) < 75_000
    assert run.readings["q"].values.tobytes() == noise[7].tobytes()
    assert run.readings["q"].timeline.is_aligned_with(Timeline.build_regular(8760))
    assert (run.readings["q"].unit, run.severe) == ("J", ("bad",))


@pytest.mark.parametrize("command", [["eval"], ["run"], ["check"], ["cache", "clear"], ["cache", "repair"]])
def test_a_store_of_a_newer_format_is_refused_untouched(bench, command):
    bench.python().json("eval")
    with closing(sqlite3.connect(bench.store / DATABASE_FILENAME)) as database:
        database.execute(f"PRAGMA user_version = {FORMAT + 1}")
    before = (bench.store / DATABASE_FILENAME).read_bytes()
    assert "from a newer rea-sim" in bench.error(*command)
    assert (bench.store / DATABASE_FILENAME).read_bytes() == before


def test_a_store_of_format_1_opens_whole(bench):
    shutil.copytree(Path(__file__).with_name("format-1"), bench.directory, dirs_exist_ok=True)
    flags = ["--offline", "--store", bench.directory / "store"]
    answer = bench.json("run", *flags)
    assert (answer["simulator_calls"], answer["failed"]) == (0, 1)
    assert answer["best"]["variables"] == {"size": 3, "glass": "Triple"}
    assert answer["best"]["metrics"] == {"kwh": 150, "cost": 156}
    assert answer["baseline"]["metrics"] == {"kwh": 900, "cost": 902}
    assert "too large" in bench.error("eval", "--set", "size=4", "--set", "glass=Triple", *flags, status=1)
    assert bench.json("cache", *flags)["runs"] == 7


def dump_database(path):
    with closing(sqlite3.connect(path)) as database:
        return database.execute("PRAGMA user_version").fetchone()[0], list(database.iterdump())


def test_the_migration_is_one_write_that_changes_no_row_so_a_kill_cannot_split_it(tmp_path):
    shutil.copy(Path(__file__).with_name("format-1") / "store" / DATABASE_FILENAME, tmp_path)
    _, rows = dump_database(tmp_path / DATABASE_FILENAME)
    Store(tmp_path, STUDY, write=False).close()
    assert dump_database(tmp_path / DATABASE_FILENAME) == (1, rows)
    Store(tmp_path, STUDY, write=True).close()
    assert dump_database(tmp_path / DATABASE_FILENAME) == (2, rows)


def test_a_store_of_format_2_opens_whole():
    with closing(Store(Path(__file__).with_name("format-2"), STUDY, write=False)) as store:
        run, failure = store.get_run("good", ["t", "area"]), store.get_failure("bad", "outputs")
        assert store.list_designs() == [("good", {"x": 1.5})]
        assert store.list_proposals("search") == [{"x": 1.5}]
        assert store.get_note("sweep") == "grid"
    t = run.readings["t"]
    assert (t.keys, t.unit, t.values.tolist()) == (("EAST", "WEST"), "C", [[20, 21], [22, 23]])
    assert t.times.start.astype(str).tolist() == ["2024-02-29T23:00:00", "2025-07-01T00:00:00"]
    assert (t.times.has_year, t.times.period.tolist(), t.times.holiday) == (True, [0, 1], None)
    assert (t.times.weekday.tolist(), t.times.daylight_saving.tolist()) == ([3, 1], [False, True])
    assert (run.readings["area"], run.severe, run.warnings) == (80, ("severe",), (("hot", 3, True),))
    assert not run.format_1_sources
    assert (failure.failure_type, failure.message, failure.timeout) == ("timeout", "too slow", 5)


def test_another_programs_database_is_left_alone(bench):
    bench.python().store.mkdir()
    with closing(sqlite3.connect(bench.store / DATABASE_FILENAME)) as database:
        database.execute("CREATE TABLE theirs (a)")
    assert "not a rea-sim store" in bench.error("eval")


def test_a_changed_byte_gives_the_right_value_or_an_error_and_repair_saves_the_rest(tmp_path):
    runs = {f"run{i}": np.random.default_rng(i).random(40) for i in range(30)}
    with closing(Store(tmp_path, STUDY, write=True)) as store, store.begin_batch():
        for key, values in runs.items():
            store.put_run(key, "engine", StoredRun({"q": Series(values, Timeline.build_regular(40))}, (), 1))
    original_bytes, rng = (tmp_path / DATABASE_FILENAME).read_bytes(), random.Random(1)

    def count_readable_runs():
        with closing(Store(tmp_path, STUDY, write=False)) as store:
            readable_runs = {key: run for key in runs if (run := store.get_run(key, ["q"]))}
        assert all(np.array_equal(run.readings["q"].values, runs[key]) for key, run in readable_runs.items())
        return len(readable_runs)

    saved = []
    for offset in rng.sample([i for i, byte in enumerate(original_bytes) if byte and i > 100], 80):
        (tmp_path / DATABASE_FILENAME).write_bytes(
            original_bytes[:offset] + bytes([original_bytes[offset] ^ 0x55]) + original_bytes[offset + 1 :]
        )
        try:
            count_readable_runs()
        except StudyError as error:
            assert "damaged" in str(error)
            maintenance.repair_store(tmp_path)
            saved.append(count_readable_runs())
    assert len(saved) > 20
    assert np.median(saved) == len(runs) - 1


@pytest.mark.parametrize("kept", [0.0, 0.7])
def test_a_store_that_was_cut_short_is_named_and_the_study_goes_on_after_repair(bench, kept):
    designs = bench.python(body=SERIES).json("sweep", "--lhs", 12)["designs"]
    data = (bench.store / DATABASE_FILENAME).read_bytes()
    (bench.store / DATABASE_FILENAME).write_bytes(data[: int(len(data) * kept)] + b"rubbish" * 100)
    assert "the store is damaged" in bench.error("sweep", "--lhs", 12)
    bench.json("cache", "repair")
    answer = bench.json("sweep", "--lhs", 12)
    assert answer["designs"] == designs
    assert (answer["cache_hits"] > 0) == (kept > 0)
    assert (bench.store / "damaged-1.sqlite").exists()


def test_pruning_removes_only_this_studys_runs_of_an_earlier_model(bench):
    bench.python().json("sweep", "--grid", 2)
    other = shutil.copy(bench.study, bench.directory / "other.toml")
    bench.cli("eval", other, "--set", "x=5", "--set", "y=5")
    bench.edit("model.py", "+ 2", "+ 3")
    assert "would remove them all" in bench.error("cache", "prune")
    bench.json("eval")
    assert bench.json("cache")["runs"] == 5
    assert [bench.json("cache", action)["runs"] for action in ("prune", "clear")] == [2, 1]


@pytest.mark.parametrize(("run_count", "row_count"), [(32, 8760), (1200, 300)])
def test_repair_saves_the_runs_in_the_remaining_half_of_a_file(tmp_path, run_count, row_count):
    values = np.random.default_rng(1).random((run_count, row_count))
    with closing(Store(tmp_path, STUDY, write=True)) as store, store.begin_batch():
        for index, row in enumerate(values):
            store.put_run(f"{index:064}", "engine", StoredRun({"q": Series(row, None)}, ("severe " * 20,), 1))
    data = (tmp_path / DATABASE_FILENAME).read_bytes()
    (tmp_path / DATABASE_FILENAME).write_bytes(data[: len(data) // 2])
    saved_count, _ = maintenance.repair_store(tmp_path)
    assert 0.45 * run_count < saved_count <= 0.5 * run_count
    with closing(Store(tmp_path, STUDY, write=False)) as store:
        for index in range(saved_count):
            run = store.get_run(f"{index:064}", ["q"])
            assert np.array_equal(run.readings["q"].values, values[index])
            assert bool(run.severe) == run.has_log


def test_a_run_whose_log_was_lost_is_used_and_says_so(bench):
    bench.python().json("eval")
    with closing(sqlite3.connect(bench.store / DATABASE_FILENAME)) as database, database:
        database.execute("UPDATE runs SET crc = 0")
    bench.json("cache", "repair")
    answer = bench.json("eval")
    assert (answer["metrics"], answer["simulator_calls"]) == ({"f": 45}, 0)
    assert "was lost" in answer["warnings"][0]["text"]
