import math
import shutil

import numpy as np
import pytest

from benchmarks.paper_runs import run_search
from benchmarks.paper_table_3 import LISTED_LOSSES, STUDY, DuctExample, compute_five_section_losses, duct
from rea_sim import Study
from rea_sim.search.base import SearchConfig

FIVE = STUDY.parents[1] / "duct-5"
AIR = {"air_density": 1.2, "air_viscosity": 1.54e-5, "roughness": 3e-4}
SIZES = {"w1": 24, "d2": 17, "d4": 22, "d5": 44}


@pytest.fixture
def directory(tmp_path, monkeypatch):
    """Copy the five-section example to a temporary directory, and make it the working directory."""
    shutil.copytree(FIVE, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def replace_in_file(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def test_the_five_sections_lose_what_their_source_lists():
    np.testing.assert_allclose(compute_five_section_losses(), LISTED_LOSSES, rtol=0.01)


def test_the_study_gives_the_life_cycle_cost_of_equations_9_to_12(tmp_path):
    metrics = Study.load(FIVE / "study.toml", store=tmp_path).evaluate(SIZES).metrics
    loss = DuctExample(FIVE).solve(SIZES)["section_loss"]
    pressure = max(loss[0] + loss[2], loss[1] + loss[2], loss[3]) + loss[4]
    material = 43.27 * (2 * (0.24 + 0.254) * 14 + math.pi * (0.17 * 12 + 0.33 * 8 + 0.22 * 16 + 0.44 * 19.81))
    energy = 8.61 * 1.42 * 0.0203 * 4400 * pressure / (1000 * 0.75 * 0.80)
    assert metrics["pressure"] == pytest.approx(pressure)
    assert metrics["material_cost"] == pytest.approx(material)
    assert metrics["cost"] == pytest.approx(material + energy)


def test_imbalance_and_power_follow_the_modes(directory):
    (directory / "modes.csv").write_text("flow_share,time_share,energy_price\n1,0.25,1\n0.5,0.75,1", "utf-8")
    (directory / "sections.csv").write_text(
        "section,toward_fan,side,flow_l_s,length_m,diameter_cm,width_cm,height_cm,sum_of_c,fixed_pa\n"
        "a,fan,supply,100,0,d,,,0,80\nb,fan,supply,100,0,d,,,0,64\nc,fan,supply,100,0,d,,,0,48\n"
        "r,fan,return,200,0,,10,20,1,0",
        "utf-8",
    )
    solved = duct.simulate(AIR | {"d": 20})
    weight = 0.25 + 0.75 * 0.5**2
    assert solved["supply_worst_path"] == pytest.approx(32 * weight)
    assert solved["supply_all_paths"] == pytest.approx((16 + 32) * weight)
    assert solved["return_all_paths"] == 0
    np.testing.assert_allclose(solved["air_power"], (0.3 * 80 + 0.2 * 60) / 1000 * np.array([1, 0.5**3]))
    assert (solved["lowest_velocity"][3], solved["highest_velocity"][3]) == pytest.approx((5, 10))


def test_the_19_sections_have_the_papers_88_constraints():
    example = DuctExample(STUDY.parent)
    solved = example.solve({name: 30 + index for index, name in enumerate(example.names)})
    counts = [solved[name].size for name in ("lowest_velocity", "highest_velocity", "widening")]
    assert [example.problem.tolerances.size, *counts] == [4, 19, 19, 45]
    assert solved["lowest_velocity"][10] == solved["lowest_velocity"][11]  # equal flows in the equal pair


def test_the_benchmark_makes_the_search_that_the_study_makes(tmp_path):
    example, evaluations = DuctExample(STUDY.parent), []

    def evaluate_designs(x):
        evaluations.append(example.evaluate(x))
        return evaluations[-1]

    run_search("rea", example.problem, SearchConfig(28, a2=0.4, a3=100), evaluate_designs, cache=True)
    frame = Study.load(STUDY, store=tmp_path).run(28, workers=1).to_frame()
    np.testing.assert_allclose(frame["cost"], np.concatenate([part[0] for part in evaluations]))
    np.testing.assert_allclose(
        -frame[["too_slow", "too_fast", "too_wide"]], np.vstack([part[1] for part in evaluations])
    )


def test_the_rea_balances_the_19_sections_in_1801_calls(tmp_path):
    example = DuctExample(STUDY.parent)
    plan = SearchConfig(1801, a2=example.settings["a2"], a3=example.settings["a3"])
    best = run_search("rea", example.problem, plan, example.evaluate, cache=True)
    design = Study.load(STUDY, store=tmp_path).evaluate(dict(zip(example.names, best.x, strict=True)))
    assert design.feasible
    assert design.metrics["cost"] == pytest.approx(best.value)
    assert best.value < 9300


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace("\n", "\r\n"), "utf-8-sig"),
        (lambda text: text.replace(",", "\t"), "utf-16"),
        (lambda text: text.replace("\n3,", "\n3.0,"), "utf-8"),
        (lambda text: "Büro Süd\n\n" + text.replace(",", ";").replace(".", ",") + ";;;\n", "cp1252"),
        (lambda text: text.replace(",", " , ").replace("supply", "Supply").replace("_fan", " Fan"), "utf-8"),
    ],
)
def test_a_table_as_a_spreadsheet_saves_it_gives_the_same_result(directory, change, encoding):
    clean, path = duct.simulate(AIR | SIZES), directory / "sections.csv"
    path.write_bytes(change(path.read_text(encoding="utf-8")).encode(encoding))
    np.testing.assert_equal(duct.simulate(AIR | SIZES), clean)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("length_m", "length_ft", "the header lacks length_m"),
        ("2,3,supply", "2,9,supply", 'line 3: toward_fan "9" is neither a section'),
        ("5,fan", "5,3", "closes a loop"),
        ("4,5,supply", "2,5,supply", 'line 5: section "2" must be a name that no other'),
        ("4,5,supply", "4,5,return", "the same all the way to the fan"),
        ("700", "70", 'line 4: flow_l_s "920" is not the sum of its branches, 290'),
        ("1420", '"1,420"', "can be read in two ways"),
        ("19.81", "19,81", "line 6: there are more cells"),
        ("19.81", "nan", "is not a number"),
        ("19.81", "-1", "must be at least 0"),
        ("d2,,", "d2,20,", "line 3: give either diameter_cm"),
        ("d2", "d_two", r'"d_two". Add it to the study\'s \[variables\]'),
        ("d2", "17", '"d2" is the size of no section'),
    ],
)
def test_a_wrong_network_is_refused_with_its_place(directory, old, new, message):
    replace_in_file(directory / "sections.csv", old, new)
    with pytest.raises(ValueError, match=message):
        duct.simulate(AIR | SIZES)


def test_the_modes_must_fill_the_operating_time(directory):
    replace_in_file(directory / "modes.csv", "1,1,", "1,0.8,")
    with pytest.raises(ValueError, match=r"time_share adds up to 0\.8"):
        duct.simulate(AIR | SIZES)
