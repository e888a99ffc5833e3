"""The plots at their defaults, on real networks."""

import anndata as ad
import pytest
import scanpy as sc
from drawn import words
from matplotlib import rc_context

import plnetworks as pl

CLASS_II = ["CD74", "HLA-DRA", "HLA-DRB1"]


@pytest.fixture(scope="module")
def monocytes(shared_data):
    adata = ad.read_h5ad(shared_data / "kang2018_ctrl_8donors.h5ad")
    adata = adata[
        (adata.obs["cell_type"] == "CD14+ Monocytes") & adata.obs["donor"].isin(["101", "107", "1488"])
    ].copy()
    known = [*CLASS_II, "S100A8", "S100A9"]
    detected = adata.var_names[adata.X.getnnz(axis=0).argsort()[::-1]]
    genes = list(dict.fromkeys([*known, *detected]))[:150]
    pl.tl.simultaneous_networks(adata, "donor", mask_var=genes, prior="consensus", tol=0.02, progress=False)
    pl.tl.modules(adata)
    return adata


@pytest.mark.parametrize("plot", [pl.pl.matrix, pl.pl.edge_frequency, pl.pl.convergence, pl.pl.modules, pl.pl.groups])
def test_labels_are_clear_under_the_settings_of_scanpy(monocytes, plot):
    with rc_context():
        sc.plotting.set_rcParams_scanpy()
        assert len(words(plot(monocytes))) > 8


def test_the_network_names_nearly_every_gene(monocytes):
    ax = pl.pl.network(monocytes, color="module")
    named = set(words(ax)) & set(monocytes.var_names)
    assert len(named) >= 0.95 * len(ax.texts)
    assert {*CLASS_II, "S100A8", "S100A9"} <= named
