"""Whether each gene has the links in each group that it has in the others, and whether it has more.

One pair in one group holds next to no evidence, but all of a gene's links together hold plenty. A ridge regression,
fitted to the other groups, predicts the gene's score from the other genes', and t is the correlation of the two in the
group. With the e that the others lead one to expect, t ~ N(e, 1/n + (τ e)²) if the gene is coupled there, and
N(0, 1/n) if it is not. A pair is novel in a group if it is clearly more correlated there than the others can explain.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._kernels.dense import gram, in_bands
from ..._parallel.cohort import Cohort, Held, Shard, by_group, holding
from .. import tuning
from ..core.batches import side_by_side
from ..core.options import Problem
from ..core.pairs import Pairs
from ..inference.presence import departure, log_ratio
from .scores import Readings, Sample, Scores, Sums, narrowed, pooled_sums


@dataclass(frozen=True)
class Novel:
    """A group's novel pairs."""

    pairs: Pairs
    #: On them: the probability of a link that the others lack.
    probability: np.ndarray
    #: For each gene: the probability that it has several, and the most that one of its correlations has beyond theirs.
    programme: np.ndarray
    excess: np.ndarray

    @property
    def gained(self) -> np.ndarray:
        """For each gene: the probability that it has any such link."""
        genes = self.programme.copy()
        for end in self.pairs.ends:
            np.maximum.at(genes, end, self.probability**2)  # squared, since a gene has many chances
        return genes


def novel_odds(genes: int, programme: np.ndarray) -> np.ndarray:
    """The log prior odds of a link of a group's own, from the probability that both genes are in a novel programme.

    One pair is expected, and far more within such a programme.
    """
    return special.logit(2 / (genes * (genes + 1)) + 2 * tuning.MOST_LIKELY * programme)


def _novel(values: np.ndarray, products: np.ndarray, n: int, signal: np.ndarray, others: Sample) -> Novel:
    """From a group's scores, their Σ z z', its degrees of freedom and its q."""
    genes, ratio = len(signal), (signal / np.sqrt(others.reliability).clip(tuning.NEGLIGIBLE)).astype(np.float32)
    fourth, doubt = gram(np.square(values)), ratio**2 / np.sqrt(others.cells, dtype=np.float32)
    # The more genes, the further a gene's strongest pairs stand out by chance.
    bar = np.sqrt(tuning.NOVEL_Z**2 + 2 * np.log(max(genes / tuning.PANEL_GENES, 1)))

    def of_band(rows: slice) -> tuple[np.ndarray, ...]:
        seen, usual = products[rows] / n, others.correlations[rows] * np.outer(ratio[rows], ratio)
        # A programme's strength varies between donors, so a pair may be some times as correlated as elsewhere.
        excess = np.abs(seen) - tuning.NOVEL_RATIO * (np.sign(seen) * usual).clip(0)
        variance = np.maximum(fourth[rows] / n - seen**2, 1) / n + np.outer(doubt[rows], doubt)
        z = excess / np.sqrt(variance)
        np.fill_diagonal(z[:, rows], 0)
        strongest = np.partition(z, -min(tuning.NEIGHBOURS, genes), axis=1)[:, -tuning.NEIGHBOURS :].clip(0)
        programme = special.expit(strongest.sum(1) - tuning.NEIGHBOURS * bar)
        # No log ratio is over z² / 2, so most pairs are out whatever their other gene is.
        needed = 2 * (special.logit(tuning.NEGLIGIBLE) - novel_odds(genes, programme))
        keys = np.flatnonzero(np.triu(z > np.sqrt(needed.clip(1))[:, None], rows.start))
        most = (excess * (z > tuning.CLEAR_Z)).max(1)
        return keys + rows.start * genes, excess.take(keys), variance.take(keys), programme, most

    bands = in_bands(of_band, genes, tuning.CACHED // genes + 1)
    keys, excess, variance, programme, most = map(np.concatenate, zip(*bands, strict=True))
    scale = (pairs := Pairs(genes, keys)).outer(signal).clip(tuning.NEGLIGIBLE)
    chance = departure(excess / scale, variance / scale**2, novel_odds(genes, pairs.outer(programme)))
    likely = chance > tuning.NEGLIGIBLE
    return Novel(pairs[likely], chance[likely], programme, most)


def _agreement(values: np.ndarray, n: int, signal: np.ndarray, others: Sample) -> np.ndarray:
    """3 x p: t, its expectation in a group like the others, and its variance, which grows if few cells carry it."""
    ratio, precision = signal / np.sqrt(others.reliability).clip(tuning.NEGLIGIBLE), others.precision()
    diagonal, heard = precision.diagonal().copy(), np.minimum(ratio, 1).astype(np.float32)
    np.fill_diagonal(precision, 0)

    def of_band(rows: slice) -> np.ndarray:
        weights = precision[rows] * heard / -diagonal[rows, None]
        predicted = values @ weights.T
        spread = np.sqrt(np.einsum("cj,cj->j", predicted, predicted) / n + 1e-12)
        predicted *= values[:, rows]
        seen = predicted.sum(0, dtype=float) / n / spread
        noise = np.maximum(np.einsum("cj,cj->j", predicted, predicted) / n / spread**2 - seen**2, 1) / n
        return np.array([seen, spread, noise, (weights * others.correlations[rows]) @ ratio.astype(np.float32)])

    seen, spread, noise, explained = np.hstack(in_bands(of_band, len(signal), tuning.CHUNK_CELLS))
    # In the cells that it was fitted to, a regression seems better by Mallows' term.
    overfit = (1 / diagonal - others.ridge) * (len(signal) - others.ridge * diagonal.sum()) / others.cells
    explained -= overfit * (heard * ratio).mean()
    return np.array([seen, (ratio * explained / spread).clip(0, signal), noise])


def _compare(
    shard: Shard,
    held: Held[Scores],
    pools: np.ndarray,
    others: Mapping[int, Sums | Sample],
    kept: np.ndarray,
    novel: bool,
) -> dict[int, tuple[np.ndarray, Novel | None]]:
    """Each group beside its pool's `Sums` less its own part, or beside a reference's `Sample`."""
    scores = shard[held]

    def of_group(k: int) -> tuple[np.ndarray, Novel | None]:
        group, values, n = scores.groups[k], scores.values[k], max(int(scores.readings.freedom[k]), 1)
        products, signal, rest = gram(values), np.sqrt(scores.readings.reliability[k]), others[pools[group]]
        rest = rest if isinstance(rest, Sample) else rest.sample(Sums.of(scores, k, products, kept[group]))
        return _agreement(values, n, signal, rest), _novel(values, products, n, signal, rest) if novel else None

    found = side_by_side(of_group, range(len(scores.groups)), scores.genes)
    return dict(zip(scores.groups.tolist(), found, strict=True))


@dataclass(frozen=True)
class Couplings:
    """What is set about each group before the EM. Arrays are K x p."""

    #: The probability that the gene is on, and that it has the links of the centre.
    on: np.ndarray
    coupled: np.ndarray
    #: The mean of t / e, and the probability that the gene has lost links that the other groups show.
    strength: np.ndarray
    lost: np.ndarray
    #: The probability that its main links are some that no other group has.
    alone: np.ndarray
    novel: Sequence[Novel]

    @classmethod
    def plain(cls, on: np.ndarray) -> "Couplings":
        """Where nothing has been compared: every gene that is on is coupled."""
        nothing = Novel(Pairs(on.shape[1], np.empty(0, np.int64)), np.empty(0), *np.zeros((2, on.shape[1])))
        return cls(on, on, on, 0 * on, 0 * on, [nothing] * len(on))

    @property
    def weight(self) -> np.ndarray:
        """How far the gene's counts tell of the centre."""
        return self.coupled * (1 - self.alone)


def expressed(readings: Readings, usual: np.ndarray) -> np.ndarray:
    """K x p: the prior probability that a gene is on, from its rate and the rate at which its links are learned.

    Far below that, its counts are likely ambient, and it has links only if the group's cells show them.
    """
    # One count more on both sides, since a small group may miss a rare gene by chance.
    ratio = (readings.counts + 1) / (usual * readings.counts / readings.rate.clip(1e-30) + 1)
    return np.maximum(1 / (1 + (tuning.OFF_RATE / ratio) ** 4), tuning.NEGLIGIBLE) * (readings.reliability > 0)


def _weigh(found: np.ndarray, n: np.ndarray, last: np.ndarray | None, sample: Sample, on: np.ndarray) -> np.ndarray:
    """3 x K x p: `coupled`, `strength` and `lost` in one pool, from 3 x K x p agreements and the `last` weights.

    The share of uncoupled genes is learned three times, each without the gene itself: for the gene over the groups, for
    the group over its genes, and for the gene's neighbours in the group, which is what finds a programme.
    """
    seen, mean, noise = found
    shown = (mean**2 * sample.cells) ** 0.5
    if last is not None:  # the other groups show how well such expectations come true
        terms = last * mean / noise * np.array([seen, mean])
        product, information = terms.sum(1, keepdims=True) - terms
        shown = product.clip(0) / np.sqrt(information.clip(1e-12))
        # Where most groups lack the links, two that clearly have them are enough.
        best = np.sort((seen - tuning.CLEAR_Z * np.sqrt(noise)) / mean.clip(tuning.NEGLIGIBLE), axis=0)[-2]
        mean = mean * np.maximum(shown / np.sqrt(information.clip(1e-12)), best).clip(0, 1)
    mean = mean * shown**2 / (1 + shown**2)

    # Where a few cells carry a programme, a small group may just have none. So it has the pool's noise at least.
    spread = np.maximum(noise, (n**2 * noise).sum(0) / n.sum() / n) + (tuning.COUPLING_SD * mean) ** 2
    null = noise + (tuning.COUPLING_SD * mean / 2) ** 2
    evidence = log_ratio(seen, null, mean, spread)
    rates, weights = np.array(tuning.UNCOUPLED)[:, :, None, None]
    logs, usual = np.logaddexp(np.log(rates), np.log1p(-rates) + evidence.clip(-30, 30)), (rates * weights).sum()
    near = sample.neighbours
    sums = [logs.sum(1, keepdims=True) - logs, logs.sum(2, keepdims=True) - logs, logs.astype(near.dtype) @ near.T]
    odds = sum(special.logit((rates * special.softmax(own + np.log(weights), 0)).sum(0)) for own in sums)
    odds -= 2 * special.logit(usual)
    with np.errstate(divide="ignore"):
        coupled = special.expit(evidence + special.logit(on * special.expit(-odds)))
    # A gene with no links elsewhere has none to lose, whatever the rest of its group does.
    loose, linked = on * special.expit(odds - evidence), special.ndtr(shown - tuning.CLEAR_Z)
    strength = coupled * (1 + tuning.COUPLING_SD**2 * mean * (seen - mean) / spread).clip(0) + loose * (1 - linked)
    return np.array([coupled, strength, loose * linked])


def find_couplings(
    cohort: Cohort,
    scores: Held[Scores],
    problem: Problem,
    readings: Readings,
    on: np.ndarray,
    reference: Mapping[int, Sample] | None = None,
) -> Couplings:
    """Compare each group with the others of its pool, as those are cleared of what they lack, or with a reference."""
    # Ambient counts are Poisson. A gene that varies more than that where its rate is low may have links there.
    low, possible = (1 - on) * (readings.reliability > 0), on.copy()
    for own in problem.members:
        z = (low[own] * readings.dispersion[own]).sum(0) / np.sqrt(np.square(low[own]).sum(0) + 1)
        possible[own] += low[own] * special.ndtr(z - tuning.CLEAR_Z) * special.ndtr(readings.dispersion[own] + 1)
    couplings, compared = (
        replace(Couplings.plain(possible), on=on),
        np.bincount(problem.pools)[problem.pools] > (reference is None),
    )
    found, samples = np.zeros((3, *on.shape)), reference or {}
    genes: np.ndarray | slice = slice(None)
    for turn in range(compared.any() * (1 if reference else tuning.COUPLING_ROUNDS)):
        kept = couplings.weight
        with holding(cohort, narrowed, scores, genes) as some:
            sums = {} if reference else cohort.total(pooled_sums, some, problem.pools, kept[:, genes])
            each = by_group(cohort, _compare, some, problem.pools, reference or sums, kept[:, genes], turn == 0)
        found[:, :, genes] = np.stack([agreement for agreement, _ in each], axis=1)
        if isinstance(genes, slice):
            samples = reference or {pool: sums.pop(pool).sample() for pool in list(sums)}
        if turn == 0:
            novel = [
                own if own and any_ else none
                for (_, own), none, any_ in zip(each, couplings.novel, compared, strict=True)
            ]
            # A gene still tells of the centre if the others' links predict it better than its novel ones do. In
            # tumours most genes have some novel link. Several partners predict better than the closest alone.
            (seen, mean, noise), excess = found, np.array([own.excess for own in novel])
            unforeseen = special.ndtr((np.sqrt(tuning.NOVEL_RATIO) * excess - seen) / np.sqrt(noise))
            couplings = replace(couplings, novel=novel, alone=unforeseen * [own.gained for own in novel])
            if problem.genes > tuning.COUPLING_GENES:
                clear = np.sum(np.maximum(seen, mean) ** 2 / noise, 0)
                genes = np.sort(np.argsort(-clear, kind="stable")[: tuning.COUPLING_GENES])
        weighed = np.array([couplings.coupled, couplings.strength, couplings.lost])
        for pool, own in enumerate(problem.members):
            if compared[own[0]]:
                n, last = readings.freedom[own, None].clip(1), None if reference else kept[own]
                weighed[:, own] = _weigh(found[:, own], n, last, samples[pool], possible[own])
        couplings = replace(couplings, coupled=weighed[0], strength=weighed[1], lost=weighed[2] * on)
    return couplings
