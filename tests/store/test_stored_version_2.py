"""A file of format version 2, from simulated counts. Every later release must read it: never write it again."""

from pathlib import Path

import anndata as ad
import pandas as pd
import pytest

import plnetworks as pl


@pytest.fixture(scope="module", params=[ad.read_h5ad, ad.experimental.read_lazy])
def adata(request):
    return request.param(Path(__file__).with_name("format_version_2.h5ad"))


def check(row, **expected):
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-6)


def test_the_fit(adata):
    check(pl.get.prior_choice(adata), prior="consensus", difference=0.159334, cells=480)
    check(
        pl.get.edges(adata).iloc[0],
        group="g0",
        source="gene1",
        target="gene2",
        partial_correlation=0.263726,
        z=4.370442,
        probability=0.997862,
        stability=1.0,
    )
    check(pl.get.size_slopes(adata), gene0=-0.070129, gene9=0.083298)
    check(pl.get.coefficients(adata, "g1").loc["gene0"], Intercept=1.43606)


def test_findings(adata):
    check(pl.get.hubs(adata, shared=True).iloc[0], gene="gene7", strength=0.540885)
    check(pl.get.modules(adata).iloc[0], target="gene2", weight=1.0)
    check(pl.get.check_fit(adata).iloc[3], zeros=0.158333, expected_zeros=0.088722, spread=1.117813)
    check(pl.get.differential_edges(adata).iloc[0], source="gene0", target="gene1", difference=-0.351979, pval=0.011911)
    check(pl.get.differential_genes(adata).iloc[0], gene="gene0", pval=0.090323)
    check(pl.get.differential_modules(adata, key="sets").iloc[0], module="first", genes=3, pval=0.742665)


def test_the_counts_and_the_formula_still_match_the_fit():
    adata = ad.read_h5ad(Path(__file__).with_name("format_version_2.h5ad"))
    adata.obs["group"] = adata.obs["group"].cat.rename_categories(list("ABCD"))
    again = pl.tl.check_fit(adata, progress=False, copy=True)
    pd.testing.assert_series_equal(pl.get.check_fit(again)["zeros"], pl.get.check_fit(adata)["zeros"])
