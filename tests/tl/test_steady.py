"""What is called sure does not hang on the stopping point or the order, and is not called on too little."""

from functools import cache

import numpy as np
import pytest
from fitting import PRIORS, fitted, from_networks, from_rates, network, pairs, probabilities, small
from programmes import correlation

import plnetworks as pl

SURE = 0.9


def programmes(groups, cells, level):
    """Three programmes of ten genes, among 40, in cells of unequal size."""
    rng, n = np.random.default_rng(0), groups * cells
    loadings, size = np.repeat(np.eye(4)[:3], 10, axis=1) * rng.uniform(0.3, 0.9, 40), rng.normal(0, 0.4, n)
    latent = rng.normal(level, 0.7, 40) + rng.normal(size=(n, 3)) @ loadings + rng.normal(0, 0.4, (n, 40))
    return from_rates(latent + size[:, None], groups, np.exp(size))


COHORTS = {
    "a sparse network": lambda: small(n_groups=4, n_cells=[100, 200, 300, 400], n_genes=30),
    "programmes": lambda: programmes(4, 250, 0.5),
    "many small shallow groups": lambda: programmes(20, 40, -0.5),
}


@cache
def default(cohort):
    found = probabilities(fitted(COHORTS[cohort]()))
    assert (pairs(found) >= SURE).sum() >= 10
    return found


@pytest.mark.filterwarnings("ignore:.*(Isolated|no counts):UserWarning")
@pytest.mark.parametrize("cohort", COHORTS)
def test_a_hundredth_of_the_tolerance_gives_the_same_probabilities(cohort):
    tol = pl.tl.simultaneous_networks.__kwdefaults__["tol"] / 100
    moved = abs(probabilities(fitted(COHORTS[cohort](), tol=tol)) - default(cohort))
    assert moved.max() < 0.05
    assert moved[default(cohort) >= SURE].max() < 0.02


@pytest.mark.filterwarnings("ignore:.*(Isolated|no counts):UserWarning")
@pytest.mark.parametrize("cohort", COHORTS)
def test_so_does_another_order_of_the_cells_genes_and_groups(cohort):
    adata, rng = COHORTS[cohort](), np.random.default_rng(0)
    genes, groups = rng.permutation(adata.n_vars), rng.permutation(len(default(cohort)))
    adata = adata[rng.permutation(adata.n_obs), genes].copy()
    adata.obs["group"] = adata.obs["group"].cat.reorder_categories(adata.obs["group"].cat.categories[groups])
    np.testing.assert_allclose(probabilities(fitted(adata)), default(cohort)[np.ix_(groups, genes, genes)], atol=0.005)


STRONG = {(j, j + 1): 0.45 for j in range(0, 12, 2)}


@pytest.mark.parametrize("prior", PRIORS)
def test_a_fit_that_has_not_converged_says_so_and_has_no_sure_edge(prior):
    adata, options = from_networks([network(12, STRONG)] * 3, 300), {"prior": prior}
    options |= {"v0": 0.03} if prior in ("joint", "separate") else {}
    with pytest.warns(UserWarning, match="did not converge"):
        result = fitted(adata, max_iter=2, **options)
    assert not pl.get.summary(result)["converged"].any()
    assert 0.5 < probabilities(result).max() < SURE < probabilities(fitted(adata, **options))[:, 0, 1].min()


@pytest.mark.parametrize("prior", PRIORS)
def test_a_gene_with_five_counts_or_fewer_has_no_sure_edge_though_that_is_its_usual_rate(prior):
    adata = from_networks([network(12, STRONG)] * 4, 1500, np.r_[-1.5, np.full(11, 1.5)])
    adata = adata[np.r_[:12, 1500:1520, 3000:6000]].copy()
    adata.X[:32, 0] = 0
    adata.X[np.argsort(-adata.X[:12, 1])[:2], 0] = adata.X[12 + np.argsort(-adata.X[12:32, 1])[:5], 0] = 1
    options = {"v0": 0.01} if prior in ("joint", "separate") else {}
    found = probabilities(fitted(adata, prior=prior, min_cells=10, **options))
    assert found[:2, 0].max() < SURE < found[2:, 0, 1].min()


@pytest.mark.parametrize(("size", "cells", "level"), [(0.45, 300, 1.5), (0.6, 1000, 2.5), (0.6, 1000, 0)])
def test_strong_edges_in_chains_make_no_sure_edge_between_second_neighbours(size, cells, level):
    precision = network(24, {(j, j + 1): size for j in range(18) if j % 3 < 2})
    found, true = pairs(probabilities(fitted(from_networks([precision] * 4, cells, level)))), pairs(precision) != 0
    assert found[:, ~true].max() < SURE < found[:, true].min()


@pytest.mark.parametrize("left", [0, 0.02], ids=["no counts", "ambient counts"])
@pytest.mark.filterwarnings("ignore:.*(Isolated|no counts):UserWarning")
def test_a_gene_that_is_switched_off_is_not_rewired_and_keeps_its_edges_where_it_is_on(left):
    rng = np.random.default_rng(0)
    adata = from_networks([np.linalg.inv(0.5 * correlation(0.6, 0.6, 0))] * 6, 300)
    adata.X[:900, 0] = rng.poisson(left * adata.X[:, 0].mean(), 900)
    result = fitted(adata)
    assert pl.get.rewiring(result)["probability"].max() < 0.5
    assert probabilities(result)[:3, 0].max() < 0.5
    alone = probabilities(fitted(adata[900:].copy()))[:, 0, 1:6]
    assert np.median(alone) > SURE
    np.testing.assert_allclose(probabilities(result)[3:, 0, 1:6], alone, atol=0.2)
