"""The chance that a study finds a change in a module."""

from collections.abc import Sequence
from itertools import compress, product
from typing import Any, Literal

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike

from .. import _log
from .._docs import documented
from .._input.gene_sets import GeneSet, GeneSets
from .._model.planning import power as planning
from .._model.planning.pilot import at_depth, set_estimates
from .._names import listed
from .._store.comparisons import check_measure
from .._store.findings import check_copy, receiver
from .._store.fit import KEY, Stored
from .._store.power import write_power
from ..get._where import Where, chosen_groups
from ._comparing import with_genes
from ._differential_modules import sets_to_test
from ._planning import check_change, check_donors, check_room, numbers, templates
from ._revisit import Revisit


@documented
def power(
    adata: AnnData,
    *,
    donors: int | Sequence[int] = (3, 4, 6, 8, 12, 16, 24),
    cells: int | Sequence[int] = (100, 300, 1000),
    depth: float | Sequence[float] = 1.0,
    change: float = -0.3,
    measure: Literal["correlation", "activity"] = "correlation",
    gene_sets: GeneSets | None = None,
    gene_symbols: str | None = None,
    fdr: float = 0.05,
    where: Where | None = None,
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
    """From a pilot, the chance that :func:`differential_modules` finds a change in a module, for a grid of designs.

    The study has two arms of different donors, who vary as the pilot's groups do. All the modules are tested, and one
    has changed. See :doc:`/planning`.

    Parameters
    ----------
    {adata_with_counts}
    donors, cells, depth
        The donors in each arm, the cells of each donor, and a cell's counts as a multiple of the pilot's. Each is one
        number or several, and every combination is a design.
    change
        -0.3 weakens the module's correlations, or lowers its level, by 30% in one arm. 0 gives the error rate.
    measure, gene_sets, gene_symbols
        What is tested, as in :func:`differential_modules`. `"activity"` is the level.
    fdr
        A module is found if its `pval_adj` is at most this.
    {where}
    {again}
    {running}
    {key_to_store}
    {copy}

    Returns
    -------
    None, or the copy. Read the result with :func:`plnetworks.get.power`, and draw it with :func:`plnetworks.pl.power`.

    Examples
    --------
    {example}
    >>> pl.tl.power(adata, donors=[4, 8], cells=200, gene_sets={"first": adata.var_names[:5]}, progress=False)
    >>> pl.get.power(adata)["donors"].tolist()
    [4, 8]
    """
    stored = Stored(adata, key)
    check_measure(measure)
    check_copy(adata, copy)
    grid = numbers("donors", donors, least=2), numbers("cells", cells, least=20), numbers("depth", depth)
    designs = sorted(set(product(*grid)))
    if numbers("fdr", [fdr])[0] >= 1:
        raise ValueError(f"fdr must be below 1, such as 0.05, not {fdr}.")
    groups = np.array(chosen_groups(adata, stored, where).positions)
    sets = sets_to_test(adata, stored, gene_sets, gene_symbols)
    if stored.value is not None:
        raise ValueError(f"The study takes all of a donor's cells. Leave {stored.params['along']!r} out of where.")
    check_donors(stored, groups)
    check_change(stored, groups, sets, change, measure)
    check_room(1e3 * designs[-1][0] * len(sets), f"Arms of {designs[-1][0]:,} donors", "Ask for fewer donors.")

    again = Revisit(layer, size_factors, log_offsets, formula, n_jobs, client, progress)
    data, genes = again.read(adata, stored, groups), np.unique(np.concatenate([own.genes for own in sets.values()]))
    local = [GeneSet(np.searchsorted(genes, own.genes), own.weights) for own in sets.values()]
    unit = stored.params.get("median_total") if stored.params.get("size_factors") == "total" else None
    with again.running(with_genes(data, genes)) as (cohort, tick):
        tick("the pilot's variances")
        estimates, simulated = set_estimates(cohort, data.n_cells, local, measure, unit), {}
        for each in {1.0, *grid[2]} if set(grid[2]) != {1.0} else ():
            tick("other depths", 0.1)
            simulated[each] = at_depth(templates(stored, groups, data), genes, local, measure, each)
        kept = np.all([planning.measurable(own) for own in (estimates, *simulated.values())], axis=0)
        members = {name: own.genes for name, own in compress(sets.items(), kept)}
        flat = f"The genes of {listed(compress(sets, ~kept))} have too few counts, or vary too little, to be tested"
        if not kept.any():
            raise ValueError(f"{flat}. Choose other gene_sets, or a greater depth.")
        if not kept.all():
            _log.warn(f"{flat}, and are left out.")
        estimates, found = planning.of_sets(estimates, kept), []
        noise = {each: planning.cell_variances(planning.of_sets(own, kept))[1] for each, own in simulated.items()}
        pilot = planning.posterior(estimates)
        for number, (n_donors, n_cells, each) in enumerate(designs):
            tick("designs", 0.2 + 0.8 * number / len(designs))
            worth = n_cells * noise[1.0] / noise[each] if noise else n_cells
            found.append(np.vstack(planning.power(estimates, pilot, n_donors, worth, change, fdr)))

    adata = receiver(adata, copy)
    params = {"change": change, "measure": measure, "fdr": fdr, "pilot_groups": len(groups)}
    write_power(adata, key, members, designs, np.array(found), params, of_modules=gene_sets is None)
    _log.info(f"Planned {len(designs):,} designs for {len(members):,} sets of genes: see get.power and pl.power")
    return adata if copy else None
