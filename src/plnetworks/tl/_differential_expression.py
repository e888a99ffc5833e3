"""Which genes change their level between conditions."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

from anndata import AnnData
from numpy.typing import ArrayLike

from .. import _log
from .._docs import documented
from .._store.findings import receiver
from .._store.fit import KEY
from ..get._where import Where
from ._comparing import Call, summary


@documented
def differential_expression(
    adata: AnnData,
    condition: str,
    *,
    where: Where | None = None,
    reference: Hashable | None = None,
    paired_by: str | None = None,
    donor: str | None = "auto",
    covariates: str | Sequence[str] | None = None,
    design: str | None = None,
    contrasts: Literal["any", "each"] = "any",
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
    """Test every gene of the fit for a change in its level, which tells a gene that is off from one that is rewired.

    A group's level is log2 of the gene's counts over its cells' size factors, as in a pseudobulk. The levels are
    compared by the linear model of :func:`differential_edges`, much as in limma. See :doc:`/differential`.

    Parameters
    ----------
    {adata_with_counts}
    {condition}
    {design}
    {again}
    {running}
    {key_to_store}
    {name_of_test}
    {copy}

    Returns
    -------
    None, or the copy. Read the result with :func:`plnetworks.get.differential_expression`.

    Examples
    --------
    {example}
    >>> adata.obs["treated"] = adata.obs["group"].isin(["g2", "g3"])
    >>> pl.tl.differential_expression(adata, "treated", progress=False)
    >>> pl.get.differential_expression(adata).shape
    (12, 14)
    """
    call = Call.of(locals())
    found = call.run(genes=None, sets={}, levels=True)
    result = call.store(adata := receiver(adata, copy), "differential_expression", found, "expression")
    _log.info(summary(result, "genes", "differential_expression", key_added))
    return adata if copy else None
