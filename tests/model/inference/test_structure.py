import numpy as np
import pytest
from scipy import special, stats

from plnetworks._model import tuning
from plnetworks._model.core.pairs import Pairs
from plnetworks._model.inference.structure import learn_weights, pair_prior, representatives


def test_the_weights_of_a_mixture_are_recovered():
    rng, means = np.random.default_rng(0), np.array([-5.0, 4, 8])
    values = rng.choice([0, *means], 20_000, p=[0.9, 0.02, 0.05, 0.03]) + rng.normal(size=20_000)
    logs = stats.norm.logpdf(values, means[:, None]) - stats.norm.logpdf(values)
    likelihood = np.exp(logs - logs.max(0)).astype(np.float32)
    weights, share = learn_weights(likelihood, logs.max(0), np.where(values > 6, 2.0, 1.0), Pairs.every(204))
    np.testing.assert_allclose(weights, np.array([2, 5, 6]) / 13, atol=0.03)
    assert share == pytest.approx(0.13 / 1.03 / (1 + tuning.ABSENT_SHARE), rel=0.05)


@pytest.mark.parametrize("count", [10, 500_000])
def test_representatives_stand_for_all_pairs_and_hold_the_strongest(count):
    strength = np.random.default_rng(0).chisquare(1, count)
    pairs, counts = representatives(strength, 1000)
    assert counts.sum() == pytest.approx(count)
    assert counts @ strength[pairs] == pytest.approx(strength.sum(), rel=0.02)
    assert counts[pairs == strength.argmax()].tolist() == [1]


def test_the_prior_favours_the_pairs_of_a_hub_only_where_there_are_hubs():
    rng, (rows, _) = np.random.default_rng(0), np.triu_indices(60, 1)
    hubs = (rows < 3) & (rng.random(len(rows)) < 0.7)
    prior = special.expit(pair_prior(np.where(hubs, 6.0, -4.0), hubs.mean(), Pairs.every(60)))
    assert prior[rows < 3].min() > 5 * np.median(prior[rows >= 3])
    even = special.expit(pair_prior(np.where(rng.permutation(hubs), 6.0, -4.0), hubs.mean(), Pairs.every(60)))
    assert even.max() < 3 * even.min()
