"""The terms of each cell's prior mean, in a basis in which least squares is one product."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._cells import Cells

#: Positions among the features. The design's terms come first, starting with the intercept.
INTERCEPT, CURVE, SIZE, OFFSET = 0, -3, -2, -1
TERMS = slice(0, CURVE)


@dataclass(frozen=True)
class Design:
    """A cell's prior mean is its row of `features` times its group's coefficients (features x genes)."""

    #: Cells x features. In each group, the terms are orthogonal with a mean square of 1, and the first is all ones.
    #: Then come the parts of the squared log size and of the log size that the other features do not explain, and the
    #: log size itself, whose coefficient is 1.
    #: With an offset for each gene, their mean stands for the log size, and the last column is zero.
    features: np.ndarray
    #: Groups x terms x features: the user's coefficients are this times ours. A term that a group lacks has zeros.
    transforms: np.ndarray

    @classmethod
    def of(cls, cells: Cells) -> "Design":
        """The features of some groups' cells, by a QR factorisation in each group."""
        (n, terms), log_size = cells.design.shape, cells.log_offsets.mean(1)
        features, transforms = np.zeros((n, terms + 3)), np.zeros((len(cells.n_cells), terms, terms + 3))
        features[:, OFFSET] = log_size if cells.log_offsets.shape[1] == 1 else 0
        for rows, transform in zip(cells.slices, transforms, strict=True):
            centre, size = cells.design[rows].mean(0), log_size[rows] - log_size[rows].mean()
            features[rows, INTERCEPT] = transform[INTERCEPT, INTERCEPT] = 1
            # Centred first, since a column such as a date would otherwise lose its digits to the intercept.
            centred = cells.design[rows] - centre
            if len(used := np.flatnonzero(np.ptp(centred, axis=0))):
                basis, triangle = np.linalg.qr(centred[:, used] / np.sqrt(len(size)))
                features[rows, used] = basis = basis * np.sqrt(len(size))
                transform[np.ix_(used, used)] = linalg.solve_triangular(triangle, np.eye(len(used)))
                transform[INTERCEPT, used] = -centre[used] @ transform[np.ix_(used, used)]
                explained = size @ basis / len(size)
                size, transform[:, SIZE] = size - basis @ explained, -transform[:, used] @ explained
            features[rows, SIZE], square = size, (log_size[rows] - log_size[rows].mean()) ** 2
            others = features[rows, :OFFSET]
            features[rows, CURVE] = square - others @ np.linalg.lstsq(others, square)[0]
        return cls(features, transforms)
