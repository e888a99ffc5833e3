import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import evidence as reference

from plnetworks._model import tuning
from plnetworks._model.core.pairs import Pairs
from plnetworks._model.core.summaries import PairEstimates
from plnetworks._model.inference.mixture import Components, weigh


def weighed(values, variances, genes, sign=1, **options):
    estimates = PairEstimates(np.float32(values), np.broadcast_to(variances, values.shape).astype(np.float32))
    return weigh(Pairs.every(genes), estimates, np.full(values.shape, sign), **options)


@pytest.mark.parametrize("genes", [200, 400])  # the weights are learned from all pairs, or from a sample
def test_probabilities_are_calibrated_where_the_mixture_is_true(genes):
    rng, shape = np.random.default_rng(0), (8, genes * (genes - 1) // 2)
    true = (rng.random(shape[1]) < 0.04) & (rng.random(shape) < 0.6)
    size = tuning.SIZES[-2] * rng.normal(1, tuning.SIZE_SPREAD, shape)
    found = weighed(true * size + rng.normal(0, 0.08, shape), 0.08**2, genes)
    probability = found.probability
    for low, high in [(0, 0.1), (0.3, 0.6), (0.6, 0.9), (0.9, 1.1)]:
        among = (probability >= low) & (probability < high)
        assert true[among].mean() == pytest.approx(probability[among].mean(), abs=0.05)


@pytest.mark.parametrize(("groups", "genes"), [(1, 2), (1, 30), (3, 30), (8, 150)])
def test_pools_that_are_weighed_together_get_what_each_gets_alone(groups, genes):
    rng, (rows, _) = np.random.default_rng(0), np.triu_indices(genes, 1)
    true = rng.random((3, len(rows))) < np.array([0 * rows, 0 * rows + 0.2, 0.8 * (rows < 3)])  # none, even, hubs
    values = true * np.array([[0], [0.15], [0.3]]) + rng.normal(0, 0.05, (groups, *true.shape))
    together = weighed(values, 0.05**2, genes, odds=(odds := rng.normal(size=len(rows))))
    for pool in range(3):
        for name, alone in vars(weighed(values[:, pool], 0.05**2, genes, odds=odds)).items():
            np.testing.assert_allclose(getattr(together, name)[..., pool, :], alone, rtol=1e-3, atol=1e-9)


def test_a_thousand_sure_groups_settle_a_pair_and_its_sign():
    found = weighed(np.tile([0.3, 0.0, -0.3], (1000, 1)), 1e-6, 3)
    np.testing.assert_allclose(found.present, [1, 0, 1], atol=1e-6)
    np.testing.assert_allclose(found.probability.mean(0), [1, 0, 0], atol=1e-5)
    found = weighed(np.tile([0.3, 0.0, -0.3], (1000, 1)), 1e-6, 3, sign=[0, -1, -1])
    np.testing.assert_allclose(found.probability.mean(0), [0, 0, 1], atol=1e-5)


@given(st.integers(0, 2**32), st.integers(1, 40), st.integers(1, 300))
def test_likelihoods_and_signs_match_a_plain_version(seed, groups, pairs):
    rng, shape = np.random.default_rng(seed), (groups, pairs)
    values, variances = np.array([rng.normal(0, 0.15, shape), rng.uniform(0.01, 0.1, shape)], np.float32)
    model = {"shares": tuning.SHARES if groups > 1 else [1.0], "sizes": tuning.SIZES, "spread": tuning.SIZE_SPREAD}
    components = Components(PairEstimates(values, variances))
    found, top = components.likelihoods(np.arange(pairs))
    logs = reference.log_likelihoods(values, variances, **model)
    np.testing.assert_allclose(top, logs.max(0), atol=1e-4)
    np.testing.assert_allclose(found, np.exp(logs - logs.max(0)), atol=1e-4)
    posterior = found / found.sum(0)
    expected = reference.signed(values, variances, posterior=posterior, **model)
    np.testing.assert_allclose(components.signs(np.arange(pairs), posterior), expected, atol=1e-5)


def test_missing_estimates_do_not_count():
    missing = PairEstimates(np.zeros((9, 2), np.float32), np.full((9, 2), np.inf, np.float32))
    found, top = Components(missing).likelihoods(np.arange(2))
    np.testing.assert_allclose(np.log(found) + top, 0, atol=1e-5)
