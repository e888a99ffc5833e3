"""The tests of correlations, modules and genes, and tests side by side."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from cluster_tasks import loopback_client
from programmes import GENES, SETS, cohort, fitted

import plnetworks as pl


@pytest.fixture(scope="module")
def original():
    return fitted(cohort())


@pytest.fixture
def adata(original):
    return original.copy()


def pairs(adata, condition="condition", **options):
    pl.tl.differential_edges(adata, condition, **{"measure": "correlation", "progress": False} | options)
    return pl.get.differential_edges(adata, key=options.get("key_added", "simultaneous_networks"))


def sets(adata, condition="condition", **options):
    pl.tl.differential_modules(adata, condition, **{"gene_sets": SETS, "progress": False} | options)
    return pl.get.differential_modules(adata, key=options.get("key_added", "simultaneous_networks"))


@pytest.mark.parametrize("options", [{}, {"paired_by": "donor"}], ids=str)
def test_the_loosened_programme_is_found_by_pair_gene_and_set(adata, options):
    found = pairs(adata, **options).query("pval_adj <= 0.01")
    assert len(found) >= 10
    assert found[["source", "target"]].isin(SETS["first"]).all(axis=None)
    assert found.attrs["network_pval"] < 1e-4

    genes = pl.get.differential_genes(adata).head(6)
    assert set(genes["gene"]) == set(SETS["first"]) >= set(genes["partner"])
    np.testing.assert_allclose(genes["strength_difference"], -0.5, atol=0.17)
    rows = pl.get.differential_edges(adata).set_index(["source", "target"])["difference"]
    assert genes["difference"].tolist() == [rows[tuple(sorted(pair))] for pair in genes[["gene", "partner"]].to_numpy()]

    table = sets(adata, **options)
    assert table.loc[table["pval_adj"] <= 0.05, ["module", "genes"]].to_numpy().tolist() == [["first", 6]]
    assert table["difference"][0] == pytest.approx(-0.5, abs=0.08)
    assert table.attrs["top_genes"]["first"] == "gene0, gene1, gene2"
    pd.testing.assert_frame_equal(pl.get.differential_genes(adata).head(6), genes)


def test_nothing_differs_between_donors(adata, monkeypatch):
    lines = []
    monkeypatch.setattr(sc.logging, "info", lines.append)
    adata.obs["half"] = adata.obs["donor"] < 2
    assert pairs(adata, "half").attrs["network_pval"] > 0.05
    assert pl.get.differential_genes(adata)["pval_adj"].min() > 0.1
    pairs(adata, "half", measure="partial")
    assert 'measure="correlation" and tl.differential_modules' in lines[-1]


def test_numbers_and_several_levels(adata):
    expected = sets(adata)
    adata.obs["dose"] = 10.0 * adata.obs["condition"].cat.codes
    np.testing.assert_allclose(10 * sets(adata, "dose")["difference"], expected["difference"], rtol=1e-6)
    adata.obs["arm"] = np.where(adata.obs["dose"] > 0, "c", np.where(adata.obs["donor"] < 2, "a", "b"))
    row = sets(adata, "arm").iloc[0]
    assert (row["module"], row["pval"] < 0.01, row["difference"] < -0.4) == ("first", True, True)


def test_own_modules_are_the_default_and_their_test_goes_with_them(adata):
    with pytest.raises(KeyError, match="Run tl.modules first, or pass gene_sets"):
        sets(adata, gene_sets=None)
    pl.tl.modules(adata)
    table, modules = sets(adata, gene_sets=None), pl.get.modules(adata)
    assert set(modules.query(f"source == '{table['module'][0]}'")["target"]) >= set(SETS["first"])
    assert table.attrs["top_genes"] == modules.attrs["top_genes"]
    pd.testing.assert_frame_equal(sets(adata, gene_sets=modules[["source", "target"]], key_added="given"), table)
    sets(adata, gene_sets=None, key_added="own")

    pl.tl.modules(adata)
    pd.testing.assert_frame_equal(pl.get.differential_modules(adata), table)
    pl.tl.modules(adata, resolution=50, min_genes=2, min_firmness=0.97)
    assert not pl.get.modules(adata).equals(modules)
    for key in ("simultaneous_networks", "own"):
        with pytest.raises(KeyError, match="no result of tl.differential_modules. Pass key= one of 'given'"):
            pl.get.differential_modules(adata, key=key)


def test_gene_sets_in_every_form(adata):
    expected = sets(adata)
    long = pd.DataFrame([(name, gene) for name in SETS for gene in SETS[name]], columns=["source", "target"])
    untidy = {name: (*genes, genes[0], "absent") for name, genes in SETS.items()}
    for given in (long.astype("category"), long.assign(weight=2.0), untidy, long.groupby("source")["target"].agg(set)):
        pd.testing.assert_frame_equal(sets(adata, gene_sets=given), expected, rtol=1e-3)
    symbols = long.assign(target=long["target"].str.upper())
    pd.testing.assert_frame_equal(sets(adata, gene_sets=symbols, gene_symbols="symbol"), expected)
    with pytest.warns(UserWarning, match="Left out 2 of the gene sets.*'one', 'none'"):
        pd.testing.assert_frame_equal(sets(adata, gene_sets=SETS | {"one": GENES[:1], "none": []}), expected)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"gene_sets": {"a": ["GENE0", "GENE1"]}}, ValueError, "letter case"),
        ({"measure": "partial"}, ValueError, '"correlation" or "activity"'),
        ({"gene_sets": None, "gene_symbols": "symbol"}, ValueError, "Leave it out"),
        ({"replicates": "donors"}, ValueError, "replicates must be"),
        ({"key_added": "a/b"}, ValueError, "cannot be saved"),
        ({"layer": "latent"}, ValueError, "raw counts"),
    ],
)
def test_bad_options_are_explained(adata, options, error, message):
    before = set(adata.uns["simultaneous_networks"])
    with pytest.raises(error, match=message):
        sets(adata, **options)
    assert set(adata.uns["simultaneous_networks"]) == before


def test_an_unknown_measure_is_refused(adata):
    with pytest.raises(ValueError, match='"partial" or "correlation"'):
        pairs(adata, measure="pearson")


def test_one_sample_a_condition_needs_cells_as_replicates_and_says_so():
    adata = fitted(cohort(donors=1, cells=1500))
    with pytest.raises(ValueError, match='Too few replicates.*replicates="cells"'):
        sets(adata)
    table = sets(adata, replicates="cells")
    assert table.query("pval_adj <= 0.01")["module"].tolist() == ["first"]
    assert "these samples only" in table.attrs["scope"]
    # Among six genes that all have the correlation r, the partial correlation is r / (1 + 4 r).
    for measure, change in {"partial": 0.1 / 1.4 - 0.6 / 3.4, "correlation": 0.1 - 0.6}.items():
        table = pairs(adata, replicates="cells", measure=measure)
        loosened = table[["source", "target"]].isin(SETS["first"]).all(axis=1)
        assert table["difference"][loosened].mean() == pytest.approx(change, rel=0.25)
        assert table["statistic"][loosened].mean() < -1
        assert table["statistic"][~loosened].std() == pytest.approx(1, abs=0.2)


@pytest.mark.filterwarnings("ignore:.*[Zz]arr")
def test_a_test_survives_zarr(adata, tmp_path):
    """Only its own entry is written, since zarr takes a file for every array."""
    expected, fit = sets(adata, gene_sets={"a/b $é": SETS["first"]}), adata.uns["simultaneous_networks"]
    test = fit["differential_modules"]
    ad.AnnData(uns={name: part for name, part in test.items() if name != "other"}).write_zarr(tmp_path / "saved")
    test.update(ad.read_zarr(tmp_path / "saved").uns)
    pd.testing.assert_frame_equal(back := pl.get.differential_modules(adata), expected)
    assert back.attrs == expected.attrs


def test_named_tests_stand_side_by_side_and_survive_a_file(adata, tmp_path):
    odd = {"a/b $é": SETS["first"], "": SETS["second"], 7: SETS["loose"]}
    plain, named = pairs(adata, measure="partial"), pairs(adata, key_added="drug")
    of_sets, genes = sets(adata, gene_sets=odd, key_added="drug"), pl.get.differential_genes(adata, key="drug")
    ad.AnnData(uns=adata.uns).write_h5ad(tmp_path / "saved")
    back = ad.read_h5ad(tmp_path / "saved")
    for actual, expected in (
        (pl.get.differential_edges(back), plain),
        (pl.get.differential_edges(back, key="drug"), named),
        (pl.get.differential_modules(back, key="drug"), of_sets),
        (pl.get.differential_genes(back, key="drug"), genes),
    ):
        pd.testing.assert_frame_equal(actual, expected)
        assert actual.attrs == expected.attrs
    assert (plain.attrs["measure"], named.attrs["measure"]) == ("partial", "correlation")
    assert pl.get.differential_genes(back).attrs["measure"] == "partial"
    assert set(of_sets["module"]) == {"a/b $é", "", "7"}
    with pytest.raises(KeyError, match="The tests are 'drug'"):
        pl.get.differential_edges(back, key="Drug")


def test_a_name_belongs_to_one_fit_and_goes_with_it(adata):
    pairs(adata, key_added="drug")
    fitted(adata, key_added="other")
    with pytest.raises(ValueError, match="already has a test called 'drug'"):
        pairs(adata, key="other", key_added="drug")
    with pytest.raises(ValueError, match="another fit"):
        pairs(adata, key_added="other")
    with pytest.raises(KeyError, match="drug"):
        pl.get.differential_edges(fitted(adata), key="drug")


def test_counts_that_moved_to_a_layer_are_found(adata):
    expected = sets(adata), pairs(adata)
    adata.layers["counts"], adata.X = adata.X, np.log1p(adata.X)
    for options in ({}, {"layer": "counts"}):
        pd.testing.assert_frame_equal(sets(adata, **options), expected[0])
        pd.testing.assert_frame_equal(pairs(adata, **options), expected[1])


def test_the_advice_for_a_covariate_that_varies_by_cell_works(adata):
    with pytest.raises(ValueError, match="varies within the group") as caught:
        sets(adata, covariates="size")
    assert "groupby=" not in str(caught.value)
    exec(str(caught.value).split("mean: ")[1].split(". To adjust")[0], {"adata": adata})
    assert sets(adata, covariates="mean_size")["module"][0] == "first"


def test_genes_go_by_their_symbols(adata):
    table, options = pairs(adata), {"gene_symbols": "symbol"}
    shown, upper = pl.get.differential_edges(adata, **options), {gene: gene.upper() for gene in GENES}
    pd.testing.assert_frame_equal(shown, table.replace(upper))
    expected = pl.get.edge_estimates(adata, table.head(2)).replace({"source": upper, "target": upper})
    pd.testing.assert_frame_equal(pl.get.edge_estimates(adata, shown.head(2), **options), expected)
    pl.tl.modules(adata)
    for read in (pl.get.differential_genes, pl.get.modules, pl.get.edges):
        pd.testing.assert_frame_equal(read(adata, **options), read(adata).replace(upper))


def test_a_cluster_and_threads_give_the_same_result(adata):
    expected = sets(adata, n_jobs=1), pairs(adata, n_jobs=1)
    with loopback_client(2, processes=False) as client:
        for options in ({"client": client}, {"n_jobs": 2}):
            pd.testing.assert_frame_equal(sets(adata, **options), expected[0], rtol=1e-3)
            actual, wanted = (
                t.set_index(["source", "target"]).sort_index() for t in (pairs(adata, **options), expected[1])
            )
            pd.testing.assert_frame_equal(actual, wanted, rtol=1e-3, atol=1e-4)


def test_a_set_of_constant_genes_is_left_out():
    adata = cohort()
    adata.X[:, 12:17] = 0
    assert sets(fitted(adata))["module"].tolist() == ["first", "second"]
    assert len(pl.get.differential_modules(adata, measure="activity")) == 3
    assert sets(adata, gene_sets={"loose": SETS["loose"]}).empty
    assert set(pl.get.differential_genes(adata)["gene"]) == {*GENES[:12], "gene17"}
    assert pl.get.by_group(adata, "modules", values="test").shape == (8, 0)
