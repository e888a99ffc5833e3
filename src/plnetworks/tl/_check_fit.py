"""Whether the model explains the counts that it was fitted to."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from anndata import AnnData
from numpy.typing import ArrayLike

from .. import _log
from .._docs import documented
from .._model.analysis import diagnostics
from .._names import listed
from .._store.checks import write_check
from .._store.findings import check_copy, receiver
from .._store.fit import KEY, Stored
from ._revisit import Revisit
from ._running import running


@documented
def check_fit(
    adata: AnnData,
    *,
    layer: str | None = None,
    size_factors: str | ArrayLike | None = None,
    log_offsets: str | ArrayLike | None = None,
    formula: str | None = None,
    client: Any = None,
    progress: bool = True,
    key: str = KEY,
    copy: bool = False,
) -> AnnData | None:
    """Check, for each gene in each group, whether the fitted model explains its zeros and its spread.

    Edges are only as good as the model. Zero-inflated tables, reads without UMIs and counts that were scaled up all
    have more zeros, and fewer ones and twos, than it can give, and can have sure edges that are false. Each gene's
    counts are compared with what the fit expects of the same cells, given their sizes and covariates.
    See :doc:`/input`.

    Parameters
    ----------
    {adata_with_counts}
    layer
        The layer that now holds those counts. By default they are looked for in `X`, the layers and `.raw`.
    size_factors
        Only needed if the fit was given them as an array, which is not stored: the same array.
    log_offsets
        Likewise.
    formula
        Only needed if the fit's covariates were a formula that calls code beyond the usual transforms: the same text.
    client
        A `dask.distributed.Client`, whose workers then hold the cells. See :doc:`/dask`.
    {progress}
    {key_to_store}
    {copy}

    Returns
    -------
    None, or the copy. Read the result with :func:`plnetworks.get.check_fit`, and draw it with
    :func:`plnetworks.pl.check_fit`.

    Examples
    --------
    {example}
    >>> pl.tl.check_fit(adata, progress=False)
    >>> pl.get.check_fit(adata, per="group")["fits"].tolist()
    [True, True, True, True]
    """
    stored = Stored(adata, key)
    check_copy(adata, copy)
    data = Revisit(layer, size_factors, log_offsets, formula, None, client, progress).read(adata, stored)
    with running(data, n_jobs=None, client=client, progress=progress) as (cohort, tick):
        statistics = diagnostics.check(cohort, stored.model, partial(tick, "checking the fit"))
    adata = receiver(adata, copy)
    write_check(adata, key, statistics)
    off = diagnostics.problems(diagnostics.pooled(statistics), diagnostics.FOR_A_GROUP) != ""
    _log.info(f"the model is plainly off in {off.sum():,} of {len(off):,} groups: see get.check_fit and pl.check_fit")
    return adata if copy else None


def on_misfit(problems: Mapping[int, str], names: Sequence[str]) -> list[str]:
    """The fit's own warning, if `diagnostics.glance` found any group off."""
    if not problems:
        return []
    return [
        f"The model does not explain the counts of {listed((names[k] for k in problems), 3)} "
        f"({'; '.join(dict.fromkeys(problems.values()))}), so even sure edges may be false. That is usual for "
        "zero-inflated tables, reads without UMIs and counts that were scaled. To see every gene and group, run "
        "tl.check_fit and pl.check_fit."
    ]
