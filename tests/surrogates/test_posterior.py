"""The posterior interface that every surrogate implements."""

import numpy as np
import pytest

from rea_sim.surrogates.base import FeatureBlock, InputKinds
from rea_sim.surrogates.feature_surrogate import FeatureSurrogate
from rea_sim.surrogates.gaussian_process import GaussianProcess
from rea_sim.surrogates.global_kernel import GlobalKernel
from rea_sim.surrogates.kriging import Emulator
from rea_sim.surrogates.warping import warp_identity

INPUTS = 0.6 * np.random.default_rng(1).random((25, 2))
QUERIES = np.array([INPUTS[0], [0.3, 0.3], [1.0, 1.0]])  # a run, an interpolation and an extrapolation


def compute_output(points):
    return np.sin(4 * points[:, 0]) + points[:, 1]


def predict_black_box(values):
    kernel = GlobalKernel(INPUTS, np.ones(2), np.arange(2))
    return GaussianProcess(kernel, warp_identity(values), None).predict(QUERIES)


def predict_features(values):
    kinds = InputKinds(np.zeros(2, np.intp), np.ones(2))
    surrogate = FeatureSurrogate(kinds, INPUTS, [(FeatureBlock(value[None]),) for value in values])
    return surrogate.processes[0].predict(surrogate.expand_inputs(QUERIES))


def predict_kriging(values):
    return Emulator.fit(INPUTS, values[:, None]).predict(QUERIES)


@pytest.mark.parametrize("predict", [predict_black_box, predict_features, predict_kriging])
def test_the_mean_interpolates_and_the_variance_increases_outside_the_runs(predict):
    posterior = predict(compute_output(INPUTS))
    assert posterior.mean.ravel()[:2] == pytest.approx(compute_output(QUERIES[:2]), abs=0.02)
    assert posterior.std.shape == (3,)
    assert posterior.std[2] > 10 * posterior.std[0]
