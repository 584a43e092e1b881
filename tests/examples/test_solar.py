"""The example `solar-energyplus`, which the demo optimises."""


def test_its_hottest_design_runs_with_no_warning(bench, energyplus):
    assert bench.cli("init", "solar-energyplus", bench.directory).status == 0
    answer = bench.cli("eval", bench.study, "--set", "flow=3000", "--set", "volume=10")
    assert answer.status == 0 and "E_sav" in answer.out
    assert "warning" not in (answer.out + answer.err).lower()
