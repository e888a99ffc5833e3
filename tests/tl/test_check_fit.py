import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from inputs import write

import plnetworks as pl


def simulated():
    adata = pl.datasets.simulate(n_groups=2, n_cells=150, n_genes=20)
    return ad.AnnData(adata.to_df().to_numpy(float), obs=adata.obs, var=adata.var)


def fit(adata, **options):
    pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", progress=False, **options)
    return adata


FAULTS = {
    "scaled by a million": lambda x, rng: x * 1e6,
    "reads without UMIs": lambda x, rng: np.rint(rng.gamma(2 * x, 15)),
    "zeros added": lambda x, rng: rng.poisson(40 * (x + 1)) * (rng.random(x.shape) < 0.6),
    "zeros added to wide counts": lambda x, rng: (
        rng.poisson(rng.lognormal(0, 3, x.shape)) * (rng.random(x.shape) < 0.5)
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_fit_warns_of_counts_that_it_does_not_explain(fault):
    adata = simulated()
    adata.X = FAULTS[fault](adata.X, np.random.default_rng(0)).astype(float)
    adata = adata[adata.X.any(axis=1)].copy()
    with pytest.warns(UserWarning, match=r"does not explain the counts.*tl.check_fit and pl.check_fit"):
        fit(adata, prior="consensus")
    pl.tl.check_fit(adata, progress=False)
    assert not pl.get.check_fit(adata, per="group")["fits"].any()
    assert pl.pl.check_fit(adata).get_title().startswith("the model is off in 2 of 2 groups")
    plt.close("all")


@pytest.fixture(scope="module")
def checked():
    adata = simulated()
    adata.X[adata.obs["group"] == "g1", 3] = 0
    adata.var["symbol"] = [f"${j}_" for j in range(20)]
    fit(adata, prior="consensus")
    return pl.tl.check_fit(adata, progress=False, copy=True)


def test_the_table_holds_what_was_seen(checked):
    table = pl.get.check_fit(checked).set_index(["group", "gene"])
    zeros = (checked.to_df() == 0).groupby(checked.obs["group"], observed=True).mean()
    zeros.loc["g1", "gene3"] = np.nan
    np.testing.assert_allclose(table["zeros"], zeros.to_numpy().ravel(), rtol=1e-6)
    assert (table["zeros"] - table["expected_zeros"]).abs().max() < 0.1
    assert table["fits"].all()
    np.testing.assert_allclose(pl.get.check_fit(checked, per="group")["zeros"], zeros.mean(axis=1), rtol=1e-6)
    assert pl.get.check_fit(checked, "g1", gene_symbols="symbol")["gene"].tolist() == checked.var["symbol"].tolist()


def test_after_normalising_and_a_trip_through_a_file(checked, tmp_path):
    adata = ad.read_h5ad(write(checked, tmp_path / "a.h5ad"))
    pd.testing.assert_frame_equal(pl.get.check_fit(adata), pl.get.check_fit(checked))
    del adata.uns["simultaneous_networks"]["check_fit"]
    with pytest.raises(KeyError, match=r"Run tl\.check_fit first"):
        pl.get.check_fit(adata)
    adata.layers["counts"], adata.X = adata.X, np.log1p(adata.X)
    pl.tl.check_fit(adata, progress=False)
    pd.testing.assert_frame_equal(pl.get.check_fit(adata), pl.get.check_fit(checked))


@pytest.mark.parametrize(("y", "x"), [("low", "expected_low"), ("zeros", "expected_zeros"), ("spread", "zeros")])
def test_the_plot_shows_the_table(checked, y, x):
    ax = pl.pl.check_fit(checked, "g1", y=y, gene_symbols="symbol")
    ax.figure.canvas.draw()
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), pl.get.check_fit(checked, "g1")[[x, y]].dropna())
    assert ax.get_title() == "the model fits g1"
    plt.close("all")


def test_real_umi_counts_draw_no_warning():
    adata = pl.datasets.pbmc68k()
    adata = adata[adata.obs["bulk_labels"].isin(["Dendritic", "CD14+ Monocyte", "CD19+ B"])].copy()
    pl.pp.select_genes(adata, n_top_genes=40)
    pl.tl.simultaneous_networks(adata, "bulk_labels", size_factors="size_factor", prior="consensus", progress=False)
    pl.tl.check_fit(adata, progress=False)
    assert pl.get.check_fit(adata, per="group")["fits"].all()
