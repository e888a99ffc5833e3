"""A z and a probability for each pair of each group's network.

A group has an edge through its pool if the centre has it, both genes are coupled here, and neither the group's fit nor
its own estimate speaks against it. Otherwise its own cells must show it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from .. import tuning
from ..core.pairs import Pairs
from ..core.result import Network
from ..core.summaries import PairEstimates
from ..inference.presence import UNKNOWN, departure, learn_share, participation
from ..model import Centre
from .coupling import Couplings, novel_odds
from .groups import Own


def through_pool(
    centre: Centre, fits: Sequence[Own], coupled: np.ndarray, *, inside: bool
) -> tuple[Pairs, np.ndarray, float]:
    """The centre's likely pairs, the probability that each group has each, and the centre's `share`.

    Groups that are `inside` the centre's fit are compared with one another, and the share is learned from them.
    """
    likely = centre.probability > tuning.NEGLIGIBLE
    pairs, present = Pairs.of(centre.precision)[0][likely], centre.probability[likely]
    both, share = pairs.outer(coupled.astype(np.float32)), centre.share
    values = np.array([pairs.taken(own.pairs, own.estimates.values) for own in fits])
    variances = np.array([pairs.taken(own.pairs, own.estimates.variances, np.inf) for own in fits])
    own = PairEstimates(values, np.minimum(variances / both.clip(1e-12), UNKNOWN))
    others = PairEstimates(centre.estimates[likely], np.minimum(centre.variances[likely], UNKNOWN))
    if inside:
        weights = 1 / own.variances.astype(float)
        rest = (weights.sum(0) - weights).clip(1 / UNKNOWN)
        others = PairEstimates(((weights * values).sum(0) - weights * values) / rest, 1 / rest)
    # The pairs around an edge take up part of a group's departure from it.
    own = replace(own, values=others.values + (values - others.values) / tuning.SHOWN)
    if inside and len(fits) > 1:
        share = learn_share(own, others, present)
    return pairs, present * both * special.expit(participation(own, others, share)), share


def with_evidence(
    own: Own, k: int, centre: Centre, shared: tuple[Pairs, np.ndarray], couplings: Couplings, odds: np.ndarray | float
) -> Network:
    """Group k's network. `shared` is its part of `through_pool`, and `odds` is added to each pair's log prior odds."""
    edge, (usual, entries) = own.values != 0, Pairs.of(centre.precision)
    pairs, fitted, value = own.pairs[edge], own.values[edge], own.estimates.values[edge]
    centred = pairs.taken(usual, -entries / usual.outer(np.sqrt(centre.precision.diagonal())), np.inf)
    kept, sign = (2 * fitted / centred).clip(0, 1), np.sign(fitted)  # in full if it has half of the centre's value
    # With its programme held, a pair would seem surer than any partial correlation of such cells can be.
    least = 1 / (own.cells * pairs.outer(own.reliability)).clip(1 / UNKNOWN)
    variance, value = own.estimates.variances[edge].clip(least, UNKNOWN), (sign * value).clip(0)
    alone = departure(
        value, variance, novel_odds(pairs.genes, pairs.outer(couplings.novel[k].programme)) + pairs.at(odds)
    )
    present, alone = pairs.taken(*shared) * kept, alone * np.minimum(value / np.sqrt(variance), 1)
    pooled = sign * pairs.taken(usual, centre.estimates / np.sqrt(centre.variances))
    present = present * pooled.clip(0, 1)  # or it would jump where the centre changes sign
    z = np.maximum(pooled * kept * pairs.outer(couplings.coupled[k]), value / np.sqrt(variance))
    return replace(own.network, z=sign * z + 0.0, probability=present + (1 - present) * alone)
