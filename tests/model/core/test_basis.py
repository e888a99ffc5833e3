import numpy as np
import pytest
from fitting import random_cells

from plnetworks._model.core.basis import CURVE, OFFSET, SIZE, Design


@pytest.mark.parametrize("per_gene", [False, True])
def test_the_features_are_orthogonal_and_give_the_users_coefficients(per_gene):
    cells = random_cells(4, (30, 40), terms=4, offsets_per_gene=per_gene)
    cells.design[:, 1] += 1e6
    cells.design[:30, 2] = 0
    cells.design[:, 3] += 5 * cells.log_offsets[:, 0]
    design = Design.of(cells)
    for rows, transform, present in zip(cells.slices, design.transforms, ([1, 1, 0, 1], [1, 1, 1, 1]), strict=True):
        features, size = design.features[rows, :OFFSET], cells.log_offsets[rows].mean(1)
        squares = np.diag([*present, *np.mean(features[:, -2:] ** 2, 0)])
        np.testing.assert_allclose(features.T @ features / len(size), squares, atol=1e-8)
        # The user's model has the terms, and a slope on the size about its mean.
        users = cells.design[rows] @ transform
        users[:, SIZE] += size - size.mean()
        users[:, CURVE] = design.features[rows, CURVE]
        np.testing.assert_allclose(users[:, :OFFSET], features, atol=1e-8)
        np.testing.assert_allclose(features @ np.linalg.lstsq(features, size**2)[0], size**2, atol=1e-8)
        np.testing.assert_allclose(design.features[rows, OFFSET], size * (not per_gene))
        np.testing.assert_array_equal(transform.any(1), present)
