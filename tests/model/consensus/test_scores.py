"""The scores' sums, and the distances of groups and of pools that are made of them."""

from contextlib import contextmanager

import numpy as np
import pytest
from fitting import cells_of, cohort_of, from_rates, independent
from programmes import correlation
from scipy import stats

from plnetworks._model.consensus.distance import deviations, likeness, panel_of, pool_sums
from plnetworks._model.consensus.scores import Readings, Sample, Scores, Sums, pooled_sums, readings_of
from plnetworks._model.core.em import Schedule
from plnetworks._model.core.estep import new_posterior
from plnetworks._model.core.margins import fit_margins
from plnetworks._parallel.cohort import by_group, holding

USUAL = correlation(0.6, 0.4, 0)


@contextmanager
def scored(adata, pools=None):
    cohort, problem = cohort_of(cells_of(adata), pools)
    with holding(cohort, new_posterior, 0.01) as posterior:
        margins = fit_margins(cohort, posterior, problem, Schedule(0.01, 50))
        with holding(cohort, Scores, posterior, margins.parameters) as scores:
            yield cohort, scores, Readings.joined(cohort.each(readings_of, scores)), problem.pools


def simulated(matrices, cells, depths=1.0):
    """Groups with these latent correlations."""
    rng = np.random.default_rng(0)
    latent = np.vstack([rng.multivariate_normal(np.zeros(len(own)), own, cells, method="cholesky") for own in matrices])
    size = np.repeat(np.resize(depths, len(matrices)), cells) * rng.lognormal(0, 0.2, len(latent))
    return from_rates(1 + 0.6 * latent + np.log(size)[:, None], len(matrices), size)


def distances(adata):
    with scored(adata) as (cohort, scores, readings, pools):
        panel = panel_of(readings)
        sums = [cohort.total(pool_sums, scores, pools, panel)[0]]
        return np.transpose(by_group(cohort, deviations, scores, pools, panel, sums, True))


@pytest.mark.parametrize("depths", [1.0, (0.3, 1, 3)], ids=["equal depths", "unequal depths"])
def test_groups_of_one_network_lie_at_no_distance_and_few_seem_to(depths):
    distance, error = distances(simulated([USUAL] * 150, 200, depths))
    z = distance / error
    assert abs(z.mean()) < 0.25
    assert abs(z.reshape(-1, 3).mean(0)).max() < 0.45
    assert 0.75 < z.std() < 1.2
    assert np.mean(z > stats.norm.isf(0.05)) < 0.09


def test_the_distance_is_the_mean_square_difference_of_the_latent_correlations():
    odd = correlation(0, 0.4, 0.5)
    distance, _ = distances(simulated([odd, USUAL, USUAL], 3000))
    expected = np.square(odd - USUAL).sum() / (18 * 17)
    np.testing.assert_allclose(distance, [expected, expected / 4, expected / 4], rtol=0.2)


def test_twins_are_alike_and_an_unrelated_pool_is_not():
    order = np.arange(18).reshape(3, 6).T.ravel()
    signs = np.resize([1, -1], 18)
    unrelated = USUAL[np.ix_(order, order)] * np.outer(signs, signs)
    with scored(simulated([USUAL, USUAL, unrelated], 1000), [0, 1, 2]) as (cohort, scores, readings, pools):
        sums = cohort.total(pool_sums, scores, pools, panel_of(readings))
    alike = likeness([sums[pool] for pool in range(3)], readings.freedom)
    np.testing.assert_allclose(alike.diagonal(), 1)
    assert np.linalg.eigvalsh(alike).min() > 0
    assert alike[0, 1] ** 2 > 0.5
    assert max(alike[2, :2] ** 2) < 0.01


def test_a_pools_sums_less_one_groups_give_the_weighted_correlations_of_the_others():
    kept = np.random.default_rng(0).random((4, 6))
    with scored(independent(50, 6, 4)) as (cohort, held, readings, pools):
        [scores], total = cohort.each(lambda shard: shard[held]), cohort.total(pooled_sums, held, pools, kept)[0]
    found = total.sample(Sums.of(scores, 1, scores.values[1].T @ scores.values[1], kept[1]))
    others = np.vstack([scores.values[k] * kept[k] * readings.reliability[k] ** 0.5 for k in (0, 2, 3)])
    np.testing.assert_allclose(found.correlations, np.corrcoef(others.T), atol=1e-5)


@pytest.mark.parametrize(("cells", "genes"), [(1000, 50), (300, 300), (150, 500)])
def test_the_ridge_estimates_of_independent_genes_have_the_stated_noise(cells, genes):
    values = np.random.default_rng(0).normal(size=(genes, cells))
    sample = Sample(np.corrcoef(values).astype(np.float32), np.ones(genes), np.full(genes, cells))
    noise = sample.noise(precision := sample.precision())
    assert (precision / np.outer(noise, noise))[np.triu_indices(genes, 1)].std() == pytest.approx(1, abs=0.06)
