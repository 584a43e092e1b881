"""The example `retrofit`, on the real engine."""

import pytest


def test_a_deep_retrofit_has_its_prices_halves_the_carbon_and_stays_comfortable(bench, energyplus):
    assert bench.cli("init", "retrofit", bench.directory).status == 0
    assert len(bench.study.read_text("utf-8").splitlines()) <= 60
    design = {"south": 0.35, "overhang": 0.8, "wall_layer": 0.1, "attic_layer": 0.25}
    design |= {"night_air": 4, "lighting": 0.5, "glass": "double"}
    settings = [f"--set={name}={value}" for name, value in design.items()]
    answer = bench.cli("eval", bench.study, *settings, "--json")
    assert (answer.status, "warnings" in answer.json, answer.json["feasible"]) == (0, False, True)
    assert "warning" not in answer.err
    # Expected from the geometry: two storeys of 3 m on 24 m x 12 m, two gables, the south and north windows, and a
    # door.
    walls = 2 * 3 * 72 + 2 * 18 - 0.35 * 144 - 36 - 4.4
    metrics = answer.json["metrics"]
    assert metrics["insulation_cost"] == pytest.approx(80 * walls + 28 * 288)
    assert 40 < metrics["carbon_saved"] < 60
