import anndata as ad
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plnetworks.datasets import simulate

KINDS = ["droplet", "erdos_renyi", "block", "hub", "scale_free", "small_world", "multinomial"]
PAIRS = np.triu_indices(40, 1)


def truth(adata):
    return np.array([adata.uns["true_precision"][group].toarray() for group in adata.obs["group"].cat.categories])


def weights(kind, **options):
    """Groups x pairs."""
    return truth(simulate(kind, n_groups=30, n_cells=1, **options))[:, *PAIRS]


@given(
    st.sampled_from(KINDS), st.lists(st.integers(1, 30), min_size=1, max_size=4), st.integers(10, 30), st.integers(0)
)
def test_counts_and_truth_are_well_formed_and_seeded(kind, sizes, n_genes, seed):
    adata, again = (simulate(kind, n_cells=sizes, n_genes=n_genes, rng=seed) for _ in range(2))
    assert adata.obs["group"].value_counts(sort=False).tolist() == sizes
    assert adata.n_vars == n_genes
    assert adata.X.dtype.kind == "i"
    assert adata.X.min() >= 0
    assert (adata.X != again.X).nnz == 0
    precision = truth(adata)
    np.testing.assert_array_equal(precision, precision.transpose(0, 2, 1))
    assert np.linalg.eigvalsh(precision).min() > 0


@pytest.mark.parametrize("kind", ["droplet", "erdos_renyi", "hub"])
def test_deep_counts_have_the_attached_precision(kind):
    adata = simulate(kind, n_groups=2, n_cells=20_000, n_genes=10, depth=1e6)
    log_rate = np.log((adata.X.toarray() + 0.5) / adata.obs[["size_factor"]].to_numpy())
    for group, precision in zip(["g0", "g1"], truth(adata), strict=True):
        estimate = np.linalg.inv(np.cov(log_rate[adata.obs["group"] == group].T))
        scale = np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
        np.testing.assert_allclose(estimate / scale, precision / scale, atol=0.04)


@pytest.mark.parametrize("similarity", [0.2, 0.6])
def test_erdos_renyi_groups_have_a_tenth_of_the_pairs_whatever_their_similarity(similarity):
    drawn = weights("erdos_renyi", similarity=similarity)
    present = drawn != 0
    assert present.mean() == pytest.approx(0.1, abs=0.025)
    assert present[:, present.any(axis=0)].mean() == pytest.approx(similarity, abs=0.03)
    assert 0.2 <= np.abs(drawn[present]).min() < np.abs(drawn).max() <= 0.5


@pytest.mark.parametrize(
    ("kind", "allowed"), [("block", PAIRS[0] // 8 == PAIRS[1] // 8), ("hub", PAIRS[0] < 4)], ids=["block", "hub"]
)
def test_blocks_and_hubs(kind, allowed):
    drawn = weights(kind, strength=0.5)
    np.testing.assert_array_equal(drawn.any(axis=0), allowed)
    assert (drawn[:, allowed] != 0).mean() == pytest.approx(0.8, abs=0.03)
    assert 0.15 <= np.abs(drawn[drawn != 0]).min() < np.abs(drawn).max() <= 0.4


@pytest.mark.parametrize(("kind", "n_edges"), [("scale_free", 5 * 35), ("small_world", 40 * 8 // 2)])
def test_groups_draw_from_one_grown_graph(kind, n_edges):
    union = truth(simulate(kind, n_groups=150, n_cells=1)).any(axis=0) & ~np.eye(40, dtype=bool)
    assert n_edges / 2 < union.sum() / 2 <= n_edges
    assert nx.is_connected(nx.from_numpy_array(union))


def test_only_droplet_groups_agree_on_signs():
    def mixed(drawn):
        return ((drawn > 0).any(axis=0) & (drawn < 0).any(axis=0))[drawn.any(axis=0)]

    assert not mixed(weights("droplet")).any()
    assert mixed(weights("erdos_renyi")).mean() > 0.95


def test_multinomial_totals_are_fixed():
    assert set(simulate("multinomial", n_genes=15).X.sum(axis=1).A1) == {30}
    assert set(simulate("multinomial", n_genes=15, depth=2).X.sum(axis=1).A1) == {60}


def test_depth_scales_the_counts():
    deep, shallow = (simulate(n_groups=1, n_cells=2000, depth=depth).X.sum() for depth in (1, 0.25))
    assert deep / shallow == pytest.approx(4, rel=0.03)


@pytest.mark.parametrize("kind", KINDS)
def test_no_strength_gives_no_edges(kind):
    adata = simulate(kind, n_cells=5, strength=0)
    assert {matrix.nnz for matrix in adata.uns["true_precision"].values()} == {adata.n_vars}


def test_truth_survives_h5ad(tmp_path):
    adata = simulate(n_groups=12, n_cells=5)
    adata.write_h5ad(tmp_path / "simulated.h5ad")
    np.testing.assert_array_equal(truth(ad.read_h5ad(tmp_path / "simulated.h5ad")), truth(adata))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "er"}, "'erdos_renyi'"),
        ({"n_groups": 0}, "n_groups must"),
        ({"n_groups": 3, "n_cells": [5, 5]}, "2 numbers but n_groups=3"),
        ({"n_cells": []}, "empty"),
        ({"n_cells": 2.5}, "n_cells must"),
        ({"n_cells": [5, 0]}, "n_cells must"),
        ({"kind": "hub", "n_genes": 9}, "at least 10"),
        ({"kind": "scale_free", "similarity": 0.5}, "does not take similarity"),
        ({"similarity": 0}, "similarity must"),
        ({"strength": np.nan}, "strength must"),
        ({"depth": -1}, "depth must"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        simulate(**options)
