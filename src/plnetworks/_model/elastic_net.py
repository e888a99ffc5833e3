"""A Newton step on a network under a lasso and a ridge.

It goes toward the Δ that minimises

    <G, Δ> + tr(Δ H Δ H) / 2 + sum_ij damping_ij Δ_ij² / 2 + sum_{i != j} [λ_ij |Θ + Δ|_ij + κ (Θ + Δ)_ij² / 2].

The first two terms are diagonal in the eigenvectors of H, and the rest entry by entry, so ADMM takes them in turn.
Where Θ is the minimum, it is returned as it is. So a few passes a round are enough.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._kernels.glasso import threshold
from .._kernels.runtime import threads
from . import tuning
from .scoring import sandwich


@dataclass(frozen=True)
class Metric:
    """H, on a scale where either the data or the ridge give each entry a curvature near 1, which suits ADMM's step."""

    #: Each gene's scale, and the eigenvalues of the scaled H with its eigenvectors, as rows.
    root: np.ndarray
    values: np.ndarray
    vectors: np.ndarray

    @classmethod
    def of(cls, curvature: np.ndarray, ridge: float) -> "Metric":
        """From H (p x p) and κ."""
        root = np.sqrt(curvature.diagonal().clip(0) + curvature.dtype.type(np.sqrt(ridge)))
        values, vectors = linalg.eigh(
            curvature / np.outer(root, root), driver="evd", overwrite_a=True, check_finite=False
        )
        return cls(root, values.clip(0), np.ascontiguousarray(vectors.T))


def elastic_net_step(
    precision: np.ndarray,
    gradient: np.ndarray,
    metric: Metric,
    *,
    lasso: np.ndarray,
    ridge: float,
    damping: np.ndarray,
    passes: int,
) -> np.ndarray:
    """Θ + Δ after some passes, from Θ, G, λ and the damping (each p x p, and of the metric's type) and κ."""
    real, scale, back = precision.dtype.type, np.outer(metric.root, metric.root), np.ascontiguousarray(metric.vectors.T)
    response = 1 / (np.outer(metric.values, metric.values) + real(tuning.NETWORK_STEP))
    start, gradient, lasso, stiffness = precision * scale, gradient / scale, lasso / scale, real(ridge) / scale**2
    for matrix in (lasso, stiffness):
        np.fill_diagonal(matrix, 0)
    # The penalty's subgradient that comes nearest to balancing the data.
    dual = np.where((start == 0) | np.isinf(lasso), (-gradient).clip(-lasso, lasso), np.copysign(lasso, start))
    dual += stiffness * start
    arguments = threshold.Threshold(
        start=start,
        gradient=gradient,
        lasso=lasso,
        damping=damping / scale**2,
        stiffness=stiffness,
        step=tuning.NETWORK_STEP,
        relaxation=tuning.NETWORK_RELAXATION,
        result=start.copy(),
        dual=dual,
        smooth=-dual - gradient,
    )
    bands, rotated = np.arange(0, len(start), threshold.BAND), np.empty_like(start)
    for _ in range(passes):
        sandwich(metric.vectors, arguments.smooth, rotated)
        rotated *= response
        sandwich(back, rotated, arguments.smooth)
        threads.launch(threshold.work, bands, 100.0 * threshold.BAND * len(start), arguments)
    return arguments.result / scale
