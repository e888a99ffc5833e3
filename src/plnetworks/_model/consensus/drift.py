"""Centres that drift along a number: one for each window, around the constant centre of the windows' pool.

A pair drifts as far as its correlation differs between windows beyond their noise. Its values are then an
Ornstein-Uhlenbeck process over the windows' knots. Where no pair drifts, every window has the constant centre.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from .. import tuning
from ..core.options import Windows
from ..core.pairs import Pairs
from .ascent import Ascent, NormalPrior
from .scores import Sample


def drifting(pairs: Pairs, samples: Sequence[Sample]) -> np.ndarray:
    """On the pairs: the probability that the latent correlation differs between these windows, by Cochran's Q."""
    if len(samples) < 2:
        return np.zeros(len(pairs))
    signal = np.array([pairs.outer(np.sqrt(own.reliability)) for own in samples]).clip(tuning.NEGLIGIBLE)
    weights = signal**2 * [pairs.outer(np.sqrt(own.cells)) for own in samples]
    values, freedom = [pairs.at(own.correlations) for own in samples] / signal, len(samples) - 1
    q = (weights * (values - np.average(values, 0, weights)) ** 2).sum(0)
    q /= max(np.quantile(q, tuning.NEGLIGIBLE**0.5) / stats.chi2.ppf(tuning.NEGLIGIBLE**0.5, freedom), 1)  # heavy tails
    ratio = tuning.OWN_EDGE_SD**2 * weights.mean(0)
    log_factor = (q * ratio / (1 + ratio) - freedom * np.log1p(ratio)) / 2
    # Pairs drift in programmes, so two genes that each have a drifting pair likely have one together.
    genes = -np.expm1(-pairs.by_gene(special.expit(log_factor - np.log(len(pairs) + 1))))
    return special.expit(log_factor + special.logit(1 / (len(pairs) + 2) + tuning.MOST_LIKELY * pairs.outer(genes)))


def start_drift(constant: Ascent, samples: Sequence[Sample], windows: Windows) -> tuple[Ascent, np.ndarray]:
    """The prior of every window's centre, at its pool's. Then windows x pairs: the probability that a pair drifts."""
    pairs, pools, prior = constant.pairs, windows.pools, constant.prior
    chance = np.array(
        [
            drifting(pairs, [samples[w] for w in np.flatnonzero(pools == pool).tolist()])
            for pool in range(pools.max() + 1)
        ]
    )
    chance *= chance > tuning.NEGLIGIBLE
    variance = prior.variance.copy()
    variance[:, : len(pairs)] *= np.maximum(chance, chance.mean(1, keepdims=True))  # where many drift, all do a little
    near = np.exp(-np.abs(windows.knots[:, None] - windows.knots)) * (pools[:, None] == pools)
    drift = NormalPrior(pairs, constant.point.coordinates[pools], variance[pools], near)
    cells = np.array([own.cells.max() for own in samples])
    ascent = Ascent(constant.matrices, drift, constant.point.values[pools], constant.reliability[pools], cells)
    return ascent, chance[pools]
