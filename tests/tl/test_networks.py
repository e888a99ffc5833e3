"""What the fit finds, and that it finds the same however the data are arranged."""

import contextlib

import numpy as np
import pytest
from fitting import PRIORS, chosen, distance, fitted, independent, pairs, precisions, probabilities, small, truth
from reference import estep

import plnetworks as pl
from plnetworks._model.spike_slab import joint
from plnetworks._store.fit import KEY, Stored


def assert_sound(result):
    matrices = precisions(result, pl.get.summary(result).index)
    assert np.isfinite(matrices).all()
    assert np.linalg.eigvalsh(matrices).min() > 0
    edges = pl.get.edges(result, min_probability=0)
    assert len(edges) == np.count_nonzero(pairs(matrices))
    assert np.isfinite(edges["z"]).all()
    assert edges["probability"].between(0, 1).all()
    assert np.isfinite(pl.get.summary(result)["elbo"]).all()


@pytest.mark.parametrize(
    ("kind", "groups", "cells", "prior", "floor"),
    [("droplet", 10, 300, "consensus", 0.65), ("erdos_renyi", 30, 100, "joint", 0.6), ("hub", 30, 100, "joint", 0.5)],
)
def test_the_default_chooses_well_and_recovers_the_edges(kind, groups, cells, prior, floor):
    result = fitted(small(kind, groups, cells, 40))
    probability, true = pairs(probabilities(result)).ravel(), pairs(truth(result) != 0).ravel()
    assert chosen(result) == prior
    assert np.corrcoef(probability >= 0.5, true)[0, 1] > floor
    assert true[probability >= 0.9].mean() > 0.85


def test_the_default_restores_weak_edges_that_the_published_fit_loses():
    adata = small("hub", 30, 100, 40)
    true, result = pairs(truth(adata) != 0), fitted(adata)
    published = fitted(adata, prior="joint", v0=pl.get.summary(result)["v0"].iloc[0])
    assert chosen(result) == "joint"
    assert pairs(precisions(result) != 0)[true].mean() > pairs(precisions(published) != 0)[true].mean() + 0.04


def bound(result, group, precision):
    """A group's ELBO at this precision matrix, and at the fit's other parameters."""
    own = result[result.obs["group"] == group]
    counts, size = own.to_df().to_numpy(float), np.log(own.obs[["size_factor"]].to_numpy())
    mean = size + (size - size.mean()) * pl.get.size_slopes(result).to_numpy()
    terms = Stored(result, KEY).model.networks[result.obs["group"].cat.categories.get_loc(group)].size_terms
    mean += sum((size - size.mean()) ** power * term for power, term in enumerate(terms))
    mean += pl.get.coefficients(result, group)["Intercept"].to_numpy()
    return estep.mean_field_elbo(counts, mean, precision)


@pytest.mark.parametrize("prior", ["consensus", "joint", "separate"])
@pytest.mark.parametrize("size_factors", ["size_factor", None])
def test_the_elbo_is_the_mean_field_bound_at_the_stored_parameters(prior, size_factors):
    result = fitted(small(n_groups=2, n_cells=[100, 300]), prior=prior, size_factors=size_factors)
    result.obs["size_factor"] = result.obs["size_factor"] if size_factors else 1.0
    for group, row in pl.get.summary(result).iterrows():
        expected = bound(result, group, pl.get.precision(result, group).to_numpy())
        assert row["elbo"] == pytest.approx(expected, abs=1e-3 * row["cells"] * result.n_vars)


@pytest.mark.parametrize("prior", ["auto", "joint"])
@pytest.mark.parametrize("size_error", [0, 0.3])
def test_independent_genes_get_no_edges_even_with_wrong_size_factors(size_error, prior):
    adata = independent(300, 40, 6)
    adata.obs["size_factor"] = np.exp(np.random.default_rng(1).normal(0, size_error, adata.n_obs))
    assert len(pl.get.edges(fitted(adata, prior=prior))) <= 6


@pytest.mark.parametrize(("cells", "groups", "level"), [(20, 1, 0.5), (50, 2, 4), (20, 8, 3)])
def test_independent_genes_get_no_edges_from_a_consensus_of_few_cells(cells, groups, level):
    assert len(pl.get.edges(fitted(independent(cells, 100, groups, level), prior="consensus"))) <= 2 * groups


@pytest.mark.parametrize("prior", PRIORS)
def test_the_order_of_cells_genes_and_groups_does_not_matter(prior):
    adata, rng = small(n_cells=[100, 200, 300], n_genes=22), np.random.default_rng(0)
    genes, groups = rng.permutation(22), adata.obs["group"].cat.categories
    shuffled = adata[rng.permutation(adata.n_obs), genes].copy()
    shuffled.obs["group"] = shuffled.obs["group"].cat.reorder_categories(groups[::-1])
    first, second = fitted(adata, prior=prior, tol=2e-4), fitted(shuffled, prior=prior, tol=2e-4)
    assert distance(precisions(second, groups), precisions(first)[:, genes][:, :, genes]) < 0.01
    assert distance(probabilities(second)[::-1], probabilities(first)[:, genes][:, :, genes]) < 0.05


@pytest.mark.parametrize("prior", PRIORS)
def test_the_thread_count_does_not_change_a_digit(prior):
    adata = small(n_cells=[1500, 60, 80], n_genes=22)
    one, two = (fitted(adata, prior=prior, n_jobs=threads) for threads in (1, 2))
    np.testing.assert_array_equal(precisions(one), precisions(two))
    np.testing.assert_array_equal(probabilities(one), probabilities(two))


def with_counts(adata, change):
    adata.X = adata.to_df().to_numpy(float, copy=True)
    change(adata.X)
    return adata


HARD = {
    "more genes than cells": lambda: small(n_cells=20, n_genes=50),
    "one group": lambda: small(n_groups=1),
    "two genes": lambda: independent(80, 2, 2, level=1.5),
    "identical genes": lambda: with_counts(small(), lambda x: np.copyto(x[:, 1], x[:, 0])),
    "pure Poisson": lambda: independent(200, 10, 3, spread=0),
    "95% zeros": lambda: independent(300, 20, 3, level=-3.2),
    "a count of 1e9": lambda: with_counts(small(), lambda x: np.put(x, 5, 1e9)),
    "all counts near 1e9": lambda: independent(50, 8, 2, level=21),
}


@pytest.mark.filterwarnings("ignore:.*(Isolated|no counts):UserWarning")
@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("case", HARD)
def test_hard_data_give_a_finite_positive_definite_result(case, prior):
    assert_sound(fitted(HARD[case](), prior=prior))


@pytest.mark.filterwarnings("ignore:.*(did not converge|No edges were found):UserWarning")
@pytest.mark.parametrize("v0", [1e-300, 1e-12, 1e6, 1e300])
@pytest.mark.parametrize("cells", [20, 200])
def test_an_extreme_v0_gives_an_empty_or_a_full_network(v0, cells):
    result = fitted(small(n_cells=cells, n_genes=24), prior="joint", v0=v0, max_iter=60)
    assert_sound(result)
    assert pairs(precisions(result) != 0).mean() == pytest.approx(float(v0 > 1), abs=0.01)


@pytest.mark.filterwarnings("ignore:.*(Isolated|no counts):UserWarning")
@pytest.mark.parametrize(("groups", "cells"), [(200, 20), (1, 40_000)])
def test_the_default_takes_hundreds_of_small_groups_or_one_huge_one(groups, cells):
    assert_sound(fitted(small(n_groups=groups, n_cells=cells, n_genes=6), n_jobs=None))


@pytest.mark.parametrize("value", [0, 3])
@pytest.mark.parametrize("prior", ["joint", "consensus"])
def test_a_constant_gene_is_isolated_there_and_is_no_evidence_elsewhere(prior, value):
    adata = small(n_groups=8, n_cells=300)
    adata.X = adata.to_df().to_numpy(float, copy=True)
    strength = abs(np.triu(truth(adata)[:2], 1)).min(0)
    gene, partner = np.unravel_index(strength.argmax(), strength.shape)
    options = {"prior": prior} | ({"v0": 0.03} if prior == "joint" else {})
    alone = fitted(adata[adata.obs["group"].cat.codes < 2].copy(), **options)
    adata.X[adata.obs["group"].cat.codes >= 2, gene] = value
    with pytest.warns(UserWarning, match="Isolated") if value else contextlib.nullcontext():
        result = fitted(adata, **options)
    assert_sound(result)
    assert (np.count_nonzero(precisions(result)[2:, gene], axis=1) == 1).all()
    np.testing.assert_allclose(precisions(result)[:2, gene, partner], precisions(alone)[:, gene, partner], rtol=0.25)
    assert probabilities(result)[:2, gene, partner].min() > 0.5


@pytest.mark.parametrize(
    ("shape", "prior"), [(("droplet", 4, 300, 130), "consensus"), (("erdos_renyi", 8, 150, 22), "joint")], ids=str
)
def test_rounding_in_the_input_does_not_move_the_probabilities(shape, prior, monkeypatch):
    # Which pairs are likely is a cut at one half, and these cells have a pair within 1e-4 of it. Both fits get one cut.
    adata, looks, first_look = small(*shape), [], joint.first_look
    monkeypatch.setattr(joint, "first_look", lambda *args: looks.append(first_look(*args)) or looks[0])
    first = fitted(adata)
    adata.obs["size_factor"] *= 1 + 1e-7 * np.random.default_rng(0).normal(size=adata.n_obs)
    assert chosen(first) == prior
    assert abs(probabilities(fitted(adata)) - probabilities(first)).max() < 0.005
    assert all((look[0].mask != looks[0][0].mask).sum() <= 2 for look in looks)  # that pair's two entries
