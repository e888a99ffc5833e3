"""Networks for new groups around a reference."""

import pickle

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cluster_tasks import loopback_client
from inputs import write
from programmes import GENES, SETS, cohort, fitted

import plnetworks as pl

SAME = (0.6, 0.5, 0)


@pytest.fixture(scope="module")
def reference():
    adata = fitted(cohort(donors=2, cells=400, case=SAME, seed=1))
    pl.tl.modules(adata)
    return adata


@pytest.fixture
def new():
    """Its cases, the odd samples, have lost the first programme."""
    return cohort(donors=3, cells=250, case=(0, 0.5, 0))


@pytest.fixture(scope="module")
def result(reference):
    return projected(cohort(donors=3, cells=250, case=(0, 0.5, 0)), reference)


def projected(adata, reference, **options):
    pl.tl.project(adata, reference, "sample", **{"size_factors": "size", "progress": False} | options)
    return adata


def network(adata, group="s0", genes=GENES):
    return pl.get.partial_correlations(adata, group).loc[genes, genes].to_numpy()


def assert_same(actual, expected, atol=1e-3):
    for group in ("s0", "s1"):
        np.testing.assert_allclose(network(actual, group), network(expected, group), atol=atol)
    pd.testing.assert_frame_equal(pl.get.deviation(actual), pl.get.deviation(expected), atol=atol)


def state(adata):
    return pickle.dumps((dict(adata.uns), adata.obs, adata.var, adata.X, list(adata.obsm), list(adata.layers)))


def test_new_groups_keep_the_references_network_but_where_their_cells_leave_it(result, reference):
    rewired = pl.get.rewiring(result).query("probability > 0.9")
    assert set(zip(rewired["group"], rewired["gene"], strict=True)) == {
        (f"s{k}", j) for k in (1, 3, 5) for j in GENES[:6]
    }
    assert (pl.get.deviation(result)["pval_adj"] < 0.05).tolist() == [False, True] * 3
    assert np.corrcoef(*(network(own)[np.triu_indices(18, 1)] for own in (result, reference)))[0, 1] > 0.8
    assert abs(network(result, "s1")[:6, :6] - np.eye(6)).max() < 0.03
    assert pl.get.edges(result, "s1", genes=GENES[:6]).empty


def test_the_reference_is_never_changed(new, reference):
    before = state(reference)
    pl.tl.stability(projected(new, reference), n_splits=1, progress=False)
    assert state(reference) == before
    with pytest.raises(ValueError, match=r"replace the reference itself.*key_added"):
        projected(reference, reference)
    assert state(reference) == before


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_a_saved_reference_needs_no_cells(new, reference, result, tmp_path, kind):
    path = write(ad.AnnData(var=reference.var, uns=reference.uns), tmp_path / f"a.{kind}")
    assert_same(projected(new, getattr(ad, f"read_{kind}")(path)), result, atol=1e-12)


def test_genes_are_matched_in_any_order_and_by_symbols(new, reference, result):
    shuffled = new[:, np.random.default_rng(0).permutation(18)].copy()
    assert_same(projected(shuffled, reference), result)
    new.var["name"], new.var_names = GENES, [f"ENSG{j:011}" for j in range(18)]
    projected(new, reference, gene_symbols="name")
    np.testing.assert_array_equal(network(new, genes=new.var_names), network(result))


def test_missing_genes_are_integrated_out(new, reference, result):
    genes = GENES[4:][::-1]
    with pytest.warns(UserWarning, match="lacks 4"):
        fewer = projected(new[:, genes].copy(), reference)
    assert "lacks 4 of the reference's 18 genes" in " ".join(fewer.uns["simultaneous_networks"]["notes"])
    # The two genes that are left of a programme take over the links that went through the others.
    assert network(fewer, genes=GENES[4:6])[0, 1] > 0.4 > 0.3 > network(result)[4, 5]
    assert not len(pl.get.rewiring(fewer, ["s0", "s2", "s4"]).query("probability > 0.5"))


def test_another_depth_and_other_levels_are_no_rewiring(reference):
    new, rng = cohort(donors=2, cells=300, case=SAME), np.random.default_rng(0)
    new.X = rng.binomial(new.X, rng.uniform(0.2, 0.8, 18))
    new.obs["size"] *= 1000
    assert pl.get.rewiring(projected(new, reference))["probability"].max() < 0.5
    assert pl.get.deviation(new)["pval_adj"].min() > 0.05


def test_each_group_lies_around_the_pool_of_its_name(new):
    reference = fitted(cohort(donors=2, cells=400, case=(0, 0.5, 0), seed=1), share_within="condition")
    new.obs["condition"] = new.obs["condition"].cat.reorder_categories(["case", "control"])
    assert pl.get.deviation(projected(new, reference))["rewired_genes"].tolist() == [0] * 6
    new.obs["state"] = "control"
    assert pl.get.deviation(projected(new, reference, share_within="state"))["rewired_genes"].tolist() == [0, 6] * 3
    new.obs["state"] = "treated"
    with pytest.raises(KeyError, match=r"'treated'.*Rename it"):
        projected(new, reference, share_within="state")
    del new.obs["condition"]
    with pytest.raises(ValueError, match=r"each level of 'condition'.*share_within="):
        projected(new, reference)


def test_backed_data_and_a_cluster_give_the_same(new, reference, result, tmp_path):
    backed = ad.read_h5ad(write(new, tmp_path / "a.h5ad"), backed="r")
    try:
        assert_same(projected(backed, reference), result, atol=1e-12)
    finally:
        backed.file.close()
    with loopback_client(2, processes=False) as client:
        assert_same(projected(new, reference, client=client), result)


def renamed(adata, names):
    adata.var_names = names
    del adata.var["symbol"]
    return adata


def adjusted(reference):
    reference = reference.copy()
    reference.obs["batch"] = np.arange(reference.n_obs) % 2
    return fitted(reference, covariates="batch")


def with_joint_prior(reference):
    return fitted(reference.copy(), prior="joint", v0=0.05, tol=0.05)


ERRORS = {
    "few genes": (
        lambda new, old: (new[:, :3].copy(), old),
        "only 3 of the reference's 18.*before genes were filtered",
    ),
    "IDs": (
        lambda new, old: (renamed(new, [f"ENSG{j:011}" for j in range(18)]), old),
        "IDs against symbols.*gene_symbols=",
    ),
    "letter case": (lambda new, old: (renamed(new, new.var_names.str.title()), old), "letter case.*orthologue"),
    "a covariate": (lambda new, old: (new, adjusted(old)), r"adjusted for 'batch'.*covariates=\[\]"),
    "the joint prior": (lambda new, old: (new, with_joint_prior(old)), 'has the joint prior.*prior="consensus"'),
    "no fit": (lambda new, old: (old.copy(), new), "no networks in reference.*new data come first"),
}


@pytest.mark.parametrize("case", ERRORS)
def test_an_error_names_the_cause_and_the_way_out_and_changes_nothing(new, reference, case):
    change, words = ERRORS[case]
    both = change(new, reference)
    before = list(map(state, both))
    with pytest.raises((ValueError, KeyError), match=words):
        projected(*both)
    assert list(map(state, both)) == before


def test_covariates_are_the_references_unless_others_are_given(new, reference):
    reference = adjusted(reference)
    assert list(pl.get.coefficients(projected(new, reference, covariates=[]), "s0")) == ["Intercept"]
    new.obs["batch"] = np.arange(new.n_obs) % 2
    assert list(pl.get.coefficients(projected(new, reference), "s0")) == ["Intercept", "batch"]
    with pytest.raises(ValueError, match="share_within has no effect"):
        projected(new, reference, share_within="condition")


@pytest.fixture(scope="module")
def studied(result):
    """The result, after every tool."""
    adata, quiet, test = result.copy(), {"progress": False}, {"reference": "control", "paired_by": "donor"}
    pl.tl.hubs(adata)
    pl.tl.modules(adata)
    pl.tl.enrich(adata, SETS)
    for tool in (pl.tl.check_fit, pl.tl.latent_expression, pl.tl.score_modules):
        tool(adata, **quiet)
    pl.tl.stability(adata, n_splits=1, **quiet)
    pl.tl.differential_edges(adata, "condition", **test, **quiet)
    pl.tl.differential_modules(adata, "condition", **test, **quiet)
    pl.tl.differential_expression(adata, "condition", **test, **quiet)
    pl.tl.changes(adata, "condition", **test, **quiet)
    pl.tl.preservation(adata, adata.copy(), "sample", size_factors="size", **quiet)
    pl.tl.power(adata, donors=4, cells=100, where={"condition": "control"}, **quiet)
    return adata


def test_every_reader_works_on_the_result(studied):
    arguments = dict.fromkeys(["coefficients", "precision", "partial_correlations"], "s0")
    arguments["edge_estimates"] = [("gene0", "gene1")]
    for name in set(pl.get.__all__) - {"prior_choice", "selection"}:
        assert len(getattr(pl.get, name)(studied, *([arguments[name]] if name in arguments else []))), name
    assert pl.get.selection(studied).empty
    assert pl.get.edges(studied).attrs["stability"] > 0.85
    assert pl.get.differential_modules(studied)["pval"].min() < 0.05


def test_the_halves_of_tl_stability_lie_around_the_reference_too(reference):
    # A dozen cells would find none of these edges alone.
    few = projected(cohort(donors=1, cells=24, case=SAME), reference)
    pl.tl.stability(few, n_splits=1, progress=False)
    assert pl.get.edges(few).attrs["stability"] > 0.8


@pytest.mark.parametrize("name", sorted(set(pl.pl.__all__) - {"along", "explore", "selection"}))
def test_every_plot_works_on_the_result(studied, name):
    ax = getattr(pl.pl, name)(studied)
    assert ax.has_data()
    plt.close(ax.figure)


def test_the_explorer_works_on_the_result(studied):
    pytest.importorskip("bokeh")
    assert "gene8" in pl.pl.explore(studied)._repr_html_()


def test_a_few_cells_of_an_ordinary_donor_keep_the_reference(shared_data):
    adata = ad.read_h5ad(shared_data / "kang2018_ctrl_8donors.h5ad")
    adata = adata[adata.obs["cell_type"] == "CD4 T cells"].copy()
    pl.pp.select_genes(adata, n_top_genes=150, groupby="donor")
    last = adata.obs["donor"] == adata.obs["donor"].value_counts().index[1]
    old, few = adata[~last].copy(), adata[last][:100].copy()
    pl.tl.simultaneous_networks(old, "donor", progress=False)
    pl.tl.project(few, old, "donor", progress=False)
    assert (pl.get.rewiring(few)["probability"] > 0.5).sum() <= 3
    assert len(pl.get.edges(few)) > 0.8 * pl.get.summary(old)["edges"].median()
