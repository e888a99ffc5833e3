"""A fit along a number that each cell has, such as a pseudotime.

The means are a spline of the number, fitted to each group's genes. Each cell then goes to the nearest of a few knots,
and a group's cells at one knot are a piece. The consensus prior fits the pieces as it fits groups, with the spline as
their offsets and a centre for each knot (`consensus.drift`). Between knots, the networks are interpolated.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._cells import Cells
from .._parallel.cohort import Held, Shard, Within, by_group, holding
from . import tuning
from .consensus.consensus import Consensus
from .consensus.projection import Projection
from .core.estep import Posterior, new_posterior
from .core.job import Job
from .core.margins import Margins, fit_margins
from .core.options import Problem, Windows
from .core.result import criteria, doubted, with_size_terms
from .model import Centre, Course, FittedModel


def numbers(shard: Shard) -> dict[int, Any]:
    """Each group's values of the number, if there is one."""
    cells = shard.cells
    parts = [None if cells.along is None else cells.along[rows] for rows in cells.slices]
    return dict(zip(cells.groups.tolist(), parts, strict=True))


def _knots(values: Sequence[np.ndarray]) -> np.ndarray:
    """Even quantiles of a pool's values, as many as leave a typical group enough cells for each."""
    count = int(np.clip(np.median([len(own) for own in values]) // tuning.PIECE_CELLS, 2, tuning.KNOTS))
    return np.unique(np.quantile(np.concatenate(values), (np.arange(count) + 0.5) / count))


def _nearest(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Each of a group's cells' knot. A knot with too few cells hands them to the next."""
    distances = np.abs(values[:, None] - knots)
    cells = np.bincount(distances.argmin(1), minlength=len(knots))
    distances[:, cells < min(tuning.PIECE_CELLS / 2, cells.max())] = np.inf
    return distances.argmin(1)


def _pieces(shard: Shard, held: Held[Posterior], coefficients: np.ndarray, pieces: Sequence[np.ndarray]) -> Shard:
    """The shard's cells by piece, with their means less the intercept as offsets. `pieces` has each group's cells'."""
    cells, features = shard.cells, shard[held].design.features
    shard[held].close()
    piece = np.concatenate([pieces[group] for group in cells.groups])
    offsets, place = np.empty(cells.counts.shape, np.float32), np.argsort(np.argsort(piece, kind="stable"))
    for group, rows in zip(cells.groups, cells.slices, strict=True):
        given = cells.log_offsets[rows] if cells.log_offsets.shape[1] > 1 else 0
        offsets[place[rows]] = features[rows, 1:] @ coefficients[group, 1:] + given
    groups, first, n_cells = np.unique(piece, return_index=True, return_counts=True)
    names = np.repeat(np.array(cells.names, object), cells.n_cells)[first].tolist()
    return Shard(Cells(groups, names, n_cells, cells.counts[np.argsort(place)], offsets, np.ones((len(piece), 1))))


def _coefficients(shard: Shard, held: Held[Posterior], margins: Margins) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    here = enumerate(shard.cells.groups.tolist())
    return {group: with_size_terms(shard[held], k, margins.coefficients[group], margins.slopes) for k, group in here}


def fit_along(job: Job, values: Sequence[np.ndarray], reference: Sequence[Centre] = ()) -> FittedModel:
    """`values` are each group's `numbers`. With a `reference`, its centres are held, at their knots."""
    problem, knots, given = job.problem, list[np.ndarray](), list[Centre]()
    for pool, members in enumerate(problem.members):
        centres = [centre for centre in reference if centre.pool == pool]
        knots.append(np.array([own.knot for own in centres]) if centres else _knots([values[k] for k in members]))
        given += centres
    pools, width = np.repeat(np.arange(len(knots)), [len(own) for own in knots]), sum(map(len, knots))
    places = [np.searchsorted(pools, n) + _nearest(own, knots[n]) for n, own in zip(problem.pools, values, strict=True)]
    keys, pieces, n_cells = np.unique(
        np.concatenate([k * width + own for k, own in enumerate(places)]), False, True, True
    )
    groups, (used, window) = keys // width, np.unique(keys % width, return_inverse=True)
    windows = Windows(pools[used], np.concatenate(knots)[used])
    inner = Problem(problem.genes, [problem.names[k] for k in groups], n_cells, window, windows)

    margins = fit_margins(job.cohort, job.posterior, problem, job.schedule.part(0, 0.05))
    coefficients, size_terms = zip(*by_group(job.cohort, _coefficients, job.posterior, margins), strict=True)
    split = np.split(pieces, problem.n_cells.cumsum()[:-1])
    with (
        holding(job.cohort, _pieces, job.posterior, margins.coefficients, split) as held,
        holding(cohort := Within(job.cohort, held), new_posterior, job.schedule.tol) as posterior,
    ):
        prior = Projection([given[w] for w in used]) if reference else Consensus()
        fit = prior.fit(replace(job.part(0.05, 1), cohort=cohort, posterior=posterior, problem=inner))
        networks = [
            replace(own, coefficients=coefficients[k], size_terms=size_terms[k])
            for k, own in zip(groups, doubted(cohort, fit.networks), strict=True)
        ]

    assert fit.wiring is not None
    reach = np.array([[own.min(), own.max()] for own in values])
    course = Course(groups, windows.knots[window], n_cells, reach, networks, fit.wiring)
    (means, wiring), whole = course.blend(n_cells / problem.n_cells[groups]), []
    for k, (own, terms) in enumerate(zip(means, coefficients, strict=True)):
        elbo, count = sum(networks[piece].elbo for piece in np.flatnonzero(groups == k)), np.isfinite(terms[0]).sum()
        ebic = float(criteria(elbo, len(own.z), problem.genes, count, problem.n_cells[k])["ebic"])
        whole.append(replace(own, elbo=elbo, ebic=ebic))
    centres = [replace(own, pool=int(n), knot=float(t)) for own, n, t in zip(fit.centres, *windows, strict=True)]
    fit = replace(fit, pools=problem.pools, size_slopes=margins.slopes, course=course)
    return replace(fit, networks=whole, centres=centres, wiring=wiring)
