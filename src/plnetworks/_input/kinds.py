"""Kinds of cell, as the modes of the cells' density within groups. Each of n cells has d coordinates z.

Cells are cut in two where a valley parts them, and then each part likewise. A cut is sought by two-means clustering of
the whitened coordinates, from several starts, in the model z = a_group + b side + noise. So groups that differ in their
means make no kinds, and a continuous programme, which has no valley, stays whole.
"""

from functools import partial
from itertools import chain

import numpy as np
from scipy import special

from .._kernels.runtime import threads
from .._sums import sums_by

#: A cut needs the density between its sides to be under a share of the lower peak, by a test at some level.
#: The bend of a trajectory can look like the first between sides under this many sd apart, so those need the second.
_VALLEY, _APART, _DEEP_VALLEY = (0.5, 0.02), 5, (0.25, 0.02)
#: Under this share of the cells, this many sd from the others, are too few to show a valley, and cheap to lose.
_FEW, _FEW_APART, _DIP = 0.025, 7.5, (1, 0.1)
#: Doublets hold every share of their partner, so they lie on a plateau, where a programme's tail would keep falling.
#: They are at least this many cells and at most this share, and larger by this factor.
_LEAST_DOUBLETS, DOUBLETS, LARGER, _PLATEAU = 30, 0.2, 1.5, (1.25, 0.5)
#: Kinds differ by this much in log(1 + count), summed over genes. A smaller valley is the one between 0 and 1 count.
_LEAST_CHANGE = 5
#: With fewer cells for each coordinate, some direction has a valley by chance.
_CELLS_A_COORDINATE = 15
_STARTS, _STEPS = 6, 8


def centred(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Rows less their group's mean."""
    return values - (sums_by(groups, values) / np.bincount(groups).clip(1)[:, None]).take(groups, 0)


def find_kinds(z: np.ndarray, groups: np.ndarray, log_sizes: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """Each cell's kind, from 0. `loadings` (genes x d) turn z into log(1 + count).

    Doublets are told by their `log_sizes`, so with zeros for those only valleys count.
    """
    kinds, pending, order = np.zeros(len(z), dtype=np.int64), [0] * bool(z.size), np.argsort(groups, kind="stable")
    while pending:
        cells = order[kinds[order] == pending[-1]]
        own = np.r_[0, np.cumsum(np.diff(groups[cells]) > 0)]
        within = centred(z.take(cells, 0), own)
        variances, axes = (x[..., ::-1] for x in np.linalg.eigh(within.T @ within / len(cells)))
        d = min((len(cells) - own.max() - 1) // _CELLS_A_COORDINATE, np.count_nonzero(variances > 1e-9))
        axes, spreads = axes[:, :d], np.sqrt(variances[:d])
        white = within @ (axes / spreads)
        if d and (side := _cut(white, own, log_sizes[cells], loadings @ (axes * spreads))) is not None:
            side = _aligned(z[cells] @ (axes / spreads) @ (white.T @ side), own, side)
            if 0 < side.sum() < len(side):
                pending.append(kinds.max() + 1)
                kinds[cells[side]] = pending[-1]
                continue
        pending.pop()
    return kinds


def _cut(white: np.ndarray, groups: np.ndarray, log_sizes: np.ndarray, loadings: np.ndarray) -> np.ndarray | None:
    """Each cell's side, 0 or 1, of the deepest valley in coordinates that are centred in each group and whitened.

    The cells lie one group after another.
    """
    # The starts are the tails and halves of the first components, and the cells around some that lie far out.
    ranks = np.unique(np.geomspace(1, len(white) / 8, 2 * _STARTS).astype(int)) - 1
    far = white[np.argpartition(-np.einsum("cd,cd->c", white, white), ranks)[ranks]]
    white = white.astype(np.float32)
    turned = np.ascontiguousarray(white.T)  # thin products are twice as quick with both factors in rows
    first, around = turned[:_STARTS], far.astype(np.float32) @ turned > np.square(far).sum(1, keepdims=True) / 2
    log_sizes = centred(log_sizes[:, None], groups)[:, 0].astype(np.float32)
    search = partial(_cuts, white, turned, np.bincount(groups), log_sizes, loadings)
    found = threads.each(search, [np.vstack([first > 1, first < -1, first[:2] > 0]), around], 20 * len(groups))
    return min(chain(*found), key=lambda cut: cut[:2], default=[None])[-1]


def _cuts(
    white: np.ndarray,
    turned: np.ndarray,
    cells: np.ndarray,
    log_sizes: np.ndarray,
    loadings: np.ndarray,
    starts: np.ndarray,
) -> list[tuple[float, float, np.ndarray]]:
    """The depth, noise and sides of each valley that some starts lead to. They and `turned` have a column a cell."""
    by_group, n = partial(np.add.reduceat, indices=cells.cumsum() - cells, axis=1), len(log_sizes)
    sides, room = starts.astype(np.float32), np.empty(starts.shape, np.float32)
    for step in range(_STEPS):
        means = by_group(sides) / cells
        spread = means * (1 - means) @ cells
        if not (kept := spread > 0).all():
            sides, means, spread = sides[kept], means[kept], spread[kept]
        b, larger = sides @ white / spread[:, None], sides @ log_sizes / spread if step == _STEPS - 1 else 0
        # Fisher's discriminant. With a group's mean added, its two sides have their means at 0 and 1.
        t = np.matmul(b / np.square(b).sum(1, keepdims=True), turned, out=room[: len(b)], dtype=np.float32)
        noise, share = 1 / np.square(b).sum(1) - spread / n, means @ cells / n
        cuts = (0.5 + noise * np.log((1 - share) / share))[:, None] - means
        np.greater(t, cuts.astype(np.float32).repeat(cells, 1), out=sides)
    t += means.astype(np.float32).repeat(cells, 1)
    # The sides must lie apart in the groups that have both. One group's wide programme is far out for all the others.
    mixed = (after := by_group(sides) / cells) * (1 - after)
    noise = (mixed * by_group(np.square(t - sides))).sum(1) / (mixed @ cells).clip(1e-30)
    few = (np.minimum(share, 1 - share) < _FEW) & (noise < _FEW_APART**-2)
    doublets = (_LEAST_DOUBLETS / n < share) & (share < DOUBLETS) & (larger > np.log(LARGER))
    rules, groups = (
        np.array([_DEEP_VALLEY, _PLATEAU, _DIP, _VALLEY]),
        np.arange(len(cells), dtype=np.int32).repeat(cells),
    )
    ratio, level = rules[np.select([noise > _APART**-2, doublets, few], [0, 1, 2], 3)].T
    return [
        ((valley + 1) / (peak + 1), noise[k], sides[k])
        for k in np.flatnonzero(np.abs(b @ loadings.T).sum(1) > _LEAST_CHANGE)
        for valley, peak in _valleys(t[k], groups, len(cells))
        if special.bdtr(valley, valley + peak, ratio[k] / (1 + ratio[k])) < level[k]
    ]


def _valleys(t: np.ndarray, groups: np.ndarray, n_groups: int) -> list[tuple[int, int]]:
    """For windows of two widths: the fewest cells in one between 0 and 1, and those at the lower peak.

    The lower peak is taken in each group. If each has one mode, wherever that is, the first number is the larger.
    """
    bins = 14 * groups + (8 * t + 3).clip(0, 13).astype(np.int32)  # eighths: 0 is at bin 3, and 1 at bin 11
    counts, found = np.bincount(bins, minlength=14 * n_groups).reshape(-1, 14), []
    for half in (1, 2):
        peak = np.minimum(*(counts[:, at - half : at + half].sum(1) for at in (3, 11))).sum()
        valley = np.convolve(counts[:, 3 + half : 11 - half].sum(0), np.ones(2 * half, int), "valid").min()
        found.append((valley, peak))
    return found


def _aligned(t: np.ndarray, groups: np.ndarray, side: np.ndarray) -> np.ndarray:
    """The sides, made to mean the same in all groups, from the discriminant t before any centring.

    A group that is mostly of the rarer kind has its mean there, and so seemed to be of the other. Each group therefore
    also starts from the place that the sides have in mixed groups, and keeps that unless it fits worse.
    """
    contrast = centred(side[:, None], groups)[:, 0]
    if not contrast.any():
        return side > 0
    side = np.where(np.bincount(groups, contrast**2)[groups] > 0, side, side.mean() > 0.5)
    t = t * (contrast @ contrast) / (contrast @ t)
    t -= np.average(t - side, weights=contrast**2)
    sides = np.column_stack([t > 0.5, side])
    for _ in range(_STEPS):
        residuals, share = centred(t[:, None] - sides, groups), (sides.sum(0) + 1) / (len(t) + 2)
        sides = (residuals + sides > 0.5 + np.square(residuals).mean(0) * np.log((1 - share) / share)).astype(float)
    loss = sums_by(groups, np.square(residuals := centred(t[:, None] - sides, groups)))[groups]
    # A group of one kind fits as well on either side. It changes sides only if it lies at the other.
    tied, near = np.isclose(*loss.T), np.abs(t - sides[:, 0] - residuals[:, 0]) < 0.25
    return np.where(np.where(tied, near, loss[:, 0] < loss[:, 1]), *sides.T) > 0
