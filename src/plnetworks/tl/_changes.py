"""All that changes with a condition, in one call."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike

from .. import _log
from .._docs import documented
from .._input.gene_sets import GeneSets
from .._store.findings import has, receiver
from .._store.fit import KEY, Stored, assign
from ..get._where import Where
from ._comparing import Call, summary
from ._differential_modules import ALL_PAIRS, sets_to_test
from ._modules import modules


@documented
def changes(
    adata: AnnData,
    condition: str,
    *,
    gene_sets: GeneSets | None = None,
    gene_symbols: str | None = None,
    where: Where | None = None,
    reference: Hashable | None = None,
    paired_by: str | None = None,
    donor: str | None = "auto",
    covariates: str | Sequence[str] | None = None,
    design: str | None = None,
    replicates: Literal["groups", "cells"] = "groups",
    layer: str | None = None,
    size_factors: str | ArrayLike | None = None,
    log_offsets: str | ArrayLike | None = None,
    formula: str | None = None,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool = True,
    key: str = KEY,
    key_added: str | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Ask what changed: for each programme its level and its wiring, and the genes and pairs behind them.

    This reads the cells once, for :func:`differential_modules`, :func:`differential_expression` and, in a fit of up to
    2,000 genes, :func:`differential_edges` with `measure="correlation"`. It stores all three as they would. Each level
    of the condition is compared with the reference. See :doc:`/differential`.

    Parameters
    ----------
    {adata_with_counts}
    {condition}
    gene_sets, gene_symbols
        The programmes, as in :func:`differential_modules`. By default the fit's modules. If it has none yet,
        :func:`modules` is run on the groups in `where`.
    where, reference, paired_by, donor, covariates, design, replicates
        The groups and the design, as in :func:`differential_edges`. A screen with one group for each knock-out needs
        `replicates="cells"`.
    {again}
    {running}
    {key_to_store}
    {name_of_test}
    {copy}

    Returns
    -------
    None, or the copy. Read the result with :func:`plnetworks.get.changes`, and draw it with
    :func:`plnetworks.pl.changes`.

    Examples
    --------
    {example}
    >>> adata.obs["treated"] = adata.obs["group"].isin(["g2", "g3"])
    >>> pl.tl.changes(adata, "treated", gene_sets={"first": adata.var_names[:5]}, progress=False)
    >>> pl.get.changes(adata)["module"].tolist()
    ['first', 'other genes']
    """
    call = Call.of(locals() | {"contrasts": "any"})
    if len(call.comparison.changes) > 1 and call.comparison.groups["condition"].dtype == "category":
        call.comparison.params["contrasts"] = "each"
    # The modules are found in a stand-in, so that `adata` stays as it was if the test fails.
    stored, find = call.stored, gene_sets is None and not has(call.stored, "modules")
    if find:
        modules(stand_in := AnnData(obs=adata.obs, uns={key: dict(stored.entries)}), where=where, key=key)
        stored = Stored(stand_in, key)
    sets, count = sets_to_test(adata, stored, gene_sets, gene_symbols), len(stored.genes)
    found = call.run(genes=np.arange(count) if count <= ALL_PAIRS else None, sets=sets, levels=True)

    adata, origin = receiver(adata, copy), "modules" if gene_sets is None else "given"
    if find:
        assign(adata, key, stored.entries)
    call.store(adata, "differential_expression", found, "expression")
    if "pairs" in found.results:
        call.store(adata, "differential_edges", found, "pairs")
    result = call.store(adata, "differential_modules", found, "correlation", gene_sets=origin)
    _log.info(summary(result, "programmes' wiring", "changes", key_added))
    return adata if copy else None
