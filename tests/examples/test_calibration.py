"""The example `calibration`, on the real engine."""

import pytest

TRUTH = {"infiltration": 0.8, "equipment": 15, "solar_gain": 0.5, "warmer": 1}  # as in its make_bills.py


def test_the_truth_passes_the_guideline_and_its_exported_model_simulates_the_same(bench, energyplus):
    assert bench.cli("init", "calibration", bench.directory).status == 0
    bench.edit("study.toml", "[optimize]", "[optimize]\ntarget = 0.2")
    study = bench.load()
    at_truth = study.evaluate(TRUTH)
    result = study.run(workers=1)
    assert result.best.variables == TRUTH
    for fit in result.calibration.fits.values():
        assert (fit.n, fit.passes) == (12, True) and 1 < fit.cvrmse < 4  # the bills have errors of 2 %

    assert bench.cli("export", bench.study, "--model", bench.directory / "calibrated.idf").status == 0
    bench.edit("study.toml", '"office.idf"', '"calibrated.idf"')
    assert bench.json("eval", "--baseline")["metrics"] == pytest.approx(at_truth.metrics)
