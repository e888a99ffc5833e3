"""Fits that `read_lazy` opens, and labels that are times."""

import datetime

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from handmade import add_test, fitted
from inputs import write

import plnetworks as pl
from plnetworks._store.fit import KEY

READERS = [
    pl.get.edges,
    pl.get.summary,
    pl.get.selection,
    pl.get.convergence,
    pl.get.modules,
    pl.get.differential_edges,
    lambda adata: pl.get.hubs(adata, gene_symbols="symbol"),
    lambda adata: pl.get.precision(adata, "d1", gene_symbols="symbol"),
    lambda adata: pl.get.coefficients(adata, "d1"),
    lambda adata: pl.get.edge_frequency(adata, "donor"),
    lambda adata: pl.get.edge_frequency(adata, "sex"),
]


@pytest.mark.parametrize("suffix", ["h5ad", "zarr"])
def test_a_fit_opened_lazily_is_read_worked_on_and_saved(suffix, tmp_path):
    adata = add_test(fitted())
    adata.obs["sex"], adata.var["symbol"] = np.repeat(["f", "m"], 4), list("ABCDEF")
    adata.uns["donor_colors"] = np.array(["#1f77b4", "#ff7f0e", "#279e68", "#d62728"], dtype=object)
    pl.tl.hubs(adata)
    pl.tl.modules(adata, min_genes=2)
    lazy = ad.experimental.read_lazy(write(adata, tmp_path / f"a.{suffix}"))
    for read in READERS:
        pd.testing.assert_frame_equal(read(lazy), read(adata))
    pl.tl.hubs(lazy, min_probability=0.1)
    saved = ad.read_h5ad(write(ad.AnnData(uns={KEY: lazy.uns[KEY]}), tmp_path / "networks.h5ad"))
    pd.testing.assert_frame_equal(pl.get.hubs(saved), pl.get.hubs(lazy))


DAYS = pd.date_range("2024-03-29", periods=4)


@pytest.mark.parametrize(
    "labels",
    [
        DAYS,
        pd.Categorical(DAYS),
        DAYS.tz_localize("Europe/Paris"),
        DAYS.date,
        DAYS - DAYS[0],
        pd.period_range("2024-01", periods=4, freq="M"),
    ],
)
def test_times_as_labels_come_back_as_times(labels, tmp_path):
    adata = fitted(labels={"day": labels})
    back = ad.read_h5ad(write(ad.AnnData(uns=adata.uns), tmp_path / "a.h5ad"))
    for data in (adata, back):
        assert pl.get.summary(data).index.tolist() == list(labels)
        assert not isinstance(pl.get.summary(data).index[0], str)
        for group in (labels[1], str(labels[1])):
            assert pl.get.edges(data, group)["group"].tolist() == [labels[1]] * 3
    assert pl.get.edge_frequency(adata, "day")["condition"].cat.categories.tolist() == list(labels)


def test_a_day_is_known_in_numpys_form_too():
    assert len(pl.get.edges(fitted(labels={"day": DAYS}), DAYS.to_numpy()[1])) == 3
    assert len(pl.get.edges(fitted(labels={"day": DAYS.date}), datetime.date(2024, 3, 30))) == 3
    for days in (DAYS, DAYS.tz_localize("Europe/Paris")):
        for day in ("2024-03-30", datetime.date(2024, 3, 30)):
            assert pl.get.edges(fitted(labels={"day": days}), day)["group"].tolist() == [days[1]] * 3


def test_times_as_a_tests_levels_and_pairs_come_back_as_times(tmp_path):
    condition, pair = DAYS[[1, 0, 1, 0]], DAYS.date[[2, 2, 3, 3]]
    adata = add_test(fitted(), pd.Categorical(condition), pair)
    table = pl.get.edge_estimates(ad.read_h5ad(write(adata, tmp_path / "a.h5ad")), [("gene0", "gene1")])
    assert (table["condition"].tolist(), table["pair"].tolist()) == (list(condition), list(pair))
