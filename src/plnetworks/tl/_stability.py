"""How well the edges recur in subsamples of the cells."""

from dataclasses import fields
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike
from scipy import sparse

from .. import _log
from .._docs import documented
from .._input.input import Input
from .._input.subsample import halves
from .._model.auto import Auto
from .._model.consensus.projection import Projection
from .._model.core import em
from .._model.core.options import Options, Problem
from .._model.core.result import Network
from .._model.fit import fit
from .._model.priors import Prior
from .._store.findings import check_copy, receiver, write_stability
from .._store.fit import KEY, Stored
from ._revisit import Revisit
from ._running import Tick, loaded, showing

#: Below this figure, most of the edges are lost with half of the cells.
_UNSTEADY = 0.5


@documented
def stability(
    adata: AnnData,
    *,
    n_splits: int = 5,
    min_probability: float = 0.5,
    rng: int | np.random.Generator | None = 0,
    layer: str | None = None,
    size_factors: str | ArrayLike | None = None,
    log_offsets: str | ArrayLike | None = None,
    formula: str | None = None,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool = True,
    key: str = KEY,
    copy: bool = False,
) -> AnnData | None:
    """Find how often each edge recurs when the networks are fitted to half of the cells.

    Every group's cells are split in two at random, and each half is fitted with the options and the prior of the fit.
    An edge recurs if its group has it there, with the same sign. Half of the cells show fewer edges than all of them,
    so a low value means that an edge is at the limit of what these cells can show, not that it is false.

    Parameters
    ----------
    {adata_with_counts}
    n_splits
        The number of random splits. Each takes two fits of half the size.
    min_probability
        The least probability of an edge, in the fit and in the halves.
    rng
        A seed or a generator, for the splits.
    {again}
    {running}
    {key_to_store}
    {copy}

    Returns
    -------
    None, or the copy. :func:`plnetworks.get.edges` then has the column `stability`, the share of the halves in which
    the edge recurs. Its `attrs["stability"]` is the mean of that over all the fit's edges. Near 1, more cells would
    change little about these edges. Below 0.5 there is a warning.

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.simulate(n_groups=4, n_cells=1000, n_genes=30)
    >>> pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", progress=False)
    >>> pl.tl.stability(adata, n_splits=1, progress=False)
    >>> pl.get.edges(adata).columns[-1]
    'stability'
    """
    stored = Stored(adata, key)
    if isinstance(n_splits, bool) or not isinstance(n_splits, Integral) or n_splits < 1:
        raise ValueError(f"n_splits must be a whole number of at least 1, not {n_splits!r}.")
    check_copy(adata, copy)
    groups, generator = range(len(stored.names)), np.random.default_rng(rng)
    pairs, has_edges = stored.edges(groups, 0), len(stored.edges(groups, min_probability)) > 0
    data = Revisit(layer, size_factors, log_offsets, formula, n_jobs, client, progress).read(adata, stored)

    recurrence = np.zeros(len(pairs))
    subsamples = (half for _ in range(n_splits) for half in halves(data, generator))
    with showing(progress) as tick:
        for done, half in enumerate(subsamples):
            networks = _refit(half, stored, n_jobs, client, _of_half(tick, done, 2 * n_splits))
            recurrence += _recur(pairs, networks, min_probability)
    recurrence /= 2 * n_splits
    figure = float(recurrence[pairs["probability"] >= min_probability].mean()) if has_edges else np.nan

    line = f"On average, an edge recurs in {figure:.0%} of the fits to half of the cells."
    if not has_edges:
        _log.warn("The fit has no edges, so it has no stability. Lower min_probability, or fit more cells.")
    elif figure < _UNSTEADY:
        _log.warn(
            f"{line} More cells would give steadier networks. With these, keep to the edges that have a high "
            "stability in get.edges."
        )
    else:
        _log.info(f"{line} Each edge's own stability is in get.edges.")
    adata = receiver(adata, copy)
    params = {"n_splits": n_splits, "min_probability": min_probability, "rng": rng, "stability": figure}
    write_stability(adata, key, recurrence=recurrence, params=params)
    return adata if copy else None


def _of_half(tick: Tick, done: int, total: int) -> Tick:
    """Report all of one fit as one stage of the call, after `done` fits out of `total`."""

    def report(stage: str, fraction: float | None = None) -> None:
        tick(f"fitting half {done + 1} of {total}", (done + (fraction or 0)) / total)

    return report


def _refit(data: Input, stored: Stored, n_jobs: int | None, client: Any, tick: Tick) -> list[Network]:
    """Each group's network under the stored options, by the estimator that made the fit."""
    params, model = stored.params, stored.model
    params["prior"] = stored.prior
    prior: Prior | None = None if model.choice is None else Auto(model.choice)
    if params.get("projected"):
        prior = Projection(model.centres)
    options = Options(**{field.name: params[field.name] for field in fields(Options) if field.name in params})
    problem = Problem(len(data.genes), data.names, data.n_cells, model.pools)
    tick("reading cells")
    with loaded(data, n_jobs=n_jobs, client=client) as cohort:
        return fit(cohort, problem, options, em.Schedule(params["tol"], params["max_iter"], tick), prior).networks


def _recur(pairs: pd.DataFrame, networks: list[Network], min_probability: float) -> np.ndarray:
    """For each row of `Stored.edges`, whether its group's network has that edge with the same sign."""
    found, source, target = np.zeros(len(pairs), bool), pairs["source"].to_numpy(), pairs["target"].to_numpy()
    for k, rows in pairs.groupby("group").indices.items():
        network = networks[int(k)]
        upper = sparse.triu(network.precision, 1, format="csr").sorted_indices()
        upper.data = upper.data * (network.probability >= min_probability)
        # A partial correlation and its entry of the precision matrix have opposite signs.
        found[rows] = np.ravel(upper[source[rows], target[rows]]) * pairs["partial_correlation"].to_numpy()[rows] < 0
    return found
