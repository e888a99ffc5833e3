"""What the test between conditions works on: every group's unshrunk partial correlations, with their variances.

Each is a Newton step from one working network, as in `estimates`, whose symbols are used here. A comparison of groups
asks more of the step than the evidence for an edge does: its errors must not depend on a group's depth.
"""

from collections.abc import Callable

import numpy as np

from ..._kernels.estimates import HEAVY
from ..._kernels.runtime import threads
from .. import em
from ..cohort import Cohort, Shard
from ..consensus import SHARED_PENALTY, Shared, raised
from ..fit import set_up
from ..options import breakdown
from ..sizes import MIN_GENES
from ..state import State

#: The estimates take a step of their own, so the working fit only has to come near.
_TOL, _MAX_ITER = 1e-2, 200
#: The working network's edges above this partial correlation step together, each by about `_STEP` a priori.
_CLEAR, _STEP = 0.03, 0.15


def blind_estimates(
    cohort: Cohort, groups: int, genes: int, tick: Callable[[str], None]
) -> tuple[np.ndarray, np.ndarray]:
    """The estimates and their variances, as groups x pairs, row by row above the diagonal.

    All groups step from one network fitted to them all, so what is left of its shrinkage knows nothing of the
    condition. A network that borrowed within conditions would make their groups look alike, and them look different.
    A pair with an isolated gene gets the estimate 0 and an infinite variance.
    """
    cohort.each(_start)
    shared = Shared(np.zeros(groups, np.int64), genes, raised(SHARED_PENALTY, genes))
    run = em.run(cohort, shared, em.Schedule(_TOL, _MAX_ITER, tick), "working fit")
    for group in run.failed.values():
        raise breakdown(group)
    both = np.empty((2, groups, genes * (genes - 1) // 2), np.float32)
    for own, part in cohort.each(_estimates):
        both[:, own] = part
    return both[0], both[1]


def _start(shard: Shard) -> None:
    set_up(shard, _TOL)
    shard.memory["state"].start(dense=False)


def _estimates(shard: Shard) -> tuple[np.ndarray, np.ndarray]:
    state: State = shard.memory["state"]
    state.adopt(state.everyone)
    state.expect(state.everyone, corrected=True, passes=6)
    return shard.cells.groups, np.stack(threads.each(lambda k: _of_group(state, k), state.everyone), axis=1)


def _of_group(state: State, k: int) -> np.ndarray:
    # Genes are scaled to a unit diagonal of Ω, which makes its entries partial correlations but for the sign.
    root, n = np.sqrt(state.precision[k].diagonal()), state.sizes[k]
    scale = np.outer(root, root)
    precision, second = state.precision[k] / scale, state.residual_covariance(k) * scale
    response, transform = np.eye(state.genes) - precision @ (state.covariance[k] * scale - second), precision
    if state.genes >= MIN_GENES and not state.isolated[k].all():
        # A total over few genes is a noisy size, the more so at low depth. Regressing out the size's score ignores it.
        shift = root * ~state.isolated[k]
        size = response @ (precision @ shift)
        response, transform = (m - np.outer(size / (size @ shift), shift @ m) for m in (response, transform))
    observed, expected = transform @ second @ transform.T, response @ transform.T
    information = np.outer(response.diagonal(), response.diagonal()) + response * response.T
    known = np.outer(~state.isolated[k], ~state.isolated[k]) & (information > 1e-12)
    information[~known] = 1

    fourth, transform = np.zeros_like(precision), (root * transform).T.astype(np.float32)
    for chunk in state.chunks[state.chunks[:, 0] == k]:
        squares = np.square(state.centred(chunk).astype(np.float32) @ transform)
        fourth += squares.T @ squares
    normal = np.outer(observed.diagonal(), observed.diagonal()) + expected**2
    noise = np.maximum(normal, (fourth / n - observed**2) / HEAVY)

    step, left = _step_of_edges(precision, response, observed - expected, n)
    estimates = np.where(known, step + left / information - precision, 0)
    variances = np.where(known & (noise > 0), noise / (n * information**2), np.inf)
    upper = np.triu(np.ones_like(known), 1)
    return np.array([estimates[upper], variances[upper]], np.float32)


def _step_of_edges(
    precision: np.ndarray, response: np.ndarray, score: np.ndarray, cells: float
) -> tuple[np.ndarray, np.ndarray]:
    """A joint step Δ in the partial correlations of the clear edges, and the score that it leaves unexplained.

    A change Δ moves the score by B (Δ + ΔΣΔ) B'. At low counts B is far from diagonal, so a changed edge would show
    in the pairs around it if each stepped alone. A joint step of all pairs would cure that too, but be much noisier.
    """
    precision, response, score = (matrix.astype(np.float32) for matrix in (precision, response, score))
    # Without exact zeros the inverse does not decay into subnormal numbers, which are slow.
    covariance, ridge = np.linalg.inv(precision + np.float32(1e-12)), 1 / (float(cells) * _STEP**2)
    curvature = covariance @ response
    edges = np.abs(precision) > _CLEAR
    np.fill_diagonal(edges, False)
    scaling = edges / (np.outer(curvature.diagonal(), curvature.diagonal()) + curvature**2 + ridge)

    # Conjugate gradients, since the edges are too many for their Hessian to be formed.
    gradient, step, direction = covariance @ score @ covariance, np.zeros_like(score), np.zeros_like(score)
    before = np.inf
    for _ in range(4):
        size = float(np.vdot(gradient, scaling * gradient))
        if size < 1e-20:
            break
        direction, before = scaling * gradient + size / before * direction, size
        change = curvature @ direction @ curvature + ridge * direction
        length = size / float(np.vdot(direction, change))
        step += length * direction
        gradient -= length * change
    paths = step @ covariance @ step
    np.fill_diagonal(paths, 0)  # it is mostly the square of the step's noise
    return step, score - response @ (step + paths) @ response.T
