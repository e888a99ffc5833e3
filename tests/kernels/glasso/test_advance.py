import copy

import numpy as np
import pytest
from fitting import fitted, network, small
from reference import glasso as reference

from plnetworks._kernels.estep.admm import CURVATURE
from plnetworks._kernels.glasso import advance
from plnetworks._kernels.runtime import threads


@pytest.fixture(scope="module")
def rounds():
    """The kernel's arguments and tasks in each round of a fit."""
    adata, whole, seen = small(n_genes=8), threads.launch, []
    adata.X = adata.to_df().to_numpy(float, copy=True)
    adata.X[:150, 2] = 0

    def launch(kernel, tasks, cost, arguments):
        if kernel is advance.work and len(arguments.means):
            seen.append((copy.deepcopy(arguments), tasks))
        whole(kernel, tasks, cost, arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(threads, "launch", launch)
        fitted(adata, prior="separate", v0=0.05, tol=1e-3)
    return seen


def check(before, tasks):
    after = copy.deepcopy(before)
    threads.launch(advance.work, tasks, 1.0, after)
    for k in tasks:
        with np.errstate(divide="ignore"):
            plain = reference.advance(before, k)
        for name, values in plain.items():
            np.testing.assert_allclose(getattr(after, name)[k], values, atol=1e-5, rtol=1e-6, err_msg=name)
    return after


def test_every_round_of_a_fit_matches_a_plain_version(rounds):
    ages = np.array([check(*one).age for one in rounds])
    assert ages.max() > 2
    assert (np.diff(ages, axis=0) < 0).any()


@pytest.mark.parametrize(("edge", "age"), [(0.6, 10), (0.9, 0)])
def test_momentum_is_dropped_where_it_would_leave_the_positive_definite_matrices(rounds, edge, age):
    a = copy.deepcopy(rounds[0][0])
    a.precision[1], a.working[1], a.age[1] = network(8, {(0, 1): edge}), network(8, {(0, 1): 0.5}), 9
    a.previous[1], a.means[1, CURVATURE] = np.log(2) * np.eye(8), 1e12
    a.previous[1, 1, 0] = -0.3
    after = check(a, np.array([1]))
    assert after.age[1] == age
    assert np.linalg.eigvalsh(after.working[1])[0] > 0
