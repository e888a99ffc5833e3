"""Genes that grow faster or slower than the cell's size."""

import numpy as np
import pytest
from fitting import chosen, fitted, from_networks, from_rates, network

import plnetworks as pl

SLOPES = np.linspace(-0.6, 0.6, 30)


def sloped(level=1.0, groups=4, cells=500):
    """Independent genes. The groups differ in their mean size."""
    rng = np.random.default_rng(0)
    within = rng.normal(0, 0.6, (groups, cells))
    within -= within.mean(1, keepdims=True)
    size = (within + np.linspace(-0.5, 0.5, groups)[:, None]).reshape(-1, 1)
    latent = level + size + within.reshape(-1, 1) * SLOPES + rng.normal(0, 0.5, (len(size), len(SLOPES)))
    return from_rates(latent, groups, np.exp(size.ravel()))


@pytest.mark.filterwarnings("ignore:.*no counts:UserWarning")
@pytest.mark.parametrize(("level", "error"), [(-1.0, 0.25), (1.0, 0.1), (4.0, 0.06)])
def test_slopes_and_intercepts_are_recovered_and_make_no_edges(level, error):
    """The errors are about three standard errors of a slope that is fitted beside the squared log size."""
    result = fitted(sloped(level))
    np.testing.assert_allclose(pl.get.size_slopes(result), SLOPES, atol=error)
    assert np.polyfit(SLOPES, pl.get.size_slopes(result), 1)[0] == pytest.approx(1, abs=0.07)
    np.testing.assert_allclose(pl.get.coefficients(result, "g3")["Intercept"], level, atol=2 * error)
    assert len(pl.get.edges(result)) <= 4


@pytest.mark.parametrize("prior", ["joint", "separate"])
def test_the_published_priors_have_none(prior):
    assert pl.get.size_slopes(fitted(sloped(cells=100), prior=prior, v0=0.05)).tolist() == [0] * 30


def test_there_are_none_without_sizes():
    np.testing.assert_allclose(pl.get.size_slopes(fitted(sloped(cells=100), size_factors=None)), 0, atol=1e-9)


def test_a_covariate_that_goes_with_the_size_keeps_its_own_effect():
    adata, rng = sloped(2.0), np.random.default_rng(1)
    adata.obs["dose"] = np.log(adata.obs["size_factor"]) + rng.normal(5, 0.6, adata.n_obs)
    result = fitted(adata, covariates="dose")
    np.testing.assert_allclose(pl.get.size_slopes(result), SLOPES, atol=0.12)
    np.testing.assert_allclose(pl.get.coefficients(result, "g0")["dose"], 0, atol=0.17)


def test_the_default_keeps_them_where_it_takes_the_joint_prior():
    rng, genes = np.random.default_rng(0), len(SLOPES)
    networks = [network(genes, {(j, j + 1): 0.4 * (-1) ** k for j in range(0, genes, 2)}) for k in range(6)]
    size = rng.normal(0, 0.5, 6 * 300)
    adata = from_networks(networks, 300, level=1.5 + np.outer(size, 1 + SLOPES))
    adata.obs["size_factor"] = np.exp(size)
    result = fitted(adata)
    edges = pl.get.edges(result)
    true = adata.var_names.get_indexer(edges["source"]) // 2 == adata.var_names.get_indexer(edges["target"]) // 2
    assert chosen(result) == "joint"
    np.testing.assert_allclose(pl.get.size_slopes(result), SLOPES, atol=0.15)
    assert true.sum() >= 85
    assert (~true).sum() <= 6
