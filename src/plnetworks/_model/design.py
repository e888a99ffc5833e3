"""An orthonormal basis for each group's covariates, in which least squares is one product."""

import numpy as np

from .cells import Cells


def orthonormal(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """The basis (cells x terms) and each group's transform (terms x terms), with basis = design @ transform.

    Columns have a mean square of 1 in each group, and the first stays all ones. A column that the earlier ones span
    becomes zero, which happens to a rare level when cells are held out.
    """
    basis, terms = cells.design.copy(), cells.design.shape[1]
    transforms = np.tile(np.eye(terms), (len(cells.sizes), 1, 1))
    for k, transform in enumerate(transforms if terms > 1 else []):
        own = basis[cells.rows(k)]
        for term in range(1, terms):
            before = np.linalg.norm(own[:, term])
            for _ in range(2):  # Gram-Schmidt is accurate only when repeated
                overlap = own[:, term] @ own[:, :term] / len(own)
                own[:, term] -= own[:, :term] @ overlap
                transform[:, term] -= transform[:, :term] @ overlap
            after = np.linalg.norm(own[:, term])
            scale = np.sqrt(len(own)) / after if after > 1e-12 * before else 0.0
            own[:, term] *= scale
            transform[:, term] *= scale
    return basis, transforms
