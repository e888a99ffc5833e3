"""Networks that vary along a number. Here that is t, from 10 to 20."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from cluster_tasks import loopback_client
from fitting import fitted, from_rates, pairs

import plnetworks as pl

GENES, SURE = 16, 0.9
STEADY, FORMS = slice(0, 5), slice(5, 10)
EARLY, LATE = {"t": 11}, {"t": 19}


def simulated(groups=3, cells=600, *, changes=True, ranges=((0, 1),), seed=0):
    """Genes 0-4 are a programme throughout. Genes 5-9 become one, and genes 10 and 11 a pair, in the second half.

    All genes' means rise or fall with t, and their variances stay.
    """
    rng, n = np.random.default_rng(seed), groups * cells
    t = np.concatenate([rng.uniform(*ranges[k % len(ranges)], cells) for k in range(groups)])
    share, factors = np.zeros((n, GENES)), rng.normal(size=(n, 4)).repeat([5, 5, 2, 4], axis=1)
    share[:, STEADY], share[:, 5:12] = 0.6, np.interp(t, [0.4, 0.7], [0, 0.6])[:, None] * np.reshape(changes, (-1, 1))
    latent = np.sqrt(share) * factors + np.sqrt(1 - share) * rng.normal(size=share.shape)
    adata = from_rates(2 + np.outer(np.sin(3 * t - 1), np.resize([1, -0.5], GENES)) + 0.7 * latent, groups, seed=seed)
    adata.obs["t"] = 10 + 10 * t
    return adata


def matrix(result, where, group=None, column="probability"):
    """Genes x genes: of one group, or of the network that those share which reach that value."""
    edges, values = pl.get.edges(result, group, where=where, min_probability=0), np.zeros((GENES, GENES))
    ends = [result.var_names.get_indexer(edges[end]) for end in ("source", "target")]
    values[tuple(ends)] = edges[column]
    return values + values.T


def assert_forms(result, group=None):
    early, late = matrix(result, EARLY, group), matrix(result, LATE, group)
    assert pairs(early[FORMS, FORMS]).max() < 0.5 < pairs(late[FORMS, FORMS]).mean()
    assert min(pairs(own[STEADY, STEADY]).mean() for own in (early, late)) > 0.75


@pytest.fixture(scope="module")
def result():
    return fitted(simulated(), along="t")


def test_a_programme_forms_and_its_links_grow_to_their_true_size(result):
    assert_forms(result)
    sizes = [pairs(matrix(result, {"t": t}, None, "partial_correlation")[FORMS, FORMS]).mean() for t in (11, 15.5, 19)]
    np.testing.assert_allclose(sizes, [0, 0.3 / 1.9, 0.6 / 2.8], atol=0.05)
    assert pl.get.summary(result)["converged"].all()


def test_a_pair_that_appears_late_is_no_edge_early(result):
    assert matrix(result, EARLY)[10, 11] < 0.5 < SURE < matrix(result, LATE)[10, 11]


@pytest.mark.parametrize("where", [EARLY, {"t": 15}, LATE], ids=str)
def test_means_that_change_together_make_no_sure_edge(result, where):
    edges = pl.get.edges(result, where=where, min_probability=SURE)
    block = pd.Series([0] * 5 + [1] * 5 + [2, 2, 3, 4, 5, 6], result.var_names)
    assert block[edges["source"]].tolist() == block[edges["target"]].tolist() != []


def test_a_constant_network_stays_constant():
    result = fitted(simulated(changes=False), along="t")
    early, late = (matrix(result, where, None, "partial_correlation") for where in (EARLY, LATE))
    assert abs(early - late).max() < 0.1
    assert abs(matrix(result, EARLY) - matrix(result, LATE)).max() < 0.25
    assert pl.get.rewiring(result, where=LATE)["probability"].max() < 0.5


@pytest.mark.parametrize(("groups", "cells"), [(1, 1800), (24, 70)], ids=["one group", "small groups"])
def test_it_takes_one_group_or_many_small_ones(groups, cells):
    assert_forms(fitted(simulated(groups, cells), along="t"))


def test_branches_are_groups_that_are_read_only_where_they_have_cells():
    result = fitted(simulated(2, 900, ranges=[(0, 0.5), (0.3, 1)]), along="t")
    assert_forms(result)
    reached = [set(pl.get.rewiring(result, where={"t": t})["group"]) for t in (11, 14, 19)]
    assert reached == [{"g0"}, {"g0", "g1"}, {"g1"}]
    np.testing.assert_allclose(matrix(result, LATE), matrix(result, LATE, "g1"))
    with pytest.raises(ValueError, match="no cells of 'g0' near t 19"):
        pl.get.edges(result, "g0", where=LATE)


def test_a_programme_forms_in_one_pool_and_not_in_the_other():
    adata = simulated(2, 1500, changes=np.arange(3000) < 1500)
    adata.obs["type"] = np.repeat(["a", "b"], 1500)
    result = fitted(adata, along="t", share_within="type")
    assert_forms(result, "g0")
    assert matrix(result, LATE | {"type": "b"})[5:].max() < 0.5


@pytest.mark.parametrize("value", [9, 21, np.nan, "late"])
def test_a_value_outside_the_range_is_refused(result, value):
    with pytest.raises((ValueError, TypeError), match="'t'"):
        pl.get.edges(result, where={"t": value})


def assert_same(actual, expected, tolerance):
    for where in (None, EARLY, {"t": 14.2}):
        for column in ("partial_correlation", "probability"):
            found = [matrix(own, where, "g1", column) for own in (actual, expected)]
            np.testing.assert_allclose(*found, rtol=0, atol=tolerance)


def test_modules_and_hubs_at_two_values_are_kept_apart_also_in_a_file(result, tmp_path):
    adata = result.copy()
    for where in (EARLY, LATE):
        pl.tl.modules(adata, where=where)
        pl.tl.hubs(adata, where=where)
    adata.write_h5ad(tmp_path / "a.h5ad")
    assert_same(adata := ad.read_h5ad(tmp_path / "a.h5ad"), result, 0)
    for where, count in [(EARLY, 5), (LATE, 10)]:
        assert set(pl.get.modules(adata, where=where)["target"]) == set(adata.var_names[:count])
        assert (pl.get.hubs(adata, where=where).set_index("gene")["degree"]["gene7"] >= 2) == (where is LATE)


def test_a_cluster_gives_the_same(result):
    with loopback_client(2, processes=False) as client:
        assert_same(fitted(simulated(), along="t", client=client, n_jobs=None), result, 2e-3)


def test_a_small_new_group_is_projected_at_the_references_knots(result):
    new = simulated(1, 400, seed=1)
    pl.tl.project(new, result, "group", size_factors="size_factor", progress=False)
    assert_forms(new)


@pytest.mark.filterwarnings("ignore:On average, an edge recurs")
def test_the_steady_programme_recurs_in_halves(result):
    adata = result.copy()
    pl.tl.stability(adata, n_splits=1, progress=False)
    assert pairs(matrix(adata, None, "g0", "stability")[STEADY, STEADY]).mean() > 0.8


def test_the_cells_are_checked_and_scored_with_their_means_along_the_number(result):
    adata = result.copy()
    pl.tl.check_fit(adata, progress=False)
    np.testing.assert_allclose(pl.get.check_fit(adata)["spread"], 1, atol=0.3)
    pl.tl.modules(adata, where=LATE)
    pl.tl.latent_expression(adata, progress=False)
    pl.tl.score_modules(adata, progress=False)
    assert adata.obsm["latent_expression"].corrwith(np.log1p(adata.to_df())).min() > 0.9
    for name, genes in pl.get.modules(adata).groupby("source")["target"]:
        assert adata.obsm["module_scores"][name].corr(np.log1p(adata.to_df()[genes]).mean(axis=1)) > 0.9


def test_cells_simulated_from_it_have_the_means_of_the_real_ones(result):
    np.testing.assert_allclose(pl.datasets.simulate_from(result).to_df().mean(), result.to_df().mean(), rtol=0.15)
