import numpy as np
import pytest

from plnetworks._model.core.summaries import PairEstimates
from plnetworks._model.inference.mixture import weigh


def weighed(values, variances, genes, **options):
    estimates = PairEstimates(np.float32(values), np.broadcast_to(variances, values.shape).astype(np.float32))
    return weigh(estimates, genes, np.ones(values.shape[1], bool), **options)


@pytest.mark.parametrize("genes", [200, 400])  # the weights are learned from all pairs, or from a sample
def test_probabilities_are_calibrated_where_the_mixture_is_true(genes):
    rng, shape = np.random.default_rng(0), (8, genes * (genes - 1) // 2)
    true = (rng.random(shape[1]) < 0.04) & (rng.random(shape) < 0.6)
    found = weighed(true * rng.normal(0.17, 0.05, shape) + rng.normal(0, 0.08, shape), 0.08**2, genes)
    probability = found.present * found.signed[0]
    for low, high in [(0, 0.1), (0.3, 0.6), (0.6, 0.9), (0.9, 1.1)]:
        among = (probability >= low) & (probability < high)
        assert true[among].mean() == pytest.approx(probability[among].mean(), abs=0.05)


def test_a_thousand_sure_groups_settle_a_pair_and_its_sign():
    found = weighed(np.tile([0.3, 0.0, -0.3], (1000, 1)), 1e-6, 3)
    np.testing.assert_allclose(found.present, [1, 0, 1], atol=1e-6)
    np.testing.assert_allclose(found.signed[:, :, [0, 2]].mean(1), np.eye(2), atol=1e-5)
