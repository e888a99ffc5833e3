import numpy as np
import pytest
from fitting import network, pairs

from plnetworks._model import tuning
from plnetworks._model.consensus.own import heterogeneity
from plnetworks._model.core.summaries import PairEstimates


@pytest.mark.parametrize("share", [0, 0.2, 0.7])
def test_the_groups_variance_beyond_their_noise_is_recovered(share):
    rng, true = np.random.default_rng(0), share * tuning.MOST_HETEROGENEITY
    theta = network(200, {(j, j + 1): rng.uniform(-0.4, 0.4) for j in range(199)}) / 2
    shared, groups = -pairs(theta), []
    for noise in rng.uniform(0.03, 0.1, 20) ** 2:
        known = rng.random(len(shared)) < 0.9
        values = rng.normal(shared, np.sqrt(true * abs(shared) + noise))
        groups.append(PairEstimates(values * known, np.where(known, noise, np.inf)))
    assert heterogeneity(theta, groups) == pytest.approx(true, rel=0.1, abs=0.001)
