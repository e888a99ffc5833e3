import numpy as np
import pytest
from fitting import fitted, from_rates, random_precision

import plnetworks as pl
from plnetworks._model import tuning
from plnetworks._model.spike_slab.joint import Joint
from plnetworks._model.spike_slab.latent_size import less_size, with_size


def test_a_latent_size_matches_the_conditioning_of_a_joint_normal():
    rng, seen = np.random.default_rng(0), np.array([np.ones(9), np.arange(9) > 1, np.zeros(9)])
    precision, observed = np.array([random_precision(rng, 9) for _ in range(6)]).reshape(2, 3, 9, 9)
    (total, change), (genes, square) = with_size(precision, seen), less_size(observed, precision, seen)
    for k, own in enumerate(np.linalg.inv(precision)):
        sums = own + tuning.SIZE_SD**2 * np.outer(seen[k], seen[k])
        gain = own @ np.linalg.inv(sums)
        np.testing.assert_allclose(total[k], np.linalg.inv(sums), atol=1e-10)
        assert change[k] == pytest.approx(np.linalg.slogdet(gain)[1], abs=1e-10)
        np.testing.assert_allclose(genes[k], gain @ observed[k] @ gain.T + own - gain @ own, atol=1e-10)
        weights = tuning.SIZE_SD**2 * np.linalg.solve(sums, seen[k])
        left = tuning.SIZE_SD**2 * (1 - weights @ seen[k])
        assert square[k] == pytest.approx((weights @ observed[k] @ weights + left) * seen[k].any())


@pytest.mark.filterwarnings("ignore:No edges were found")
@pytest.mark.parametrize("seed", [0, 1])
def test_a_tight_fit_converges_where_the_size_is_most_of_a_genes_variance(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    logs = 0.6 * rng.normal(size=(800, 1)) + 0.2 * rng.normal(size=(800, 22)) + rng.normal(size=22) - 1
    adata = from_rates(logs, 2, seed=seed)
    adata = adata[adata.X.any(1)].copy()
    monkeypatch.setattr(Joint, "fit", lambda prior, job: prior.fit_completed(job, np.zeros(22)))
    assert pl.get.summary(fitted(adata, prior="joint", v0=0.02, tol=1e-5, max_iter=200))["converged"].all()
