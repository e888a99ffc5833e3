"""The default on real cells, where nobody knows the truth."""

import anndata as ad
import numpy as np
import pytest
from fitting import chosen, pairs, precisions

import plnetworks as pl

TOP = 100


@pytest.fixture(scope="module")
def monocytes(shared_data):
    adata = ad.read_h5ad(shared_data / "kang2018_ctrl_8donors.h5ad")
    adata = adata[adata.obs["cell_type"] == "CD14+ Monocytes"].copy()
    pl.pp.select_genes(adata)
    return adata


def test_a_fit_converges_and_known_pairs_are_among_its_strongest(monocytes):
    result = pl.tl.simultaneous_networks(monocytes, "donor", progress=False, copy=True)
    assert chosen(result) == "consensus"
    graph = pl.get.graph(result)
    strongest = sorted(graph.edges, key=lambda pair: -graph.edges[pair]["partial_correlation"])[:30]
    for pair in [{"S100A8", "S100A9"}, {"CD74", "HLA-DRA"}, {"HLA-DRA", "HLA-DRB1"}]:
        assert pair in map(set, strongest)


def partial(precision):
    root = np.sqrt(precision.diagonal(0, -2, -1))
    return pairs(-precision / root[..., None] / root[..., None, :])


def ours(adata):
    result = pl.tl.simultaneous_networks(adata, "donor", progress=False, copy=True)
    summary = pl.get.summary(result)
    return np.average(partial(precisions(result, summary.index)), axis=0, weights=summary["cells"])


def ridge(adata):
    """Partial correlations from the log-normalised counts' correlation within donors, plus a ridge."""
    counts = adata.to_df()
    logs = np.log1p(counts.div(counts.sum(axis=1), axis=0) * 1e4).loc[:, adata.var["network_gene"]]
    logs -= logs.groupby(adata.obs["donor"], observed=True).transform("mean")
    return partial(np.linalg.inv(np.corrcoef(logs.T) + 0.3 * np.eye(logs.shape[1])))


def recurring(first, second):
    both = np.intersect1d(*(np.argsort(-abs(half))[:TOP] for half in (first, second)))
    return np.sum(first[both] * second[both] > 0)


def test_the_strongest_edges_recur_in_two_halves_more_than_those_of_a_ridge(monocytes):
    side = np.random.default_rng(0).random(monocytes.n_obs) < 0.5
    halves = monocytes[side].copy(), monocytes[~side].copy()
    assert recurring(*map(ours, halves)) > recurring(*map(ridge, halves)) > TOP / 4
