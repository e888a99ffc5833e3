"""What the consensus prior does among many genes, shown on few by moving the limits."""

import numpy as np
import pytest
from cluster_tasks import loopback_client
from fitting import fitted, from_rates, independent, pairs, precisions, probabilities, small
from programmes import correlation

import plnetworks as pl
from plnetworks._model import tuning
from plnetworks._model.consensus import coupling
from plnetworks._model.consensus.scores import Sample


@pytest.fixture
def few_pairs(monkeypatch):
    monkeypatch.setattr("plnetworks._model.consensus.centres.budget", lambda genes: 4 * genes)


@pytest.fixture(scope="module")
def adata():
    return small(n_groups=4, n_cells=600, n_genes=60, depth=2)


@pytest.mark.usefixtures("few_pairs")
def test_sparse_matrices_give_the_fit_that_dense_ones_give(adata, monkeypatch):
    whole = fitted(adata, prior="consensus", tol=1e-5)
    monkeypatch.setattr(tuning, "SPARSE_GENES", 0)
    monkeypatch.setattr(tuning, "CURVATURE_CELLS", 300)
    found = fitted(adata, prior="consensus", tol=1e-5)
    assert pl.get.summary(found)["converged"].all()
    np.testing.assert_allclose(precisions(found), precisions(whole), rtol=0.005, atol=0.001)  # as rounding allows
    np.testing.assert_allclose(probabilities(found), probabilities(whole), atol=0.005)
    np.testing.assert_allclose(pl.get.summary(found)["elbo"], pl.get.summary(whole)["elbo"], atol=0.2)


@pytest.mark.usefixtures("few_pairs")
def test_they_give_the_same_on_two_threads_and_on_a_cluster(adata, monkeypatch):
    monkeypatch.setattr(tuning, "SPARSE_GENES", 0)
    one, two = (precisions(fitted(adata, prior="consensus", n_jobs=n)) for n in (1, 2))
    np.testing.assert_array_equal(one, two)
    with loopback_client(2, processes=False) as client:
        found = precisions(fitted(adata, prior="consensus", client=client, n_jobs=None))
    np.testing.assert_allclose(found, one, rtol=0.05, atol=0.05)


def test_many_cells_need_fewer_free_pairs_than_the_budget(monkeypatch):
    monkeypatch.setattr(tuning, "FREE_PAIRS", 20)
    monkeypatch.setattr(tuning, "PAIRS_A_GENE", 5)
    few, many = (fitted(independent(cells, 30, 2), prior="consensus") for cells in (300, 15_000))
    assert [np.count_nonzero(pairs(precisions(own))[0]) for own in (few, many)] == [170, 20]


def test_later_comparisons_of_the_linked_genes_alone_still_keep_a_programme_that_few_groups_have(monkeypatch):
    def rewired():
        table = pl.get.rewiring(fitted(adata, prior="consensus"))
        return table.pivot(index="group", columns="gene", values="coupling")[adata.var_names].to_numpy()

    rng, matrices = np.random.default_rng(0), [correlation(0.6, 0.5 * (k < 3), 0, 0, 0, 0) for k in range(8)]
    adata = from_rates(1 + 0.7 * np.vstack([rng.multivariate_normal(np.zeros(36), own, 300) for own in matrices]), 8)
    every = rewired()
    monkeypatch.setattr(tuning, "COUPLING_GENES", 16)
    found = rewired()
    assert found[3:, 6:12].max() < 0.2 < 0.7 < found[:3, 6:12].min()
    np.testing.assert_allclose(found[:, :12], every[:, :12], atol=0.15)


@pytest.mark.parametrize("genes", [300, 3000])
def test_noise_makes_no_more_novel_programmes_among_more_genes(genes):
    rng, signal = np.random.default_rng(0), np.full(genes, 0.5, np.float32)
    values, others = (rng.standard_normal((cells, genes), np.float32) for cells in (300, 1500))
    found = coupling._novel(
        values, values.T @ values, 300, signal, Sample(others.T @ others / 1500, signal**2, np.full(genes, 1500))
    )
    assert found.programme.mean() < 0.002
    assert len(found.pairs) < 20
