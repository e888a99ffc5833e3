"""The probability that a pool has an edge."""

import numpy as np

from plnetworks._model.core.pairs import Pairs
from plnetworks._model.core.summaries import PairEstimates
from plnetworks._model.inference.presence import presence


def test_noise_that_is_too_wide_makes_no_edges_where_only_the_strongest_pairs_are_given():
    """As among many genes in few cells, where the fit has taken up some of the noise."""
    every, rng = Pairs.every(600), np.random.default_rng(0)
    z = rng.normal(0, 1.12, len(every)).astype(np.float32)
    z[:20] = 8
    given = abs(z) > 2
    estimates = PairEstimates(0.1 * z[given], np.full(given.sum(), 0.01, np.float32))
    probability = presence(every[given], estimates, np.sign(z[given]), np.zeros(given.sum()), 0)
    assert probability[:20].min() > 0.9
    assert (probability[20:] > 0.5).sum() < 20
