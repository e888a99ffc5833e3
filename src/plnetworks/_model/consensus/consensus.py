"""The consensus prior: one network for each pool (`centres`), and each group's own around it (`groups`).

What is learned about the prior comes from the scores of independent genes, once, before the EM climbs.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
import pandas as pd
from scipy import sparse, special

from ..._kernels.runtime import threads
from ..._parallel.cohort import Held, by_group, holding
from .. import tuning
from ..core import em
from ..core.job import Job
from ..core.margins import Margins, fit_margins
from ..core.pairs import Pairs
from ..core.result import no_selection
from ..core.summaries import PairEstimates
from ..inference.presence import UNKNOWN, presence
from ..model import Centre, FittedModel, Halves, Wiring
from .ascent import Ascent
from .centres import fit_centres, start, weigh
from .climb import Latents
from .coupling import Couplings, expressed, find_couplings
from .distance import deviations, likeness, panel_of, pool_sums
from .drift import start_drift
from .evidence import through_pool, with_evidence
from .groups import Own, fit_groups
from .scores import Readings, Scores, Sums, pooled_sums, readings_of


class Consensus:
    """Groups share where their edges are, their signs and their sizes, as far as their cells agree."""

    name = "consensus"
    options = frozenset({"p0"})
    borrows = True

    def fit(self, job: Job) -> FittedModel:
        """The genes alone, the priors, the centres, and each group's own network."""
        cohort, problem, pools = job.cohort, job.problem, job.problem.pools
        margins = fit_margins(cohort, job.posterior, problem, job.schedule.part(0, 0.05))
        job.schedule.report("priors", 0.05)
        with holding(cohort, Scores, job.posterior, margins.parameters) as scores:
            readings = Readings.joined(cohort.each(readings_of, scores))
            panel, heard = panel_of(readings), readings.freedom[:, None] * readings.reliability.astype(float)
            found = cohort.total(pool_sums, scores, pools, panel)
            halves = [found[pool] for pool in range(len(found))]
            distances = np.array(by_group(cohort, deviations, scores, pools, panel, halves, True))
            rate = margins.pooled(heard * readings.rate) / margins.pooled(heard).clip(1e-30)
            couplings = find_couplings(cohort, scores, problem, readings, expressed(readings, rate[pools]))
            sums = cohort.total(pooled_sums, scores, pools, couplings.weight)
        reliability = [sums[pool].sample().reliability for pool in range(len(sums))]
        with holding(cohort, Latents, job.posterior, margins.parameters) as latents:
            cohort.each(weigh, latents, couplings.weight)
            runs, fitted = _centres(job.part(0.15, 0.6), latents, sums, halves, readings.freedom)
            centres = [
                Centre(*own, 1.0, reliability[pool], rate[pool], panel, halves[pool], pool)
                for pool, own in enumerate(fitted)
            ]
            model = around(job.part(0.6, 1), latents, centres, couplings, readings, margins, distances, inside=True)
        converged = all(run.converged[0] for run in runs)
        networks = [replace(own, converged=own.converged and converged) for own in model.networks]
        traces = [run.trace.assign(pool=pool) for run in runs for pool in range(len(problem.uncut.members))]
        return replace(model, networks=networks, trace=pd.concat([*traces, model.trace]))


def _centres(
    job: Job, latents: Held[Latents], sums: dict[int, Sums], halves: Sequence[Halves], freedom: np.ndarray
) -> tuple[list[em.Run], list[tuple[sparse.csr_matrix, np.ndarray, np.ndarray, np.ndarray]]]:
    """The runs, and the first four fields of each pool's `Centre`. Pools that are windows first climb as one."""
    whole, windows = replace(job, problem=job.problem.uncut), job.problem.windows
    parts = [np.unique(job.problem.pools[own]).tolist() for own in whole.problem.members]
    alike = likeness(
        [reduce(add, (halves[n] for n in own)) for own in parts], np.bincount(whole.problem.pools, freedom)
    )
    samples = [reduce(add, (sums[n] for n in own)).sample() for own in parts]
    ascent = start(samples, alike, job)
    run, found = fit_centres(whole.part(0, 0.6 if windows else 1), latents, ascent, samples)
    pairs, runs, odds = ascent.pairs, [run], special.logit(ascent.pairs.at(job.options.p0))

    def weighed(fit: Ascent, found: PairEstimates) -> np.ndarray:
        rows = zip(found.values, found.variances, -np.sign(fit.point.unit), strict=True)
        return np.array([[*own, presence(pairs, PairEstimates(*own), sign, odds)] for *own, sign in rows])

    evidence = weighed(ascent, found)
    if windows:
        samples = [sums[n].sample() for n in range(len(sums))]
        ascent, chance = start_drift(ascent, samples, windows)
        run, found = fit_centres(job.part(0.6, 1), latents, ascent, samples, "drift")
        # A pair that drifts is an edge in a window on that window's word alone.
        own, evidence = weighed(ascent, found).clip(max=UNKNOWN), evidence[windows.pools].clip(max=UNKNOWN)
        evidence = evidence + chance[:, None] * (own - evidence)
        runs.append(run)
    rows = zip(*np.split(ascent.point.values, [len(pairs)], axis=1), evidence, strict=True)
    return runs, [(pairs.sparse(values, diagonal), *own[:, values != 0]) for values, diagonal, own in rows]


def around(
    job: Job,
    latents: Held[Latents],
    centres: Sequence[Centre],
    couplings: Couplings,
    readings: Readings,
    margins: Margins,
    distances: np.ndarray,
    *,
    inside: bool,
) -> FittedModel:
    """Every group's network, with its evidence. The groups are `inside` if the centres were fitted to them."""
    problem, precisions = job.problem, [centre.precision for centre in centres]
    fits = fit_groups(job.part(0, 0.9), latents, precisions, couplings, readings.reliability, margins.slopes)
    job.schedule.report("evidence", 0.9)
    odds, shared, learned = special.logit(job.options.p0), dict[int, tuple[Pairs, np.ndarray]](), []
    for centre, members in zip(centres, problem.members, strict=True):
        pairs, rows, share = through_pool(centre, [fits[k] for k in members], couplings.coupled[members], inside=inside)
        shared |= {k: (pairs, row) for k, row in zip(members.tolist(), rows, strict=True)}
        learned.append(replace(centre, share=share))
    networks = threads.each(
        lambda k: with_evidence(fits[k], k, centres[problem.pools[k]], shared[k], couplings, odds), range(len(fits))
    )
    gained = np.array([own.gained for own in couplings.novel])
    strength = np.maximum(couplings.strength, tuning.NOVEL_RATIO * gained)
    wiring = Wiring(strength, 1 - (1 - couplings.lost) * (1 - gained), couplings.on > 0.5, *distances.T)
    trace = pd.concat([_trace(pool, [fits[k] for k in own]) for pool, own in enumerate(problem.uncut.members)])
    return FittedModel(
        "consensus",
        networks,
        problem.pools,
        no_selection(),
        trace,
        None,
        margins.slopes,
        centres=learned,
        wiring=wiring,
    )


def _trace(pool: int, fits: Sequence[Own]) -> pd.DataFrame:
    """The sum of a pool's objectives in each round, and its greatest change. A group that is done stays as it is."""
    rounds = max(own.trace.shape[1] for own in fits)
    each = np.array([np.pad(own.trace, ((0, 0), (0, rounds - own.trace.shape[1])), "edge") for own in fits])
    columns = {"round": np.arange(rounds) + 1, "objective": each[:, 0].sum(0), "change": each[:, 1].max(0)}
    return pd.DataFrame({"pool": pool, "stage": "groups"} | columns)
