import pickle

import anndata as ad
import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cluster_tasks import loopback_client
from programmes import GENES, cohort, fitted

import plnetworks as pl
from plnetworks._model.analysis.preservation import Seen, against_random_sets


@pytest.fixture(scope="module")
def reference():
    adata = fitted(cohort(donors=2, case=(0.6, 0.5, 0)))
    pl.tl.modules(adata)
    return ad.AnnData(uns=adata.uns)


@pytest.fixture
def new():
    """The first programme is lost, though its genes are all higher in one sample. The second is tight, at 0.7."""
    adata = cohort(donors=2, cells=400, case=(0, 0.7, 0), seed=3)
    adata = adata[adata.obs["condition"] == "case"].copy()
    adata.X[:400, :6] = np.random.default_rng(0).binomial(adata.X[:400, :6], 0.3)
    return adata


def result(adata, reference, **options):
    pl.tl.preservation(adata, reference, "sample", size_factors="size", progress=False, **options)
    return pl.get.preservation(adata)


def test_a_kept_module_holds_at_its_true_size_and_a_lost_one_does_not(new, reference):
    before, table = pickle.dumps(reference.uns), result(new, reference).set_index("module")
    assert pickle.dumps(reference.uns) == before
    lost, kept = (table.loc[name] for name in pl.get.modules(reference).set_index("target")["source"][GENES[:7:6]])
    assert (lost["correlation"], kept["correlation"]) == pytest.approx((0, 0.7), abs=0.08)
    assert kept["reference_correlation"] == pytest.approx(0.5, abs=0.15)
    assert kept["pval_adj"] < 0.01 < 0.2 < lost["pval"]
    assert kept["edges_held"] > 0.7 > 0.25 > lost["edges_held"]
    assert table.attrs["edges_held"] == pytest.approx(np.average(table["edges_held"], weights=table["edges"]), abs=0.05)


def test_random_sets_are_matched_on_expression_and_their_p_values_are_uniform():
    rng, totals = np.random.default_rng(0), np.arange(60.0)
    noise = np.triu(rng.normal(0, 0.03, (60, 60)), 1)
    # All well-expressed genes are correlated, so a set of them is nothing special.
    seen = Seen(noise + noise.T + 0.3 * np.outer(totals >= 40, totals >= 40), np.ones((60, 60)), totals)
    sets = [rng.choice(np.arange(40, 60), 5, replace=False) for _ in range(300)]
    own, expected, z, pval = against_random_sets(seen, sets, n_random=200, n_alike=20, rng=rng).T
    assert own[0] == pytest.approx(seen.shown[np.ix_(sets[0], sets[0])][np.triu_indices(5, 1)].mean())
    np.testing.assert_allclose(expected, 0.3, atol=0.01)
    np.testing.assert_allclose(np.quantile(pval, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.07)
    assert z.std() == pytest.approx(1, abs=0.15)


def test_the_result_is_the_same_by_symbol_on_disk_and_on_a_cluster(new, reference, tmp_path):
    expected = result(new.copy(), reference)
    other = new[:, ::-1].copy()
    other.var["symbol"], other.var_names = other.var_names, [f"ENSG{j:011}" for j in range(18)]
    with pytest.raises(ValueError, match="IDs against symbols.*gene_symbols='symbol'"):
        result(other, reference)
    assert not other.uns
    same = ["module", "correlation", "edges_held", "top_genes"]
    pd.testing.assert_frame_equal(result(other, reference, gene_symbols="symbol")[same], expected[same], atol=1e-4)
    new.write_h5ad(tmp_path / "a.h5ad")
    pd.testing.assert_frame_equal(result(ad.read_h5ad(tmp_path / "a.h5ad", "r")[:, :], reference), expected)
    new.X = da.from_array(new.X, chunks=(400, 18))
    with loopback_client(2, processes=False) as client:
        pd.testing.assert_frame_equal(result(new, reference, client=client), expected, atol=1e-4)
    ad.AnnData(uns=new.uns).write_h5ad(tmp_path / "b.h5ad")
    pd.testing.assert_frame_equal(pl.get.preservation(ad.read_h5ad(tmp_path / "b.h5ad")), pl.get.preservation(new))


def test_a_module_without_genes_or_counts_is_not_preserved(new, reference):
    with pytest.warns(UserWarning, match="lacks 5|Left out 'module_.'") as said:
        assert len(result(new[:, 5:].copy(), reference)) == 1
    assert len(said) == 2
    new.X[:, 6:12] = 0
    with pytest.warns(UserWarning, match="zero counts in every cell for 6|Left out 'module_.'") as said:
        assert len(result(new, reference)) == 1
    assert len(said) == 2


def test_of_many_genes_the_central_ones_and_a_sample_are_read(new, reference, monkeypatch):
    monkeypatch.setattr("plnetworks.tl._preservation._MOST_GENES", 12)
    table = result(new, reference)
    assert table.attrs["genes"] == 12
    assert table["genes"].min() >= 3
    assert table["correlation"].max() == pytest.approx(0.7, abs=0.1)


def test_bad_input_is_named(new, reference):
    with pytest.raises(KeyError, match="new data come first"):
        result(new, new)
    with pytest.raises(KeyError, match=r"tl.modules\(reference\)"):
        result(new, fitted(new[:, :4].copy()))
    with pytest.raises(ValueError, match="n_random"):
        result(new, reference, n_random=5)
    new.uns["preservation"] = {"mine": 1}
    with pytest.raises(ValueError, match="another key_added"):
        result(new, reference)
    with pytest.raises(KeyError, match="no result of tl.preservation"):
        pl.get.preservation(new)


def test_the_plot_sets_kept_modules_apart(new, reference):
    table, ax = result(new, reference), plt.subplots(1, 2)[1][1]
    assert pl.pl.preservation(new, ax=ax) is ax
    kept = table["pval_adj"] <= 0.05
    assert [line.get_xdata().tolist() for line in ax.lines[:2]] == [
        table["correlation"][k].tolist() for k in (kept, ~kept)
    ]
    assert ax.get_title().startswith("1 of 2 modules")
    plt.close("all")
