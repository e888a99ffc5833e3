import numpy as np
import pytest
from fitting import random_precision

from plnetworks._model import tuning
from plnetworks._model.spike_slab.latent_size import less_size, with_size


def test_a_latent_size_matches_the_conditioning_of_a_joint_normal():
    rng, seen = np.random.default_rng(0), np.array([np.ones(9), np.arange(9) > 1, np.zeros(9)])
    precision, observed = np.array([random_precision(rng, 9) for _ in range(6)]).reshape(2, 3, 9, 9)
    (total, change), genes = with_size(precision, seen), less_size(observed, precision, seen)
    for k, own in enumerate(np.linalg.inv(precision)):
        sums = own + tuning.SIZE_SD**2 * np.outer(seen[k], seen[k])
        gain = own @ np.linalg.inv(sums)
        np.testing.assert_allclose(total[k], np.linalg.inv(sums), atol=1e-10)
        assert change[k] == pytest.approx(np.linalg.slogdet(gain)[1], abs=1e-10)
        np.testing.assert_allclose(genes[k], gain @ observed[k] @ gain.T + own - gain @ own, atol=1e-10)
