"""From checked input to a stored fit."""

import time
from dataclasses import asdict
from typing import Any

from anndata import AnnData

from .. import _log
from .._input.checks.technical import on_technical_genes
from .._input.input import Input
from .._model.analysis.diagnostics import glance
from .._model.core import em
from .._model.core.options import Options, Problem
from .._model.fit import fit
from .._model.priors import Prior
from .._store.fit import write_fit
from ._check_fit import on_misfit
from ._running import running
from ._troubles import fit_troubles


def fit_and_store(
    adata: AnnData,
    data: Input,
    options: Options,
    params: dict[str, Any],
    *,
    prior: Prior | None = None,
    n_jobs: int | None,
    client: Any,
    progress: bool,
    key_added: str,
    copy: bool,
) -> AnnData | None:
    """Fit, tell the user what is amiss, and store the result with the `params`, which have `tol` and `max_iter`."""
    began = time.perf_counter()
    for sentences in filter(None, (data.notes, data.doubts)):
        _log.warn(" ".join(sentences))
    for sentence in data.remarks:
        _log.info(sentence)
    _log.info(
        f"fitting networks of {len(data.genes):,} genes to {data.n_cells.sum():,} cells in {len(data.names):,} groups"
    )
    with running(data, n_jobs=n_jobs, client=client, progress=progress) as (cohort, tick):
        problem = Problem(len(data.genes), data.names, data.n_cells, data.pools)
        model = fit(cohort, problem, options, em.Schedule(params["tol"], params["max_iter"], tick), prior)
        misfit = on_misfit(glance(cohort, model), data.names)
    misfit += on_technical_genes(data.likely_symbols, (network.precision for network in model.networks))
    if model.choice is not None:
        _log.info(f'    chose prior="{model.choice.prior}": {model.choice.reason}')
    troubles = fit_troubles(model, options, data.names, params["max_iter"])
    for sentences in filter(None, (troubles, misfit)):
        _log.warn(" ".join(sentences))

    adata, notes = adata.copy() if copy else adata, data.notes + data.doubts + data.remarks + troubles + misfit
    write_fit(adata, key_added, fit=model, data=data, params=asdict(options) | params, notes=notes)
    for name in data.learned:
        _log.info(f"    added adata.obs[{f'{key_added}_{name}'!r}]")
    _log.info(f"    finished: added adata.uns[{key_added!r}] ({time.perf_counter() - began:.1f} s)")
    return adata if copy else None
