"""Which prior the default takes."""

import numpy as np
import pandas as pd
import pytest
from fitting import chosen, distance, fitted, from_networks, independent, network, precisions, small

import plnetworks as pl
from plnetworks._model import tuning


def signed(signs, cells=300, level=1.5, genes=20):
    """The same edges in every group, with the group's sign."""
    networks = [network(genes, {(j, j + 1): 0.4 * sign for j in range(0, genes, 2)}) for sign in signs]
    return from_networks(networks, cells, level)


CASES = {
    "shared": (lambda: signed([1] * 6), "consensus", "the groups share"),
    "signs flip": (lambda: signed([1, -1] * 3), "joint", "share only"),
    "no signal": (lambda: independent(300, 20, 6), "consensus", "do not show"),
    "shallow": (lambda: signed([1, -1] * 3, level=-2.5), "consensus", "do not show"),
    "one group": (lambda: signed([1]), "consensus", "no two groups"),
}


@pytest.mark.filterwarnings("ignore:.*no counts:UserWarning")
@pytest.mark.parametrize("case", CASES)
def test_only_clearly_unshared_correlations_get_the_joint_prior(case):
    make, prior, reason = CASES[case]
    adata = make()
    choice = pl.get.prior_choice(fitted(adata))
    assert choice.index.tolist() == ["prior", "reason", "difference", "standard_error", "cells"]
    assert choice["prior"] == prior
    assert reason in choice["reason"]
    if case == "one group":
        assert np.isnan(choice["difference"])
    else:
        assert choice["cells"] == adata.n_obs
        assert (choice["difference"] < -tuning.CLEAR_Z * choice["standard_error"]) == (prior == "joint")


@pytest.mark.parametrize("seed", range(5))
def test_cells_of_unequal_depth_with_no_signal_do_not_fall_to_the_joint_prior(seed):
    assert chosen(fitted(small(n_groups=5, n_cells=60, n_genes=30, strength=0, rng=seed))) == "consensus"


def test_groups_with_far_fewer_cells_than_genes_do_not_fall_to_the_joint_prior():
    rng = np.random.default_rng(0)
    programmes = [np.linalg.inv(0.3 * np.eye(120) + np.outer(own, own)) for own in rng.normal(0, 0.6, (6, 120))]
    choice = pl.get.prior_choice(fitted(from_networks(programmes, 20)))
    assert choice["prior"] == "consensus"
    assert "too few cells" in choice["reason"]


def test_groups_are_compared_within_their_level():
    adata = signed([1, -1] * 3)
    adata.obs["site"] = pd.Categorical(adata.obs["group"].cat.codes % 2)
    assert chosen(fitted(adata, share_within="site")) == "consensus"


def test_the_default_is_then_the_consensus_fit_whatever_rng_is():
    adata = small()
    np.testing.assert_allclose(precisions(fitted(adata, rng=1)), precisions(fitted(adata, prior="consensus")))


def test_the_default_cuts_the_joint_grid_short_and_keeps_the_same_fit():
    adata = small("erdos_renyi", 20, 100, 30)
    short = fitted(adata)
    whole = fitted(adata, v0=np.multiply(tuning.GRID, pl.get.selection(short)["v0"].iloc[0] / tuning.GRID[0]))
    assert len(pl.get.selection(short)) < len(pl.get.selection(whole)) == 5
    assert distance(precisions(short), precisions(whole)) < 0.02
