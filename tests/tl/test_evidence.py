"""What z and the probability say about a fit's edges."""

import numpy as np
import pytest
from fitting import (
    PRIORS,
    chosen,
    distance,
    fitted,
    from_networks,
    from_rates,
    independent,
    matrices_of,
    network,
    pairs,
    precisions,
    probabilities,
    small,
)

import plnetworks as pl

CHAIN = {(j, j + 1): 0.3 for j in range(0, 16, 2)}


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("kind", ["droplet", "erdos_renyi"])
def test_z_has_the_sign_of_the_fit_and_a_probable_edge_has_one(kind, prior):
    result = fitted(small(kind, 8, 200, 24), prior=prior)
    edges = pl.get.edges(result, min_probability=0)
    probable = edges[edges["probability"] > 0.5]
    assert (edges["z"] * edges["partial_correlation"] >= 0).all()
    assert len(probable) > 20
    # The joint prior's probability borrows, but its z is the group's own: 0 where the cells point the other way.
    assert (probable["z"] != 0).mean() >= (0.98 if chosen(result) == "joint" else 1)


@pytest.mark.parametrize("level", [-0.5, 3.0])
@pytest.mark.parametrize(("prior", "size_error"), [("consensus", 0), ("consensus", 0.3), ("joint", 0)])
def test_where_genes_are_independent_z_is_standard_normal(prior, level, size_error):
    adata = independent(800, 40, 2, level)
    adata.obs["size_factor"] = np.exp(np.random.default_rng(1).normal(0, size_error, adata.n_obs))
    # With no lasso every pair is in the fit, so that none is there for having a large z.
    dense = {} if prior == "consensus" else {"v0": 1e3}
    z = pairs(matrices_of(fitted(adata, prior=prior, **dense), "z"))
    assert z.mean() == pytest.approx(0, abs=0.15)
    assert z.std() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("options", [{}, {"prior": "joint", "v0": 0.03}], ids=str)
def test_one_cell_less_moves_z_and_the_probability_little(options):
    adata = small(n_groups=5, n_cells=400, n_genes=24)
    first, second = fitted(adata, **options), fitted(adata[1:].copy(), **options)
    both = matrices_of(first, "z") * matrices_of(second, "z") > 0  # z takes the sign of the fit
    assert abs(matrices_of(first, "z") - matrices_of(second, "z"))[both].max() < 0.5
    # Only a non-zero entry has a probability, and a lasso may just gain or lose a tiny one.
    edge = (probabilities(first) > 0) != (probabilities(second) > 0)
    jumped = abs(probabilities(first) - probabilities(second)) >= 0.2
    assert not (jumped & ~(edge & bool(options))).any()
    assert abs(precisions(first) - precisions(second))[jumped].max(initial=0) < 0.02


def test_the_evidence_grows_with_an_edge_and_by_no_jump():
    sizes = np.linspace(0, 0.2, 11)
    fits = [fitted(from_networks([network(22, CHAIN | {(20, 21): size})] * 3, 200)) for size in sizes]
    z, probability = (np.array([matrices_of(one, name)[:, 20, 21] for one in fits]) for name in ("z", "probability"))
    assert probability[0].max() < 0.1
    assert probability[-1].min() > 0.5
    assert ((probability > 0.1) & (probability < 0.9)).any(0).all()
    assert z[-1].min() > 2


@pytest.mark.filterwarnings("ignore:.*(Isolated|no counts):UserWarning")
@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("counts", [[1], [1, 1, 2, 1], [40, 3, 1]], ids=str)
def test_a_gene_with_a_handful_of_counts_in_a_group_has_no_edges_there_and_is_no_hub(prior, counts):
    adata = from_networks([network(22, CHAIN | {(0, j): 0.3 for j in (3, 5, 7)})] * 6, 300)
    adata.X[:600, 0] = 0
    adata.X[: len(counts), 0] = adata.X[300 : 300 + len(counts), 0] = counts
    result = fitted(adata, prior=prior)
    pl.tl.hubs(result)
    degree = pl.get.hubs(result).query("gene == 'gene0'")["degree"].to_numpy()
    assert probabilities(result)[:2, 0].max() < 0.1
    assert degree[:2].tolist() == [0, 0]
    assert degree[2:].mean() >= 3


@pytest.mark.parametrize("prior", ["consensus", "joint"])
def test_a_group_keeps_an_edge_of_its_own_and_lacks_one_that_the_others_have(prior):
    odd = network(22, CHAIN | {(0, 1): 0, (20, 21): -0.35})
    result = fitted(from_networks([odd] + [network(22, CHAIN)] * 7, 600), prior=prior)
    probability, values = probabilities(result), matrices_of(result, "partial_correlation")
    assert probability[0, 20, 21] > 0.9
    assert probability[1:, 20, 21].max() < 0.5
    assert values[0, 20, 21] < -0.2
    assert probability[0, 0, 1] < 0.5
    assert probability[1:, 0, 1].min() > 0.9
    assert abs(values[0, 0, 1]) < values[1:, 0, 1].min() / 2


def test_a_small_group_borrows_the_edges_that_it_could_not_find_alone():
    adata = from_networks([network(22, CHAIN)] * 5, 400)[370:].copy()
    edges = pairs(network(22, CHAIN)) != 0
    together, alone = (pairs(probabilities(fitted(own)))[0] for own in (adata, adata[:30].copy()))
    assert together[edges].mean() > 0.75 > 0.5 > alone[edges].mean()
    assert together[~edges].max() < 0.5


def test_each_group_has_its_own_value_of_a_shared_edge():
    sizes = np.linspace(0.15, 0.45, 6)
    result = fitted(from_networks([network(22, dict.fromkeys(CHAIN, size)) for size in sizes], 1000))
    values = matrices_of(result, "partial_correlation")[:, *np.transpose(list(CHAIN))].mean(1)
    np.testing.assert_allclose(values, sizes, atol=0.07)
    assert (np.diff(values) > 0).all()


def test_each_group_has_its_own_spread_of_a_gene():
    scale = np.where(np.arange(22) < 4, 2, 1)
    networks = [network(22, CHAIN) * np.outer(scale, scale) ** power for power in (0, 0, -0.5)]
    result = fitted(from_networks(networks, 1500, level=2.5))
    for k, own in enumerate(networks):
        np.testing.assert_allclose(np.diag(pl.get.precision(result, f"g{k}")), own.diagonal(), rtol=0.2)


def test_in_a_mix_of_cell_types_the_evidence_does_not_hang_on_where_the_fit_stopped():
    rng = np.random.default_rng(0)
    types = rng.normal(-0.5, 1.8, (3, 120))
    adata = from_rates(types[rng.choice(3, 3000, p=[0.6, 0.3, 0.1])] + rng.normal(0, 0.4, (3000, 120)), 2)
    quick, tight = fitted(adata), fitted(adata, tol=1e-3)
    assert distance(matrices_of(quick, "z"), matrices_of(tight, "z")) < 0.25
    assert len(pl.get.edges(quick)) == pytest.approx(len(pl.get.edges(tight)), rel=0.1)
