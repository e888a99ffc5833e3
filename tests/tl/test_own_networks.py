"""How each group's own network departs from the shared one, under the consensus prior."""

import numpy as np
import pandas as pd
import pytest
from cluster_tasks import loopback_client
from fitting import (
    distance,
    fitted,
    from_rates,
    matrices_of,
    pairs,
    precisions,
    probabilities,
    small,
    truth,
)
from programmes import correlation

import plnetworks as pl
from plnetworks._model import tuning
from plnetworks._model.consensus.coupling import find_couplings

#: Three programmes of six genes, and twelve genes on their own.
USUAL = correlation(0.6, 0.6, 0.5, 0, 0)
LINKED = USUAL - np.eye(30) > 0


def simulated(matrices, cells=400):
    rng = np.random.default_rng(0)
    latent = [rng.multivariate_normal(np.zeros(len(own)), own, cells, method="cholesky") for own in matrices]
    return from_rates(1.5 + 0.7 * np.vstack(latent), len(matrices))


def without(genes):
    kept = ~np.isin(np.arange(30), genes)
    return np.where(np.eye(30), 1, USUAL * np.outer(kept, kept))


def gaining():
    matrix = correlation(0.6, 0.6, 0.5, 0.5, 0)
    matrix[28, 29] = matrix[29, 28] = -0.6
    return matrix


#: The genes that lose their links in the first three groups. The fourth gains some.
LOST = [[0], list(range(6, 12)), list(range(18))]


@pytest.fixture(scope="module")
def adata():
    return simulated([*map(without, LOST), gaining(), *[USUAL] * 8])


@pytest.fixture(scope="module")
def result(adata):
    return fitted(adata, prior="consensus")


def wiring(result, column):
    """Groups x genes."""
    table = pl.get.rewiring(result).pivot(index="group", columns="gene", values=column)
    return table.loc[result.obs["group"].cat.categories, result.var_names].to_numpy()


@pytest.mark.parametrize("k", range(3), ids=["a gene", "a programme", "a whole group"])
def test_what_loses_its_links_has_no_edges_and_all_else_keeps_them(result, k):
    lost, kept = np.isin(np.arange(30), LOST[k]), without(LOST[k]) - np.eye(30) > 0
    values, probability = matrices_of(result, "partial_correlation"), probabilities(result)
    assert wiring(result, "probability")[k, lost].min() > 0.9
    assert wiring(result, "probability")[k, ~lost].max() < 0.5
    assert wiring(result, "coupling")[k, lost].max() < 0.1
    assert probability[k, lost].max() < 0.1
    assert abs(values[k, lost][LINKED[lost]]).max() < 0.03
    assert abs(values[k, lost]).mean() < 0.001
    assert (probability[k][kept] > 0.5).sum() >= 0.9 * kept.sum()


def test_the_other_groups_keep_the_shared_network(result):
    assert (probabilities(result)[4:, LINKED] > 0.5).mean() > 0.95
    assert (probabilities(result)[4:, gaining() == 0] > 0.5).mean() < 0.002
    assert wiring(result, "probability")[4:].max() < 0.5
    np.testing.assert_allclose(wiring(result, "coupling")[4:, :18], 1, atol=0.3)
    table = pl.get.deviation(result)
    assert table["rewired_genes"].tolist()[:3] == [len(genes) for genes in LOST]
    assert (table["pval_adj"].iloc[1:4] < 0.01).all()
    assert table["deviation"].idxmax() == "g2"


def test_a_group_gains_a_pair_and_a_programme(result):
    edges = pl.get.edges(result).set_index(["source", "target"]).sort_index().loc[[("gene28", "gene29")]]
    assert edges["group"].tolist() == ["g3"]
    assert edges["partial_correlation"].item() < -0.4
    # Each of the programme's partial correlations is 1/6, which is but two standard errors.
    assert pairs(matrices_of(result, "partial_correlation")[3, 18:24, 18:24]).mean() == pytest.approx(1 / 6, abs=0.03)
    assert pairs(probabilities(result)[3, 18:24, 18:24]).mean() > 0.5
    assert wiring(result, "probability")[3, [*range(18, 24), 28, 29]].min() > 0.9


@pytest.mark.parametrize(("groups", "cells"), [(3, 400), (8, 1000)])
def test_the_one_group_with_a_programme_has_gained_it_and_the_others_have_lost_nothing(groups, cells):
    result = fitted(simulated([gaining(), *[USUAL] * (groups - 1)], cells), prior="consensus")
    assert wiring(result, "probability")[0, 18:24].min() > 0.9
    assert (wiring(result, "probability")[1:] > 0.5).mean() < 0.01
    assert wiring(result, "coupling")[0, 18:24].min() > 1.5
    assert wiring(result, "coupling")[1:].min() > 0.6


@pytest.mark.parametrize("groups", [5, 8, 12])
def test_one_groups_programme_gives_the_others_no_edges(groups):
    result = fitted(simulated([*[USUAL] * 3, gaining(), *[USUAL] * (groups - 4)]), prior="consensus")
    assert (pairs(probabilities(result)[:, 18:24, 18:24]) > 0.5)[np.arange(groups) != 3].mean() < 0.05


def test_a_large_group_beside_tiny_ones_has_gained_nothing():
    adata = simulated([USUAL] * 3, 800)
    adata = adata[np.r_[:5, 800:805, 1600:2400]].copy()
    assert wiring(fitted(adata, prior="consensus", min_cells=5), "probability")[2].max() < 0.5


def test_a_group_with_too_few_cells_keeps_the_centre_and_its_row_shows_it():
    result = fitted(simulated([without([0, 1]), *[USUAL] * 4])[392:].copy(), prior="consensus", min_cells=5)
    values, table = pairs(matrices_of(result, "partial_correlation")), pl.get.deviation(result)
    assert np.corrcoef(values[0], values[1:].mean(0))[0, 1] > 0.9
    assert table.loc["g0", ["cells", "rewired_genes"]].tolist() == [8, 0]
    assert table.loc["g0", "pval"] > 0.05
    assert table.loc["g0", "detectable"] > 3 * table["detectable"].iloc[1:].max()


def test_a_rare_pool_borrows_from_its_like_and_not_from_an_unrelated_one():
    order, signs = np.arange(30).reshape(5, 6).T.ravel(), np.resize([1, -1], 30)

    def error(result):
        """On the true edges. Elsewhere a ridge leaves noise in a pool of any size."""
        return distance(matrices_of(result, "partial_correlation")[0, LINKED], true[LINKED])

    errors, true = {}, -np.linalg.inv(USUAL) / np.sqrt(np.outer(*[np.linalg.inv(USUAL).diagonal()] * 2))
    for name, other in {"like": USUAL, "unrelated": USUAL[np.ix_(order, order)] * np.outer(signs, signs)}.items():
        adata = simulated([USUAL, other, other], 600)[520:].copy()
        adata.obs["type"] = np.where(adata.obs["group"] == "g0", "rare", "common")
        errors[name] = error(fitted(adata, prior="consensus", share_within="type"))
    alone = error(fitted(adata[:80].copy()))
    assert errors["like"] < 0.75 * alone
    assert errors["unrelated"] == pytest.approx(alone, rel=0.1)


def assert_same(actual, expected, tolerance):
    for read in (precisions, probabilities, lambda own: wiring(own, "probability")):
        np.testing.assert_allclose(read(actual), read(expected), rtol=0, atol=tolerance)
    pd.testing.assert_frame_equal(pl.get.deviation(actual), pl.get.deviation(expected), rtol=0, atol=tolerance)


def test_two_threads_give_the_same_digits(adata, result):
    assert_same(fitted(adata, prior="consensus", n_jobs=2), result, 0)


def test_a_cluster_gives_the_same(adata):
    """Workers add up in another order. Below this `tol` that is in float64, where it does not show."""
    options = {"prior": "consensus", "tol": tuning.EXACT_BELOW * 0.9, "n_jobs": None}
    with loopback_client(2, processes=False) as client:
        assert_same(fitted(adata, client=client, **options), fitted(adata, **options), 1e-4)


def test_among_many_genes_few_pairs_are_stored_and_the_edges_are_among_them(monkeypatch):
    adata = small(n_groups=4, n_cells=400, n_genes=120, depth=3)
    true, every = pairs(truth(adata) != 0), fitted(adata, prior="consensus")
    monkeypatch.setattr("plnetworks._model.consensus.centres.budget", lambda genes: 5 * genes)
    few = fitted(adata, prior="consensus")
    assert np.linalg.eigvalsh(precisions(few)).min() > 0
    assert pairs(precisions(few) != 0).mean() < 0.1 < 0.3 < pairs(precisions(every) != 0).mean()
    found, best = (np.corrcoef(pairs(probabilities(own)).ravel() > 0.5, true.ravel())[0, 1] for own in (few, every))
    assert found > max(0.65, best - 0.05)


def test_a_programme_that_is_far_tighter_in_one_group_is_rewired_there():
    result = fitted(simulated([correlation(0.7, 0.6, 0.5, 0, 0), *[correlation(0.15, 0.6, 0.5, 0, 0)] * 7], 1000))
    assert wiring(result, "probability")[0, :6].min() > 0.9
    assert wiring(result, "coupling")[0, :6].min() > 1.5
    assert wiring(result, "probability")[1:].max() < 0.5


def test_one_odd_cell_makes_no_strong_pair():
    adata = simulated([USUAL] * 2, 400)
    adata.X[0, 28:] = 10**6
    assert abs(matrices_of(fitted(adata), "partial_correlation")[:, 28, 29]).max() < 0.15


def test_genes_with_some_novel_link_in_every_group_still_tell_of_the_centre():
    def with_own_pairs(k):
        matrix = np.eye(30)
        matrix[:18, :18] = USUAL[:18, :18]
        for j in range(6):
            matrix[j, 18 + (j + k) % 12] = matrix[18 + (j + k) % 12, j] = 0.3
        return matrix

    result = fitted(simulated([with_own_pairs(k) for k in range(6)], 1500), prior="consensus")
    centre = result.uns["simultaneous_networks"]["centres"]["0"]["precision"].toarray()
    assert pairs(np.linalg.inv(centre)[:6, :6]).min() > 0.4


def test_the_modules_of_a_pool_do_not_hang_on_where_its_groups_own_fits_end(adata, result):
    found = [pl.get.modules(pl.tl.modules(own, copy=True)) for own in (result, fitted(adata, tol=1e-4))]
    pd.testing.assert_frame_equal(*(own.set_index("target").sort_index() for own in found), atol=2e-3)


def test_a_group_whose_genes_are_barely_coupled_has_no_edges_by_the_stiffness_of_its_prior(monkeypatch):
    def barely(*arguments):
        found = find_couplings(*arguments)
        found.coupled[0] = np.random.default_rng(0).choice([0.005, 0.03, 1], 200, p=[0.3, 0.69, 0.01])
        return found

    monkeypatch.setattr("plnetworks._model.consensus.consensus.find_couplings", barely)
    rng = np.random.default_rng(0)
    log_rates = rng.normal(rng.normal(0, 1, 200), rng.uniform(0.2, 1.2, 200), (1500, 200))
    result = fitted(from_rates(log_rates, 2), prior="consensus")
    assert abs(pairs(matrices_of(result, "z")[0])).max() < 5
    assert pl.get.edges(result, "g0").empty
