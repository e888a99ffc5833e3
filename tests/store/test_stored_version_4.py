"""A file of format version 4, from simulated counts. Every later release must read it: never write it again."""

from pathlib import Path

import anndata as ad
import pytest

import plnetworks as pl
from plnetworks._store.fit import KEY, Stored

PATH = Path(__file__).with_name("format_version_4.h5ad")


@pytest.fixture(scope="module", params=[ad.read_h5ad, ad.experimental.read_lazy])
def adata(request):
    return request.param(PATH)


def test_the_fit(adata):
    assert pl.get.summary(adata).loc["s1", "elbo"] == pytest.approx(-5040.3795266)
    edge, model = pl.get.edges(adata).iloc[0], Stored(adata, KEY).model
    assert edge[["source", "target"]].tolist() == ["gene4", "gene6"]
    assert edge[["partial_correlation", "z", "probability"]].tolist() == pytest.approx(
        [0.3629493, 6.2883108, 0.9971105]
    )
    found = model.networks[0].size_terms[2, 0], model.typical_cells[0, 0, 0], model.centres[1].knot
    assert found == pytest.approx((1.0022415, -0.4739845, 0.2818967))


def test_the_networks_along_its_number(adata):
    found = [pl.get.correlations(adata, "s1", where={"t": t}).iloc[0, 1] for t in (0.1, 0.9)]
    assert found == pytest.approx([0.2727080, 0.5258460])
    modules = pl.get.modules(adata, where={"t": 0.9})
    assert modules["target"].tolist()[:4] == ["gene3", "gene1", "gene0", "gene2"]


def test_it_serves_as_a_reference(adata):
    new = ad.read_h5ad(PATH)
    pl.tl.project(new, adata, "sample", size_factors="size", progress=False)
    for t in (0.1, 0.9):
        then, now = (pl.get.correlations(each, where={"t": t}) for each in (adata, new))
        assert (then - now).abs().max(axis=None) < 0.05
