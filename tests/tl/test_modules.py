from itertools import combinations

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from handmade import fitted, random_groups
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

import plnetworks as pl
from plnetworks._model.analysis.modules import markov_clusters
from plnetworks._store.fit import KEY


def cliques():
    """Genes 0-3 and 4-8 are cliques with a weak link, 9 opposes 0, and 10-11 are a pair."""
    edges = {pair: (0.2, 1.0) for members in (range(4), range(4, 9)) for pair in combinations(members, 2)}
    return fitted([edges | {(3, 4): (0.05, 1.0), (0, 9): (-0.4, 1.0), (10, 11): (0.25, 0.6)}], genes=60)


def members(adata, **options):
    table = pl.get.modules(pl.tl.modules(adata, copy=True, **options))
    return {name: sorted(int(gene[4:]) for gene in genes) for name, genes in table.groupby("source")["target"]}


def test_modules_are_the_cliques_largest_first_without_opposed_genes():
    assert members(cliques()) == {"module_1": [4, 5, 6, 7, 8], "module_2": [0, 1, 2, 3]}


def test_options_have_an_effect():
    assert members(cliques(), min_genes=2)["module_3"] == [10, 11]
    assert "module_3" not in members(cliques(), min_genes=2, min_probability=0.7)
    assert members(cliques(), resolution=0.001) == {"module_1": list(range(9))}


@pytest.mark.parametrize("seed", range(4))
def test_the_order_of_genes_does_not_matter(seed):
    edges = {pair: (value / 2, sure) for pair, (value, sure) in random_groups(seed, 1, 25, 0.25)[0].items()}
    mirrored = {(24 - j, 24 - i): value for (i, j), value in edges.items()}
    names = [f"gene{24 - j}" for j in range(25)]
    assert members(fitted([edges], genes=25)) == members(fitted([mirrored], genes=names))


@given(st.integers(0, 1000))
def test_markov_clusters_are_those_of_the_textbook_iteration(seed):
    points = np.random.default_rng(seed).random((25, 2))
    weights = (0.3 - np.linalg.norm(points[:, None] - points, axis=2)).clip(0)
    walk = weights / weights.sum(1, keepdims=True)
    for _ in range(40):
        walk = (walk @ walk) ** 2
        walk /= walk.sum(1, keepdims=True)
    found, expected = markov_clusters(weights.astype(np.float32), 2), connected_components(walk > 0.01)[1]
    np.testing.assert_array_equal(found[:, None] == found, expected[:, None] == expected)


def programmes(seed, overlap, n_cells=6000):
    """A fit with the correlations of a sample: 80 loose genes, then tight sets of 8 and 4, then 28 independent ones.

    The tight sets' factors are correlated with the loose one's by `overlap`.
    """
    rng, sizes = np.random.default_rng(seed), [80, 8, 4, 28]
    factors = rng.normal(size=(n_cells, 4))
    factors[:, 1:] = overlap * factors[:, :1] + np.sqrt(1 - overlap**2) * factors[:, 1:]
    loadings = np.repeat([0.42, 0.7, 0.75, 0], sizes) * rng.uniform(0.85, 1.15, 120)
    values = factors.repeat(sizes, axis=1) * loadings + np.sqrt(1 - loadings**2) * rng.normal(size=(n_cells, 120))
    precision = np.linalg.inv(np.cov(values.T))
    partial = -precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    adata = fitted([{pair: (partial[pair], 0.1) for pair in combinations(range(120), 2)}], genes=121)
    adata.uns[KEY]["groups"]["cells"] = n_cells
    return adata


@pytest.mark.parametrize(("seed", "overlap"), [(0, 0), (1, 0.3), (2, 0.55)])
def test_small_tight_programmes_are_found_whole_beside_a_large_loose_one(seed, overlap):
    expected = [list(range(80)), list(range(80, 88)), list(range(88, 92))]
    assert list(members(programmes(seed, overlap)).values()) == expected


@pytest.mark.parametrize("seed", range(3))
def test_the_noise_of_a_dense_fit_makes_no_module(seed):
    rng = np.random.default_rng(seed)
    adata = fitted([{pair: (rng.normal(0, 0.025), 0.05) for pair in combinations(range(100), 2)}], genes=100)
    adata.uns[KEY]["groups"]["cells"] = 100_000
    with pytest.warns(UserWarning, match="no module"):
        assert members(adata) == {}


def test_a_gene_between_two_modules_is_not_firm_and_is_left_out():
    edges = {pair: (0.2, 1.0) for genes in (range(4), range(4, 8)) for pair in combinations(genes, 2)}
    adata = fitted([edges | {(0, 8): (0.21, 1.0), (4, 8): (0.2, 1.0)}], genes=10)
    assert members(adata) == {"module_1": [0, 1, 2, 3], "module_2": [4, 5, 6, 7]}
    firmness = pl.get.modules(pl.tl.modules(adata, min_firmness=0, copy=True)).set_index("target")["firmness"]
    assert 0 < firmness["gene8"] < 0.15
    assert firmness.drop("gene8").min() > 0.5


def test_a_gene_between_two_modules_stays_with_the_gene_that_it_is_paired_with():
    edges = {pair: (0.15, 1.0) for genes in (range(5), range(5, 10)) for pair in combinations(genes, 2)}
    adata = fitted([edges | {(0, 10): (0.4, 1.0)} | {(j, 10): (0.05, 1.0) for j in range(5, 10)}], genes=12)
    table = pl.get.modules(pl.tl.modules(adata, min_firmness=0.6, copy=True)).set_index("target")
    assert table.at["gene10", "firmness"] < 0.6
    assert table.at["gene10", "source"] == table.at["gene0", "source"]


def test_many_weak_links_make_a_module_without_a_probable_edge_and_faint_ones_do_not():
    def block(genes, value):
        return dict.fromkeys(combinations(genes, 2), (value, 0.2))

    assert members(fitted([block(range(20), 0.045) | block(range(20, 40), 0.02)] * 4, genes=41)) == {
        "module_1": list(range(20))
    }


def test_scanpy_scores_a_module():
    fit = cliques()
    pl.tl.modules(fit)
    values = np.random.default_rng(0).normal(size=(100, 60))
    values[:50, 4:9] += 3
    values[50:, 4:9] -= 3
    adata = ad.AnnData(values, var=pd.DataFrame(index=fit.var_names))
    sc.tl.score_genes(adata, pl.get.modules(fit).query("source == 'module_1'")["target"], n_bins=2)
    assert adata.obs["score"][:50].min() > adata.obs["score"][50:].max()


def test_an_empty_network_warns_and_has_no_modules():
    adata = fitted([{}])
    with pytest.warns(UserWarning, match="no module of 3 genes"):
        pl.tl.modules(adata)
    assert pl.get.modules(adata).empty


@pytest.mark.parametrize("options", [{"resolution": 0}, {"min_genes": 1}, {"min_firmness": 2}, {"min_probability": 2}])
def test_options_out_of_range_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        pl.tl.modules(cliques(), **options)


@pytest.mark.parametrize("options", [{"tol": 0.02}, {}], ids=["rough", "default"])
def test_the_class_ii_genes_of_three_donors_monocytes_are_one_small_module(shared_data, options):
    adata, known = ad.read_h5ad(shared_data / "kang2018_ctrl_8donors.h5ad"), ["CD74", "HLA-DRA", "HLA-DRB1"]
    cells = (adata.obs["cell_type"] == "CD14+ Monocytes") & adata.obs["donor"].isin(["101", "107", "1488"])
    adata = adata[cells].copy()
    genes = list(dict.fromkeys([*known, *adata.var_names[adata.X.getnnz(axis=0).argsort()[::-1]]]))[:150]
    pl.tl.simultaneous_networks(adata, "donor", mask_var=genes, progress=False, **options)
    module = pl.get.modules(pl.tl.modules(adata, copy=True)).set_index("target")["source"]
    assert module[known].nunique() == 1
    assert (module == module["CD74"]).sum() <= 30
