import numpy as np
import pytest
from reference import estep as reference

from plnetworks._kernels.estep import totals
from plnetworks._kernels.runtime import threads


@pytest.mark.parametrize("real", [np.float32, np.float64])
@pytest.mark.parametrize("genes", [1, totals.BAND, 2 * totals.BAND + 3])
def test_sums_of_triangles_match_a_plain_version(genes, real):
    triangles = np.random.default_rng(0).normal(size=(6, genes, genes)).astype(real)
    triangles[:, *np.triu_indices(genes, 1)] = np.nan
    members, bounds, out = np.array([3, 5, 0, 2, 1]), np.array([1, 4, 4, 5]), np.full((3, genes, genes), np.nan)
    tasks = np.array([m * genes + first for m in range(3) for first in range(0, genes, totals.BAND)])
    threads.launch(
        totals.work,
        tasks,
        1.0,
        totals.Totals(
            triangles=triangles,
            members=members,
            bounds=bounds,
            scale=np.empty((0, out.shape[1])),
            less=np.empty((0, 0, out.shape[1])),
            targets=np.arange(len(out)),
            out=out,
        ),
    )
    np.testing.assert_allclose(out, [reference.total(triangles[own]) for own in ([5, 0, 2], [], [1])], atol=1e-14)


def test_a_sum_is_scaled_and_reduced_into_its_target():
    rng, genes = np.random.default_rng(0), totals.BAND + 3
    triangles, scale, less = rng.normal(size=(2, genes, genes)), rng.random((1, genes)), rng.normal(size=(1, 2, genes))
    arguments = totals.Totals(
        triangles, np.arange(2), np.array([0, 2]), scale, less, np.array([1]), np.zeros((2, genes, genes))
    )
    threads.launch(totals.work, np.arange(0, genes, totals.BAND), 1.0, arguments)
    expected = reference.total(triangles) * np.outer(scale, scale) - less[0].T @ less[0]
    np.testing.assert_allclose(arguments.out, [0 * expected, expected], atol=1e-13)
