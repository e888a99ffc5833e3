"""How far groups and pools lie from one another, beyond the noise of their cells.

Each group's cells are split in two. A difference D between correlations is worked out in either half, and <D_1, D_2>
estimates |D|² with no noise to subtract. Given one half it is a sum over the other's cells, so they give its variance,
however heavy their tails. Only a panel of the best measured genes is used, which bounds the cost and the stored sums.
"""

from dataclasses import dataclass

import numpy as np

from ..._parallel.cohort import Held, Shard
from ..._sums import add_up
from .. import tuning
from ..core.batches import side_by_side
from ..core.scoring import unit_diagonal
from ..model import Halves
from .scores import Readings, Scores, standardise


def panel_of(readings: Readings) -> np.ndarray:
    """The positions of the panel's genes."""
    return np.sort(np.argsort(-(readings.freedom @ readings.reliability), kind="stable")[: tuning.PANEL_GENES])


@dataclass(frozen=True)
class _Split:
    """One group: each half's scores and degrees of freedom, and q_i q_j."""

    scores: tuple[np.ndarray, ...]
    freedom: np.ndarray
    signal: np.ndarray

    @classmethod
    def of(cls, scores: Scores, k: int, panel: np.ndarray) -> "_Split":
        order, values = np.argsort(scores.log_sizes[k], kind="stable"), scores.values[k][:, panel]
        # Each half has its own regression, since a common one would tie the two together.
        halves, freedom = zip(
            *(standardise(values[own], scores.terms[k][own]) for own in (order[::2], order[1::2])), strict=True
        )
        root = np.sqrt(scores.readings.reliability[k, panel])
        return cls(halves, np.array(freedom, root.dtype)[:, None, None], np.outer(root, root))

    def sums(self) -> Halves:
        return Halves(np.array([own.T @ own for own in self.scores]) * self.signal, self.freedom * self.signal**2)


def pool_sums(shard: Shard, held: Held[Scores], pools: np.ndarray, panel: np.ndarray) -> dict[int, Halves]:
    """The sums of each pool's groups."""
    scores = shard[held]

    def of_group(k: int) -> dict[int, Halves]:
        return {int(pools[scores.groups[k]]): _Split.of(scores, k, panel).sums()}

    return add_up(side_by_side(of_group, range(len(scores.groups)), len(panel)))


def likeness(sums: list[Halves], freedom: np.ndarray) -> np.ndarray:
    """Pools x pools: the correlation between their networks, with the noise of each taken out."""
    if len(sums) == 1:
        return np.ones((1, 1))
    genes = sums[0].products.shape[-1]
    root = np.array([np.einsum("hjj->hj", own.products) for own in sums]).clip(1e-30) ** -0.5
    halves = np.array([own.products for own in sums]) * root[..., None] * root[:, :, None] * ~np.eye(genes, dtype=bool)
    # Whitened, or else the strength of one programme, which a pool's own cells soon tell, would outweigh all its links.
    values, vectors = np.linalg.eigh(halves.mean((0, 1)))
    whiten = vectors / np.sqrt(1 + values.clip(0))
    halves = whiten.T @ halves @ whiten
    common = halves[:, 0].reshape(len(sums), -1) @ halves[:, 1].reshape(len(sums), -1).T
    common = (common + common.T).astype(float) / 2
    np.fill_diagonal(common, np.maximum(common.diagonal(), tuning.CLEAR_Z * genes / freedom.clip(1)))  # or its noise
    values, vectors = np.linalg.eigh(unit_diagonal(common).clip(0, 1))
    return unit_diagonal(vectors * values.clip(tuning.GROUP_SD) @ vectors.T)


def deviations(
    shard: Shard, held: Held[Scores], pools: np.ndarray, panel: np.ndarray, sums: list[Halves], inside: bool
) -> dict[int, np.ndarray]:
    """For each group: the mean square difference of its latent correlations from its pool's others', and its error.

    `inside` says whether the pools' `sums` include these groups.
    """
    scores, apart = shard[held], ~np.eye(len(panel), dtype=bool)

    def of_group(k: int) -> np.ndarray:
        split, total = _Split.of(scores, k, panel), sums[pools[scores.groups[k]]]
        own = split.sums()
        total = total if inside else total + own
        # Measured from a mean that includes the group, a difference shrinks to the others' share of the information.
        rest = (1 - own.information / total.information.clip(1e-30)).clip(0) * apart
        gap = own.products - own.information * total.products / total.information.clip(1e-30)
        gap *= apart / (split.freedom * split.signal).clip(1e-30)
        scale = float(np.vdot(rest[0] * split.signal, rest[1] * split.signal))
        if split.freedom.min() < 2 or scale < 1e-9:
            return np.full(2, np.nan)
        variances = [
            np.einsum("cj,cj->c", values @ (np.sqrt(rest[h]) * gap[1 - h]), values).var()
            * len(values)
            / split.freedom[h].item() ** 2
            for h, values in enumerate(split.scores)
        ]
        return np.array([np.vdot(*gap), np.sqrt(max(variances))]) / scale

    return dict(zip(scores.groups.tolist(), side_by_side(of_group, range(len(scores.groups)), len(panel)), strict=True))
