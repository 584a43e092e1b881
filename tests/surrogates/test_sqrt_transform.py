"""Which features are modelled by their square roots."""

import numpy as np

from rea_sim.surrogates.base import FeatureBlock, InputKinds
from rea_sim.surrogates.feature_surrogate import FeatureSurrogate
from rea_sim.surrogates.sqrt_transform import FeatureSampler


def compute_totals(u):
    """Heating, of which each measure saves less when others are taken; lighting; and a balance."""
    return np.stack([(5.2 - u.sum(-1)) ** 2, 1 + u @ np.arange(5), u[..., 0] - 0.5], axis=-1)


def test_the_transform_improves_a_quadratic_total_and_preserves_a_linear_one():
    rng, kinds = np.random.default_rng(1), InputKinds(np.zeros(5, np.intp), np.ones(5))
    inputs, test_inputs = rng.random((12, 5)), rng.uniform(0.6, 1, (50, 5))
    features = [tuple(FeatureBlock(value[None]) for value in run) for run in compute_totals(inputs)]
    sampler, plain = FeatureSampler(kinds, rng, 2), FeatureSurrogate(kinds, inputs, features)
    sampler.fit(inputs, features, 12, inputs[:0])
    plain_means = np.stack(
        [process.predict(plain.expand_inputs(test_inputs)).mean for process in plain.processes], axis=2
    )
    samples = sampler.sample_features(test_inputs, 0, 0), plain_means
    with_roots, without = (np.abs(each[:, 0] - compute_totals(test_inputs)).mean(0) for each in samples)
    assert with_roots[0] < 0.5 * without[0]
    np.testing.assert_allclose(with_roots[1:], without[1:])
