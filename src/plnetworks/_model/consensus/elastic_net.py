"""A Newton step on a network under a lasso and a ridge.

It goes toward the Δ that minimises

    <G, Δ> + <Δ, K(Δ)> / 2 + sum_ij damping_ij Δ_ij² / 2 + sum_{i != j} [λ_ij |Θ + Δ|_ij + κ (Θ + Δ)_ij² / 2].

ADMM takes the first two terms and the rest in turn. Its linear system K(Δ) + ρ Δ = M would need the eigenvectors of H
if K(Δ) were H Δ H. So K(Δ) is L Δ L - ρ Δ, with L close to (H² + ρ I)^(1/2), and the solution is L^-1 M L^-1. That K is
close to H Δ H, and larger where the two differ. Where Θ is the minimum it is returned as it is, whatever K is.
"""

from dataclasses import dataclass

import numpy as np

from ..._kernels.glasso import threshold
from .. import tuning
from ..core.scoring import inverse, sandwich


@dataclass(frozen=True)
class Solution:
    """Where ADMM has got to. All are p x p."""

    #: Θ + Δ as the linear system gives it, and the entries that the lasso is taking to 0. To set those would disturb
    #: the directions of most curvature, such as a mix of cell types, by more than the next round mends.
    precision: np.ndarray
    zeros: np.ndarray
    #: The penalty's subgradient, which at the minimum is minus the gradient of the other terms.
    pull: np.ndarray


def stiffened(curvature: np.ndarray, step: float) -> np.ndarray:
    """L = H + ρ (H + √ρ I)^-1, from H (p x p) and ρ. Its eigenvalues are within 7% of those of (H² + ρ I)^(1/2)."""
    shifted = curvature.copy()
    np.fill_diagonal(shifted, curvature.diagonal() + step**0.5)
    return curvature + step * inverse(shifted)


def elastic_net_step(
    precision: np.ndarray,
    gradient: np.ndarray,
    curvature: np.ndarray,
    *,
    lasso: np.ndarray,
    ridge: float,
    damping: np.ndarray,
    passes: int,
) -> Solution:
    """Some passes, from Θ, G, H, λ and the damping (each p x p, and of one type) and κ."""
    real = precision.dtype.type
    # On this scale either the data or the ridge give each entry a curvature near 1, so that one ρ suits them all.
    root = np.sqrt(curvature.diagonal().clip(0) + real(np.sqrt(ridge)))
    scale = np.outer(root, root)
    response = inverse(stiffened(curvature / scale, tuning.NETWORK_STEP))
    start, gradient, lasso, stiffness = precision * scale, gradient / scale, lasso / scale, real(ridge) / scale**2
    for matrix in (lasso, stiffness):
        np.fill_diagonal(matrix, 0)
    # The penalty's subgradient after a plain gradient step, which is the multiplier itself where Θ is the minimum.
    ridged = stiffness * start
    dual = (real(tuning.NETWORK_STEP) * start - gradient - ridged).clip(-lasso, lasso) + ridged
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
        smooth=np.empty_like(start),
        right=-dual - gradient,
    )
    for _ in range(passes):
        sandwich(response, arguments.right, arguments.smooth)
        threshold.update(arguments)
    smooth = np.where(np.isinf(lasso), 0, precision + arguments.smooth / scale)
    pull = (arguments.dual - arguments.damping * (arguments.result - start)) * scale
    return Solution(smooth, arguments.result == 0, pull)
