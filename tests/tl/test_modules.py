from itertools import combinations

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from handmade import fitted, random_groups
from hypothesis import given
from hypothesis import strategies as st

import plnetworks as pl


def cliques():
    """Genes 0-3 and 4-8 are cliques with a weak link, 9 opposes 0, and 10-11 are a pair."""
    edges = {pair: (0.2, 1.0) for members in (range(4), range(4, 9)) for pair in combinations(members, 2)}
    return fitted([edges | {(3, 4): (0.05, 1.0), (0, 9): (-0.4, 1.0), (10, 11): (0.3, 0.6)}], genes=60)


def members(adata, **options):
    table = pl.get.modules(pl.tl.modules(adata, copy=True, **options))
    return {name: sorted(int(gene[4:]) for gene in genes) for name, genes in table.groupby("source")["target"]}


def test_modules_are_the_cliques_largest_first_without_opposed_genes():
    assert members(cliques()) == {"module_1": [4, 5, 6, 7, 8], "module_2": [0, 1, 2, 3]}


def test_options_have_an_effect():
    assert members(cliques(), min_genes=2)["module_3"] == [10, 11]
    assert "module_3" not in members(cliques(), min_genes=2, min_probability=0.7)
    assert members(cliques(), resolution=0.001) == {"module_1": list(range(9))}


@given(st.integers(0, 1000))
def test_the_order_of_genes_does_not_matter(seed):
    [edges] = random_groups(seed, 1, 25, 0.25)
    mirrored = {(24 - j, 24 - i): value for (i, j), value in edges.items()}
    assert members(fitted([edges], genes=25)) == members(fitted([mirrored], genes=[f"gene{24 - j}" for j in range(25)]))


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


@pytest.mark.parametrize("options", [{"resolution": 0}, {"min_genes": 1}, {"min_probability": 2}])
def test_options_out_of_range_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        pl.tl.modules(cliques(), **options)
