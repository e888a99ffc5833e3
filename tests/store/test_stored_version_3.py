"""A file of format version 3, from simulated counts. Every later release must read it: never write it again."""

from pathlib import Path

import anndata as ad
import pytest

import plnetworks as pl
from plnetworks._store.fit import KEY, Stored

PATH = Path(__file__).with_name("format_version_3.h5ad")


@pytest.fixture(scope="module", params=[ad.read_h5ad, ad.experimental.read_lazy])
def adata(request):
    return request.param(PATH)


def check(row, **expected):
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-6)


def test_the_fit(adata):
    check(pl.get.summary(adata).loc["s1"], cells=100, edges=13, prior="consensus", elbo=-2158.053913)
    edge = pl.get.edges(adata).iloc[0]
    check(edge, source="gene1", target="gene3", partial_correlation=0.380189, z=4.793510, probability=0.915674)
    check(pl.get.size_slopes(adata), gene0=-0.052790)
    check(pl.get.rewiring(adata).iloc[0], group="s0", gene="gene0", coupling=0.185051, probability=0.681917)
    check(pl.get.deviation(adata).loc["s0"], deviation=0.130269, pval=0.035777, detectable=0.229382)


def test_the_centres(adata):
    model = Stored(adata, KEY).model
    centre = model.centres[1]
    found = centre.share, centre.precision[0, 1], centre.probability[0], centre.rate[0], centre.halves.products[0, 0, 1]
    assert found == pytest.approx((0.962378, -0.345306, 0.999975, 3.268975, 26.50321), rel=1e-5)
    assert model.mean_log_sizes[0] == pytest.approx(-0.002385, abs=1e-6)


def test_findings(adata):
    check(pl.get.modules(adata).iloc[1], source="module_1", target="gene3", weight=0.971908, firmness=0.907541)
    check(pl.get.enrichment(adata).iloc[0], query="module_1", gene_set="first", overlap=4, pval=0.004762)


def test_it_serves_as_a_reference(adata):
    new = ad.read_h5ad(PATH)
    pl.tl.project(new, adata, "sample", size_factors="size", progress=False)
    assert pl.get.rewiring(new).iloc[0][["group", "gene"]].tolist() == ["s0", "gene0"]
    sure = pl.get.edges(adata, min_probability=0.99)
    both = sure.merge(pl.get.edges(new), on=["group", "source", "target"])
    assert len(both) >= 0.9 * len(sure) > 20
    assert (both["partial_correlation_x"] - both["partial_correlation_y"]).abs().mean() < 0.05
