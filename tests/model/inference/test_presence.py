"""The probability that a pool has an edge."""

import numpy as np
import pytest
from scipy import special, stats

from plnetworks._model import tuning
from plnetworks._model.core.pairs import Pairs
from plnetworks._model.core.summaries import PairEstimates
from plnetworks._model.inference.presence import learn_share, presence


def test_noise_makes_no_edges_where_only_the_strongest_pairs_are_given():
    every, rng = Pairs.every(600), np.random.default_rng(0)
    z = rng.normal(0, 1, len(every)).astype(np.float32)
    z[:20] = 8
    given = abs(z) > 2
    estimates = PairEstimates(0.1 * z[given], np.full(given.sum(), 0.01, np.float32))
    probability = presence(every[given], estimates, np.sign(z[given]), np.zeros(given.sum()))
    assert probability[:20].min() > 0.9
    assert (probability[20:] > 0.5).sum() < 5


@pytest.mark.parametrize(("true", "error"), [(0.7, 0.1), (0.9, 0.01), (1, 0.3)])
def test_the_share_of_groups_that_have_an_edge_is_low_in_its_plain_posterior(true, error):
    rng, shape, shares = np.random.default_rng(0), (8, 200), np.arange(0.5125, 1, 0.025)[:, None, None]
    values, present = 0.2 * (rng.random(shape) < true) + rng.normal(0, error, shape), rng.random(200)
    others = PairEstimates(np.full(200, 0.2 * true), np.full(200, 1e-4))
    has = stats.norm.pdf(values, 0.2 * true / shares, np.sqrt(error**2 + 1e-4 / shares**2))
    weights = special.softmax(np.log(shares * has + (1 - shares) * stats.norm.pdf(values, 0, error)).sum(1) @ present)
    mean = weights @ shares.ravel()
    expected = mean - tuning.CLEAR_Z * np.sqrt(weights @ (shares.ravel() - mean) ** 2)
    assert learn_share(PairEstimates(values, np.full(shape, error**2)), others, present) == pytest.approx(
        expected, 1e-5
    )
    assert true - 0.25 < expected < true + 0.03
