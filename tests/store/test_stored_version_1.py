"""A file of format version 1, from simulated counts. Every later release must read it: never write it again."""

from pathlib import Path

import anndata as ad
import matplotlib.pyplot as plt
import pytest

import plnetworks as pl

ILL = (2, "ill/5%")


@pytest.fixture(scope="module")
def adata():
    return ad.read_h5ad(Path(__file__).with_name("format_version_1.h5ad"))


def check(row, **expected):
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-6)


def test_groups(adata):
    summary = pl.get.summary(adata)
    assert summary["edges"].tolist() == [5, 5, 5, 5, 5, 4]
    check(summary.loc["2 | ill/5%"], cells=80, prior="consensus", elbo=-2495.094808, donor=2, state="ill/5%")
    check(pl.get.prior_choice(adata), prior="consensus", difference=0.063898, standard_error=0.029018, cells=96)


def test_networks(adata):
    edge = pl.get.edges(adata, ILL).iloc[0]
    check(edge, source="gene3", target="gene8", partial_correlation=0.245338, z=1.784104, probability=0.972156)
    check(pl.get.precision(adata, ILL).loc["gene0"], gene0=2.146239, gene1=0)
    check(pl.get.partial_correlations(adata, ILL).loc["gene5"], gene4=0.171872)
    check(pl.get.coefficients(adata, (1, "well")).loc["gene0"], **{"Intercept": 1.762896, "cell cycle": 0.061863})
    check(pl.get.graph(adata).edges["gene3", "gene8"], count=6, partial_correlation=0.250898, probability=0.966287)


def test_a_second_fit_with_a_path(adata):
    assert pl.get.summary(adata, key="joint")["edges"].to_dict() == {1: 2, 2: 1, 3: 2}
    check(pl.get.selection(adata, key="joint").query("selected").iloc[0], v0=0.011996, edges=11, ebic=30363.141685)
    check(pl.get.convergence(adata, key="joint").iloc[1], round=2, objective=-14698.678220, change=0.574623)


def test_findings(adata):
    check(pl.get.hubs(adata, shared=True).iloc[0], gene="gene8", degree=2, strength=0.422687, betweenness=0.027778)
    check(pl.get.modules(adata).iloc[1], source="module_1", target="gene3", weight=0.593579)
    tests = pl.get.differential_edges(adata)
    check(tests.iloc[0], source="gene0", target="gene8", difference=-0.362881, pval=0.004963, pval_adj=0.183383)
    check(pl.get.edge_estimates(adata, tests.head(1)).iloc[3], estimate=0.176374, condition="ill/5%", pair=2)


def test_it_has_no_slopes_and_stays_in_its_version(adata):
    assert pl.get.size_slopes(adata).tolist() == [0] * 10
    assert pl.tl.hubs(adata, copy=True).uns["simultaneous_networks"]["format_version"] == 1


@pytest.mark.parametrize("name", sorted(set(pl.pl.__all__) - {"along", "explore", "rewiring"}))
def test_plots(adata, name):
    adata = adata.copy()
    if name == "check_fit":
        pl.tl.check_fit(adata, progress=False)
    if name == "differential_modules":
        pl.tl.differential_modules(adata, "state", reference="well", paired_by="donor", progress=False)
    if name == "enrichment":
        pl.tl.enrich(adata, pl.get.modules(adata), min_genes=2)
    if name == "changes":
        pl.tl.changes(adata, "state", reference="well", paired_by="donor", progress=False)
    if name == "power":
        pl.tl.power(adata, donors=4, cells=100, where={"state": "well"}, progress=False)
    if name == "preservation":
        pl.tl.preservation(adata, adata.copy(), "donor", progress=False)
    ax = getattr(pl.pl, name)(adata)
    assert ax.has_data()
    plt.close(ax.figure)


def test_the_explorer(adata):
    pytest.importorskip("bokeh")
    assert "gene8" in pl.pl.explore(adata)._repr_html_()


def test_the_counts_still_match_the_fit(adata):
    again = pl.tl.differential_edges(adata, "state", reference="well", paired_by="donor", progress=False, copy=True)
    assert len(pl.get.differential_edges(again)) == 45
