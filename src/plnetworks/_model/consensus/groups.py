"""From the pools' networks to every group's, with a z and a probability for each of its edges."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from ..._kernels.glasso.lasso import CAP
from ..._kernels.runtime import threads
from ..._parallel.cohort import Held, Shard, by_group
from .. import tuning
from ..core import em
from ..core.batches import batches
from ..core.job import Job
from ..core.options import breakdown
from ..core.pairs import Pairs
from ..core.result import Network, criteria, no_selection
from ..core.summaries import PairEstimates
from ..inference.presence import UNKNOWN, learn_share, participation
from ..model import Centre, FittedModel, Wiring
from .coupling import Couplings
from .newton import Graph
from .own import Own, OwnFit, departure
from .scores import Readings, Scores

PairsOf = tuple[Pairs, np.ndarray]


def graph_of(centre: Centre, real: np.dtype) -> Graph:
    """A pool's Θ and s."""
    (pairs, values), scale = Pairs.of(centre.precision), centre.precision.diagonal() ** -0.5
    return Graph(pairs, (values * pairs.outer(scale)).astype(real), scale.astype(real))


def _fit(
    shard: Shard,
    held: Held[Scores],
    graphs: dict[int, Graph],
    kept: dict[int, np.ndarray],
    known: np.ndarray,
    schedule: em.Schedule,
) -> dict[int, tuple[Own, em.Run]]:
    """Those of the shard's groups that have a graph."""
    scores, readings = shard[held], shard[held].readings
    here = {group: k for k, group in enumerate(scores.groups.tolist()) if group in graphs}

    def of_group(group: int) -> tuple[Own, em.Run]:
        k = here[group]
        sample = scores.values[k], readings.freedom[k], readings.reliability[k]
        return OwnFit(graphs[group], *sample, kept[group], known).run(schedule)

    return dict(zip(here, threads.each(of_group, here, 30 * scores.genes**3), strict=True))


def fit_groups(
    job: Job,
    scores: Held[Scores],
    readings: Readings,
    centres: list[Centre],
    couplings: Couplings,
    on: np.ndarray,
    distances: np.ndarray,
    shared_run: em.Run | None = None,
) -> FittedModel:
    """Every group's network. With a `shared_run` the centres come from these groups, and learn their `share` here."""
    problem, count, kept = job.problem, len(job.problem.pools), couplings.kept
    graphs = [graph_of(centre, readings.reliability.dtype) for centre in centres]
    known, quiet = special.logit(job.options.p0), em.Schedule(job.schedule.tol, job.schedule.max_iter)
    done: list[tuple[Own, em.Run]] = []
    for batch in batches(count, problem.genes, lambda share: job.schedule.report("groups", 0.9 * share)):
        arguments = {k: graphs[problem.pools[k]] for k in batch}, {k: kept[k] for k in batch}
        done += by_group(job.cohort, _fit, scores, *arguments, known, quiet)
    fits, runs = [own for own, _ in done], [run for _, run in done]
    for k, own in enumerate(fits):
        if not np.isfinite(own.gain):
            raise breakdown(problem.names[k])

    job.schedule.report("evidence", 0.9)
    networks, learned = dict[int, Network](), []
    for pool, (centre, graph, members) in enumerate(zip(centres, graphs, problem.members, strict=True)):
        own_fits, coupled = [fits[k] for k in members], couplings.coupled[members]
        present, share = _through_pool(centre, graph.pairs, own_fits, coupled, inside=shared_run is not None)
        learned.append(replace(centre, share=share))
        for k, through_pool in zip(members.tolist(), present, strict=True):
            converged = bool(runs[k].converged[0] and (shared_run is None or shared_run.converged[pool]))
            evidence = _evidence(fits[k], centre, graph, through_pool, problem.n_cells[k])
            networks[k] = _network(fits[k], readings.take(np.array(k)), problem.n_cells[k], *evidence, converged)
    rounds = pd.concat([run.trace for run in runs], keys=problem.pools, names=["of", None])
    slowest = rounds.assign(pool=rounds.index.get_level_values("of")).groupby(["pool", "stage", "round"]).max()
    trace = pd.concat([slowest.reset_index()] if shared_run is None else [shared_run.trace, slowest.reset_index()])
    departs = np.array([own.departs for own in fits])
    wiring = Wiring(couplings.strength, 1 - (1 - couplings.differs) * (1 - departs), on > 0.5, *distances.T)
    groups = [networks[k] for k in range(count)]
    return FittedModel("consensus", groups, problem.pools, no_selection(), trace, centres=learned, wiring=wiring)


def _through_pool(
    centre: Centre, pairs: Pairs, fits: list[Own], coupled: np.ndarray, *, inside: bool
) -> tuple[list[PairsOf], float]:
    """For each group, the pool's likely pairs and the probability that it has each. And the `share`."""
    likely = centre.probability > tuning.NEGLIGIBLE
    pairs, present = pairs[likely], centre.probability[likely]
    both = pairs.outer(coupled.astype(np.float32))
    values = np.array([pairs.taken(own.graph.pairs, own.estimates.values) for own in fits])
    variances = np.array([pairs.taken(own.graph.pairs, own.estimates.variances) for own in fits])
    own, share = PairEstimates(values, np.minimum(variances / both.clip(1e-12), UNKNOWN)), centre.share
    if inside:
        weights = 1 / own.variances.astype(float)
        rest = (weights.sum(0) - weights).clip(1 / UNKNOWN)
        others = PairEstimates(((weights * values).sum(0) - weights * values) / rest, 1 / rest)
        share = learn_share(own, others, present) if len(fits) > 1 else share
    else:
        others = PairEstimates(centre.estimates[likely], np.minimum(centre.variances[likely], UNKNOWN))
    return [(pairs, row) for row in present * both * special.expit(participation(own, others, share))], share


def _evidence(
    own: Own, centre: Centre, shared: Graph, through_pool: PairsOf, cells: int
) -> tuple[np.ndarray, np.ndarray]:
    """The z and the probability of a group's non-zero pairs.

    The group has an edge through its pool, or else on its own cells' word alone. z weighs its own estimate against
    the pool's, which counts the less the further the group may lie from the shared network.
    """
    edge = own.graph.values != 0
    pairs, fitted, value = own.graph.pairs[edge], -own.graph.values[edge], own.estimates.values[edge]
    variance, sign = np.minimum(own.estimates.variances * own.heaviness, UNKNOWN)[edge], np.sign(fitted)
    usual, pooled, error = (
        pairs.taken(shared.pairs, values, missing)
        for values, missing in ((-shared.values, 0), (centre.estimates, value), (centre.variances, variance))
    )
    present = pairs.taken(*through_pool) * (sign * usual > 0)
    alone = departure(value, variance, own.odds[edge]) * (sign * value > 0)
    # With its programme held, a pair would seem surer than any partial correlation of so many cells can be.
    variance = np.maximum(variance, 1 / int(cells))
    # The pooled estimate holds this group's own, so the two have the pooled variance as their covariance.
    apart, error = tuning.OWN_VARIANCE * np.abs(usual) + np.square(fitted - usual), np.minimum(error, variance)
    weight = apart / (apart + (variance - error) + 1e-30)
    z = (weight * value + (1 - weight) * pooled) / np.sqrt(error + weight**2 * (variance - error))
    # An edge whose estimate has the other sign is no probable one.
    return z * (sign * z > 0) + 0.0, np.minimum(present + (1 - present) * alone, np.where(sign * z > 0, 1, 0.25))


def _network(
    own: Own, readings: Readings, cells: int, z: np.ndarray, probability: np.ndarray, converged: bool
) -> Network:
    """A group's fit in the user's terms. An isolated gene gets next to no variance."""
    pairs, root = own.graph.pairs, 1 / (own.graph.scale * readings.spread)
    precision = pairs.sparse(own.graph.values * pairs.outer(root), np.where(readings.isolated, CAP, root**2))
    elbo, terms = float(readings.elbo + own.gain), np.isfinite(readings.coefficients[0]).sum()
    ebic = float(criteria(elbo, len(z), pairs.genes, terms, cells)["ebic"])
    return Network(precision, readings.coefficients, readings.isolated, elbo, ebic, converged, np.nan, z, probability)
