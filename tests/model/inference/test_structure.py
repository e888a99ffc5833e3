import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from plnetworks._model import tuning
from plnetworks._model.core.pairs import Pairs
from plnetworks._model.inference.structure import _slopes, learn_weights, pair_prior, representatives


def test_the_weights_of_a_mixture_are_recovered():
    rng, means = np.random.default_rng(0), np.array([-5.0, 4, 8])
    values = rng.choice([0, *means], 20_000, p=[0.9, 0.02, 0.05, 0.03]) + rng.normal(size=20_000)
    logs = stats.norm.logpdf(values, means[:, None]) - stats.norm.logpdf(values)
    likelihood = np.exp(logs - logs.max(0)).astype(np.float32)
    weights, share = learn_weights(likelihood, logs.max(0), np.where(values > 6, 2.0, 1.0), Pairs.every(204))
    np.testing.assert_allclose(weights, np.array([2, 5, 6]) / 13, atol=0.03)
    assert share == pytest.approx(0.13 / 1.03 / (1 + tuning.ABSENT_SHARE), rel=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_the_weights_of_components_that_overlap_are_near_where_plain_em_ends(seed):
    rng, means, pairs = np.random.default_rng(seed), np.array([1.0, 2.5]), Pairs.every(100)
    values = rng.choice([0, *means], len(pairs), p=[0.65, 0.3, 0.05]) + rng.normal(size=len(pairs))
    logs = stats.norm.logpdf(values, means[:, None]) - stats.norm.logpdf(values)
    weights, share = learn_weights(np.exp(logs - logs.max(0)).astype(np.float32), logs.max(0), 0 * values + 1, pairs)
    ratios, prior = np.vstack([np.exp(logs), np.ones(len(pairs))]), np.full(3, 1 / 3)
    for _ in range(2000):
        counts = prior * (ratios / (prior @ ratios)).sum(1) + [0, 0, tuning.ABSENT_SHARE * len(pairs)]
        prior = counts / counts.sum()
    np.testing.assert_allclose(share * weights, prior[:2], rtol=0.1)  # as many plain rounds leave a fifth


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


@given(st.integers(0, 2**32), st.floats(-9, 0), st.floats(0, 4), st.sampled_from([0.1, 2.0, 10.0]))
def test_the_slopes_of_the_prior_are_as_good_as_scipys(seed, flat, slope, signal):
    rng = np.random.default_rng(seed)
    features, counts = np.sort(rng.exponential(0.5, (2, 3000)), 0) - 0.5, rng.choice([1.0, 30.0], 3000)
    present = rng.random(3000) < special.expit(flat + slope * features.sum(0))
    logs = (signal * (rng.normal(size=3000) + signal * (present - 0.5))).clip(-50, 50)

    def loss(slopes):
        odds = flat + slopes @ features
        evidence = np.logaddexp(0, odds + logs) - np.logaddexp(0, odds)
        return tuning.DEGREE_RIDGE * slopes @ slopes / 2 - counts @ evidence

    assert loss(_slopes(np.exp(logs), flat, features, counts)) < optimize.minimize(loss, np.zeros(2)).fun + 1e-3
