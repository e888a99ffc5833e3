"""Formulas between groups, each level against the reference, activity, large fits, and their plots."""

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from programmes import GENES, SETS, correlation, counts, fitted

import plnetworks as pl
from plnetworks._input.loader import CellLoader
from plnetworks.tl import _differential_edges, _differential_modules

AGES = np.linspace(20, 80, 16)
DONORS = pd.DataFrame({"age": AGES, "sex": list("FM") * 8, "ill": np.arange(16) // 2 % 2 == 1})
DONORS["arm"], DONORS["code"] = list("abcd") * 4, np.arange(16) % 4


@pytest.fixture(scope="module")
def original():
    """The first programme is loose in ill men (arm d). The second is most active at 50, by a factor of 4."""
    rng, activity = np.random.default_rng(0), 2 - 2 * ((AGES - 50) / 30) ** 2
    parts = [
        counts(
            rng, correlation(0.1 if arm == "d" else 0.6, 0.5, 0), 150, level=1 + np.repeat([0, own, 0], 6) * np.log(2)
        )
        for arm, own in zip(DONORS["arm"], activity, strict=True)
    ]
    x, size, _ = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    obs = DONORS.loc[DONORS.index.repeat(150)].reset_index(names="sample").assign(size=size).rename(index=str)
    return fitted(ad.AnnData(x, obs=obs, var=pd.DataFrame(index=GENES)), tol=1.0, max_iter=1)


@pytest.fixture
def adata(original):
    yield original.copy()
    plt.close("all")


def sets(adata, condition, **options):
    pl.tl.differential_modules(adata, condition, gene_sets=SETS, progress=False, **options)
    return pl.get.differential_modules(adata)


def test_a_formula_gives_what_the_same_covariates_do_however_it_is_coded(adata):
    expected = sets(adata, "ill", covariates=["sex", "age"])
    for design in ("~ sex + age + ill", "C(ill, Sum) + scale(age) + sex"):
        pd.testing.assert_frame_equal(sets(adata, "ill", design=design), expected, rtol=1e-3)
    pd.testing.assert_frame_equal(sets(adata, "age", design="~ center(age)"), sets(adata, "age"), rtol=1e-3)


def test_an_interaction_is_a_difference_of_differences(adata):
    each = sets(adata, "arm", contrasts="each").query("module == 'first'").set_index("level")["difference"]
    row = sets(adata, "sex:ill", design="~ sex * ill").iloc[0]
    assert (row["module"], row["contrast"], row["pval_adj"] < 0.01) == (
        "first",
        "(sex: M - F) x (ill: True - False)",
        True,
    )
    assert row["difference"] == pytest.approx(each["d"] - each["b"] - each["c"], abs=1e-3)
    assert row["ci_low"] < -0.5 < row["ci_high"]
    assert [text.get_text() for text in pl.pl.differential_modules(adata, measure="correlation").get_legend().texts][
        1:3
    ] == ["F, False", "F, True"]
    # The condition alone is tested in either sex, and its difference is the mean of the two.
    assert sets(adata, "ill", design="~ sex * ill")["difference"][0] == pytest.approx(-0.25, abs=0.08)


def test_a_spline_finds_what_a_slope_cannot_and_is_drawn_against_age(adata):
    assert sets(adata, "age", measure="activity")["pval_adj"].min() > 0.1
    table = sets(adata, "age", design="~ sex + bs(age, df=3)", measure="activity")
    assert table.query("pval_adj <= 0.01")["module"].tolist() == ["second"]
    assert table["difference"][0] == pytest.approx(2 - 2 * ((table["level"][0] - 50) / 30) ** 2, abs=0.25)
    ax = pl.pl.differential_modules(adata, 1)
    points, (line,) = ax.collections[0].get_offsets(), ax.lines
    np.testing.assert_allclose(points[:, 0], AGES)
    np.testing.assert_allclose(line.get_xydata(), points, atol=0.1)
    assert ax.get_xlabel().startswith("age")
    assert "mean correlation" in ax.figure.axes[1].get_xlabel().replace("\n", " ")


def test_each_level_has_its_rows_which_survive_a_file(adata, tmp_path):
    pl.tl.differential_edges(adata, "arm", measure="correlation", contrasts="each", progress=False)
    edges, modules = pl.get.differential_edges(adata), sets(adata, "arm", contrasts="each")
    assert edges["level"].value_counts().to_dict() == dict.fromkeys("bcd", 153)
    assert set(edges.query("pval_adj <= 0.02")["level"]) == {"d"}
    assert modules.query("pval_adj <= 0.05")[["module", "contrast"]].to_numpy().tolist() == [["first", "arm: d - a"]]
    assert pl.get.differential_genes(adata).shape[0] == 3 * 18
    chosen = pl.get.differential_edges(adata, genes="gene0", level="d")
    assert (len(chosen), set(chosen["source"]), set(chosen["level"])) == (17, {"gene0"}, {"d"})
    values = pl.get.edge_estimates(adata, chosen.head(1)).groupby("condition", observed=True)["fitted"].first()
    assert values["d"] - values["a"] == pytest.approx(chosen["difference"][0])
    with pytest.raises(KeyError, match="The reference has no rows"):
        pl.get.differential_edges(adata, level="a")
    assert "d − a" in pl.pl.differential_modules(adata, 2).get_yticklabels()[0].get_text()

    ad.AnnData(uns=adata.uns).write_h5ad(tmp_path / "a.h5ad")
    back = ad.read_h5ad(tmp_path / "a.h5ad")
    pd.testing.assert_frame_equal(pl.get.differential_edges(back), edges)
    pd.testing.assert_frame_equal(pl.get.differential_modules(back), modules)
    assert sets(adata, "arm").loc[0, ["level", "difference"]].tolist() == ["d", modules["difference"][0]]


def test_integer_codes_are_no_slope_in_silence(adata):
    for options in ({"condition": "code"}, {"condition": "age", "covariates": "code"}):
        with pytest.warns(UserWarning, match="'code'.* one slope"):
            sets(adata, **options)
    sets(adata, "code", reference=0), sets(adata, "age", design="~ age + C(code)")
    adata.obs["code"] = adata.obs["code"].astype(float)
    assert sets(adata, "code")["contrast"][0] == "code: per unit, from 0 to 3"


def test_a_large_fit_loads_only_the_genes_asked_for(adata, monkeypatch):
    options = {"condition": "arm", "progress": False}
    pl.tl.differential_edges(adata, measure="correlation", **options)
    pairs, expected = pl.get.differential_edges(adata), sets(adata, "arm").query("module == 'second'")
    widths, load = [], CellLoader.__call__
    monkeypatch.setattr(CellLoader, "__call__", lambda *a: widths.append((own := load(*a)).counts.shape[1]) or own)
    monkeypatch.setattr(_differential_edges, "MOST_GENES", 10)
    monkeypatch.setattr(_differential_modules, "ALL_PAIRS", 10)
    with pytest.raises(ValueError, match="Pass genes="):
        pl.tl.differential_edges(adata, **options)
    pl.tl.differential_modules(adata, gene_sets={"second": SETS["second"]}, **options)
    assert pl.get.differential_modules(adata)["reference_value"][0] == pytest.approx(
        expected["reference_value"].item(), abs=1e-4
    )
    with pytest.raises(KeyError, match="thousands of genes"):
        pl.get.differential_genes(adata)
    pl.tl.differential_edges(adata, measure="correlation", genes=["gene9", "gene2", "gene7"], **options)
    both = pl.get.differential_edges(adata).merge(pairs, on=["source", "target"])
    np.testing.assert_allclose(both["reference_value_x"], both["reference_value_y"], atol=1e-4)
    assert (widths, len(both)) == ([6, 3], 3)


def test_the_plot_fits_a_grid_follows_the_font_and_names_donors(adata):
    sets(adata, "arm")
    figure, axes = plt.subplots(2, 2, figsize=(7.2, 7), layout="constrained")
    for ax, options in zip(
        axes.flat, ({}, {"legend": False}, {"label_groups": ["3"]}, {"measure": "activity"}), strict=True
    ):
        pl.pl.differential_modules(adata, ax=ax, **options)
    figure.draw_without_rendering()
    assert min(ax.get_position().size.min() for ax in axes.flat) > 0.2
    assert axes[0, 1].get_legend() is None
    assert {text.get_text() for text in axes[1, 0].texts} == {"3"}
    with plt.rc_context({"font.size": 20}):
        assert pl.pl.differential_modules(adata, 1).get_yticklabels()[0].get_fontsize() == 16
