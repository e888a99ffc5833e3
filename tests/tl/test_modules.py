from itertools import combinations

import anndata as ad
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from handmade import fitted, random_groups
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.cluster import hierarchy

import plnetworks as pl
from plnetworks._model.analysis.modules import _best_cut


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
    assert members(fitted([edges], genes=25)) == members(fitted([mirrored], genes=names), rng=seed)


@given(st.integers(0, 1000), st.sampled_from([0.5, 1, 2]))
def test_no_other_cut_of_the_tree_has_a_higher_modularity(seed, resolution):
    rng = np.random.default_rng(seed)
    weights = np.triu(rng.random((9, 9)) ** 6, 1)
    weights += weights.T
    tree, graph = hierarchy.linkage(1 - weights[np.triu_indices(9, 1)], "average"), nx.from_numpy_array(weights)

    def cuts(node):
        below = [] if node.is_leaf() else [a + b for a in cuts(node.left) for b in cuts(node.right)]
        return [[node.pre_order()], *below]

    best = max(nx.community.modularity(graph, cut, resolution=resolution) for cut in cuts(hierarchy.to_tree(tree)))
    found = pd.Series(range(9)).groupby(_best_cut(tree, sparse.csr_matrix(weights), resolution)).agg(list)
    assert nx.community.modularity(graph, found, resolution=resolution) == pytest.approx(best)


def test_a_gene_between_two_modules_is_not_firm_and_is_left_out():
    edges = {pair: (0.2, 1.0) for genes in (range(4), range(4, 8)) for pair in combinations(genes, 2)}
    adata = fitted([edges | {(0, 8): (0.21, 1.0), (4, 8): (0.2, 1.0)}], genes=10)
    assert members(adata) == {"module_1": [0, 1, 2, 3], "module_2": [4, 5, 6, 7]}
    firmness = pl.get.modules(pl.tl.modules(adata, min_firmness=0, copy=True)).set_index("target")["firmness"]
    means = pl.get.correlations(adata)["gene8"].to_numpy()[:8].reshape(2, 4).mean(1)
    assert firmness["gene8"] == pytest.approx(1 - means[1] / means[0])
    assert firmness.drop("gene8").min() > 0.5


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
