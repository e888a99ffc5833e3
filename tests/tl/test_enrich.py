from functools import partial
from itertools import pairwise

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import programmes
import pytest
from handmade import fitted
from scipy import stats

import plnetworks as pl

GENES = [f"gene{j}" for j in range(60)]
SETS = {
    "a": GENES[:6] + GENES[40:44],
    "b": [*GENES[7:22], "XIST"],
    "c": GENES[5::5],
    "d": GENES[50:],
    "tiny": GENES[:2],
}


@pytest.fixture
def adata():
    adata = fitted([{pair: (0.3, 1.0) for genes in (range(12), range(12, 20)) for pair in pairwise(genes)}], genes=60)
    pl.tl.modules(adata, resolution=0.1)
    return adata


def test_p_values_are_gseapys(adata, tmp_path):
    # From gseapy 1.3.1: enrich(genes, SETS, background=GENES). It adjusts over the sets that overlap, and we over all.
    expected = [
        ("module_2", "b", 8, 15, 2.515026801479842e-06),
        ("module_1", "a", 6, 10, 0.0025739351546131455),
        ("module_1", "b", 5, 15, 0.1328721954469955),
        ("module_1", "c", 2, 11, 0.705037192409804),
        ("module_2", "c", 1, 11, 0.8237417369278097),
    ]
    pl.tl.enrich(adata, SETS)
    adata.write_h5ad(tmp_path / "a.h5ad")
    table = pl.get.enrichment(ad.read_h5ad(tmp_path / "a.h5ad"))
    assert table[["query", "gene_set", "overlap", "set_genes"]].to_numpy().tolist() == [list(r[:4]) for r in expected]
    np.testing.assert_allclose(table["pval"], [row[4] for row in expected], rtol=1e-12)
    np.testing.assert_allclose(table["pval_adj"], np.minimum(table["pval"] * 4 / [1, 1, 2, 3, 2], 1))
    assert table["fold_enrichment"][0] == 4
    assert set(table["genes"][3].split(", ")) == {"gene5", "gene10"}


def test_sets_may_use_symbols(adata):
    adata.var["symbol"] = [f"S{j}" for j in range(60)]
    net = pd.DataFrame({"source": "a", "target": ["S12", "S13", "S50"], "weight": [1, -1, 1]})
    table = pl.get.enrichment(pl.tl.enrich(adata, net, gene_symbols="symbol", copy=True), gene_symbols="symbol")
    assert table[["query", "genes"]].to_numpy().tolist() == [["module_2", "S13, S12"]]
    with pytest.raises(KeyError, match="Run tl.enrich"):
        pl.get.enrichment(adata)


def test_an_enrichment_goes_with_its_modules(adata):
    pl.tl.enrich(adata, SETS)
    pl.tl.modules(adata, resolution=0.2)
    assert len(pl.get.enrichment(adata, "modules")) == 5
    pl.tl.modules(adata, min_genes=9, resolution=0.1)
    with pytest.raises(KeyError, match="again after each new fit, new modules"):
        pl.get.enrichment(adata)


def test_a_tests_genes_are_enriched_until_the_test_is_run_again():
    adata = programmes.fitted(programmes.cohort())
    test = partial(pl.tl.differential_edges, adata, "condition", measure="correlation", progress=False)
    test(), test(key_added="named")
    for key in ("named", "simultaneous_networks"):
        pl.tl.enrich(adata, programmes.SETS, of="test", key=key)
    first = pl.get.enrichment(adata).iloc[0]
    assert (first["gene_set"], first["overlap"]) == ("first", 6)
    assert first["query_genes"] == (pl.get.differential_genes(adata)["pval_adj"] <= 0.05).sum()
    test()
    assert pl.get.enrichment(adata, key="named").iloc[0].equals(first)
    with pytest.raises(KeyError, match="Run tl.enrich"):
        pl.get.enrichment(adata, "test")
    with pytest.warns(UserWarning, match="nothing to enrich. Raise fdr"):
        pl.tl.enrich(adata, programmes.SETS, of="test", fdr=0)
    assert pl.get.enrichment(adata).empty


def test_each_groups_rewired_genes_are_a_list():
    adata = programmes.cohort(cells=300, case=(0, 0.5, 0))
    adata = programmes.fitted(adata[(adata.obs["condition"] == "control") | (adata.obs["sample"] == "s1")].copy())
    pl.tl.enrich(adata, programmes.SETS, of="rewiring", min_probability=0.9)
    first = pl.get.enrichment(adata).iloc[0]
    assert (first["query"], first["gene_set"], first["overlap"]) == ("s1", "first", 6)
    assert first["pval_adj"] < 0.01


@pytest.mark.parametrize(
    "options", [{"of": "hubs"}, {"fdr": 0.1}, {"min_probability": 2, "of": "rewiring"}, {"min_genes": 0}]
)
def test_bad_options_are_refused(adata, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        pl.tl.enrich(adata, SETS, **options)


def test_the_plot_has_a_bar_for_each_set_that_is_found(adata):
    pl.tl.enrich(adata, {r"$\a_$": SETS["a"], "b": SETS["b"], "d": SETS["d"]})
    ax, table = pl.pl.enrichment(adata), pl.get.enrichment(adata)
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_yticklabels()] == [r"$\a_$", "b"]
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], -np.log10(table["pval_adj"][[1, 0]]))
    assert len(ax.get_legend().get_texts()) == 2
    assert pl.pl.enrichment(adata, n_lists=1, legend=False).get_legend() is None
    assert pl.pl.enrichment(adata, fdr=1e-9).texts[0].get_text().startswith("No gene set")
    plt.close("all")


def test_a_table_of_lists_brings_its_own_background(adata, tmp_path):
    genes = [*GENES, *(f"other{j}" for j in range(40))]
    table = pd.DataFrame({"first": np.arange(100) >= 90, "none": False}, genes)
    pl.tl.enrich(adata, {"a": genes[85:95]}, of=table)
    adata.write_h5ad(tmp_path / "a.h5ad")
    (row,) = pl.get.enrichment(ad.read_h5ad(tmp_path / "a.h5ad")).itertuples()
    assert (row.genes, row.fold_enrichment) == (", ".join(genes[90:95]), 5)
    assert row.pval == pytest.approx(stats.fisher_exact([[5, 5], [5, 85]], alternative="greater").pvalue)
    with pytest.raises(ValueError, match=">= 0.1"):
        pl.tl.enrich(adata, SETS, of=table * 0.5)
