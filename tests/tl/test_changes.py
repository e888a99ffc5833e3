"""Samples that share a donor, where=, the levels of genes, and the table and figure that put the tests together."""

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from programmes import GENES, SETS, correlation, counts, fitted

import plnetworks as pl
from plnetworks._input.design.donors import likely_donor

SAMPLES = pd.MultiIndex.from_product([range(6), ["ctrl", "drug"], ["B", "T"]], names=["who", "arm", "cell_type"])
SAMPLES = SAMPLES.to_frame(index=False).assign(ill=lambda table: table["who"] >= 3)
TWO = {name: SETS[name] for name in ("first", "second")}


@pytest.fixture(scope="module")
def original():
    """Donors and cell types differ in level. The drug loosens one programme, halves the other, and doubles gene17."""
    rng = np.random.default_rng(0)
    own, kind, change = (
        rng.normal(0, 0.5, (6, 18)),
        rng.normal(0, 0.5, 18),
        np.log(np.repeat([1, 0.5, 1, 2], [6, 6, 5, 1])),
    )
    parts = [
        counts(rng, correlation(0.1 if drug else 0.6, 0.5, 0), 120, level=1.5 + own[who] + kind * t + change * drug)
        for who, drug, t in zip(SAMPLES["who"], SAMPLES["arm"] == "drug", SAMPLES["cell_type"] == "T", strict=True)
    ]
    x, size, _ = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    obs = SAMPLES.loc[SAMPLES.index.repeat(120)].reset_index(drop=True).assign(size=size).rename(index=str)
    adata = ad.AnnData(x, obs=obs, var=pd.DataFrame(index=GENES))
    return fitted(adata, ["who", "arm", "cell_type"], tol=1.0, max_iter=1)


@pytest.fixture
def adata(original):
    yield original.copy()
    plt.close("all")


def levels(adata, condition, **options):
    pl.tl.differential_expression(adata, condition, progress=False, **options)
    return pl.get.differential_expression(adata)


@pytest.mark.parametrize(
    ("columns", "tested", "expected"),
    [
        ({"cell_type": "cell_type", "x": "who"}, "ill", "x"),
        ({"kind": "cell_type", "x": "who"}, "ill", "x"),
        ({"x": "who", "arm": "arm"}, "arm", "x"),
        ({"x": "who", "cell_type": "cell_type"}, "cell_type", "x"),
        ({"status": "arm", "replicate": "who"}, "arm", "replicate"),
        ({"patient": "ill", "x": "who"}, "ill", "patient"),
        ({"sex": "arm", "x": "who"}, "ill", "x"),
        ({"arm": "arm", "cell_type": "who"}, "arm", "arm"),
    ],
)
def test_the_donor_is_told_from_the_other_columns(columns, tested, expected):
    assert (
        likely_donor(pd.DataFrame({name: SAMPLES[own] for name, own in columns.items()}), SAMPLES[[tested]]) == expected
    )


@pytest.mark.parametrize("options", [{}, {"paired_by": "cell_type"}, {"covariates": "arm"}], ids=str)
def test_a_label_of_the_donors_has_only_donors_as_replicates(adata, options):
    table = levels(adata, "ill", **options)
    assert (table.attrs["donor"], table["pval_adj"].min() > 0.1) == ("who", True)
    logs = np.log2(adata.to_df().assign(size=adata.obs["size"]).groupby([adata.obs[c] for c in SAMPLES]).sum())
    means = logs[GENES].sub(logs["size"], axis=0).groupby("who").mean()
    np.testing.assert_allclose(
        table.set_index("gene")["difference"][GENES], means[3:].mean() - means[:3].mean(), atol=0.05
    )
    assert levels(adata, "ill", donor=None, **options)["se"].mean() < 0.6 * table["se"].mean()


def test_a_label_of_the_samples_is_paired_unasked_however_the_donor_is_named(adata):
    table = levels(adata, "arm")
    found = table.query("pval_adj <= 0.01").set_index("gene")["difference"]
    assert set(found.index) == {*SETS["second"], "gene17"}
    np.testing.assert_allclose(found, np.where(found.index == "gene17", 1, -1), atol=0.15)
    assert table["se"].mean() == pytest.approx(levels(adata, "arm", paired_by="who")["se"].mean(), rel=0.05)
    adata.obs["the patient"] = adata.obs["who"] + 10
    for options in ({"donor": "the patient"}, {"covariates": "(1|who)"}, {"design": "~ (1 | `the patient`) + arm"}):
        pd.testing.assert_frame_equal(levels(adata, "arm", **options), table, rtol=1e-3)


def test_where_is_a_test_of_those_groups_alone(adata):
    alone = fitted(adata[adata.obs["cell_type"] == "T"].copy(), ["who", "arm"], tol=1.0, max_iter=1)
    pl.tl.changes(adata, "arm", gene_sets=TWO, where={"cell_type": "T"}, progress=False)
    pl.tl.changes(alone, "arm", gene_sets=TWO, progress=False)
    for read in (pl.get.differential_edges, pl.get.differential_modules, pl.get.differential_expression):
        pd.testing.assert_frame_equal(read(adata), read(alone), rtol=1e-3)


def test_placeholders_are_no_level_and_numbers_as_text_are_numbers(adata):
    adata.obs["age"] = 23.5 + 7 * adata.obs["who"]
    adata.obs["text"] = adata.obs["age"].astype(str).astype("category")
    np.testing.assert_allclose(levels(adata, "text")["pval"], levels(adata, "age")["pval"])
    adata.obs["state"] = adata.obs["who"].map({0: "a", 1: "a", 2: "b", 3: "b"}).fillna("nan")
    with pytest.warns(UserWarning, match="'nan' is taken for no label"):
        assert set(levels(adata, "state", contrasts="each")["level"]) == {"b"}
    assert set(levels(adata, "state", contrasts="each", reference="nan")["level"]) == {"a", "b"}


def test_changes_tells_level_from_wiring_and_survives_a_file(adata, tmp_path):
    pl.tl.changes(adata, "arm", gene_sets=TWO, progress=False)
    table = pl.get.changes(adata, fdr=0.01)
    rows = table.set_index("module")
    assert rows["change"].to_dict() == {"first": "looser", "second": "down", "other genes": ""}
    assert set(rows.at["second", "genes_down"].split(", ")) == set(SETS["second"])
    assert set(rows.at["first", "genes_rewired"].split(", ")) == set(SETS["first"])
    assert rows.at["other genes", "genes_up"] == "gene17"
    assert rows.loc["first", ["n_gained", "n_lost"]].tolist() == [0, 15]
    ad.AnnData(uns=adata.uns).write_h5ad(tmp_path / "a.h5ad")
    pd.testing.assert_frame_equal(back := pl.get.changes(ad.read_h5ad(tmp_path / "a.h5ad"), fdr=0.01), table)
    assert back.attrs["flat_genes"] == []

    ax = pl.pl.changes(adata, fdr=0.01)
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert [(line.get_marker(), names[line.get_ydata()[0]]) for line in ax.lines] == [("v", "first")]
    assert ax.collections[0].get_array().ravel()[names.index("second")] == pytest.approx(-1, abs=0.1)

    levels(adata, "ill")
    with pytest.warns(UserWarning, match="differential_expression answers another question"):
        assert {"genes_up", "genes_rewired"} & set(pl.get.changes(adata)) == {"genes_rewired"}


def test_a_screen_has_a_row_for_each_level_and_a_programme_that_is_off_is_not_rewired(adata):
    adata.obs["target"] = np.where(adata.obs["arm"] == "ctrl", "none", np.where(adata.obs["ill"], "off", "loose"))
    off = (adata.obs["target"] == "off").to_numpy()
    adata.X[off, 6:12] = np.random.default_rng(0).poisson(0.1 * adata.obs[["size"]].to_numpy()[off], (off.sum(), 6))
    fitted(adata, "target")
    options = {"reference": "none", "replicates": "cells", "progress": False}
    pl.tl.changes(adata, "target", gene_sets=TWO, **options)
    rows = pl.get.changes(adata).set_index(["module", "level"])
    assert (len(rows), *rows.loc[("second", "off"), ["change", "genes_rewired", "n_lost"]]) == (6, "off", "", 0)
    assert [label.get_text() for label in pl.pl.changes(adata).get_xticklabels()] == ["off", "loose"]
    assert len(pl.get.changes(adata, level="off")) == 3

    with pytest.raises(ValueError, match="raw counts"):
        pl.tl.changes(ad.AnnData(adata.X / 7, adata.obs, adata.var, adata.uns), "target", **options)
    assert "modules" not in adata.uns["simultaneous_networks"]
    pl.tl.changes(adata, "target", **options)
    assert set(pl.get.changes(adata)["module"]) >= set(pl.get.modules(adata)["source"]) != set()
