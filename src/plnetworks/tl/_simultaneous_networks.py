"""The main job: one network for each group of cells."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from .. import _log
from .._docs import documented
from .._input.input import read_input
from .._input.matrix.genes import under_names
from .._model.priors import PRIORS
from .._store.findings import check_copy
from .._store.fit import KEY, check_key
from ._fitting import fit_and_store
from ._options import check_options, check_rng, check_stopping, prior_knowledge
from ._running import check_n_jobs, on_threads


@documented
def simultaneous_networks(
    adata: AnnData,
    groupby: str | Sequence[str],
    *,
    layer: str | None = None,
    use_raw: bool = False,
    check_counts: bool = True,
    mask_var: str | ArrayLike | None = None,
    gene_symbols: str | None = None,
    size_factors: str | ArrayLike | None = "total",
    log_offsets: str | ArrayLike | None = None,
    covariates: str | Sequence[str] | None = None,
    along: str | None = None,
    populations: str | None = "auto",
    prior: Literal["auto", "consensus", "joint", "separate"] = "auto",
    share_within: str | None = None,
    v0: float | ArrayLike | None = None,
    slab_ratio: float = 10,
    p0: float | pd.DataFrame = 0.5,
    tau: float = math.inf,
    criterion: Literal["ebic", "bic", "aic"] = "ebic",
    min_cells: int = 20,
    max_iter: int = 500,
    tol: float = 3e-3,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool = True,
    rng: int | np.random.Generator | None = 0,
    key_added: str = KEY,
    copy: bool = False,
) -> AnnData | None:
    """Fit one sparse gene network for each group of cells, borrowing strength across the groups.

    The counts are Poisson around latent log rates, which are normal with a sparse precision matrix in each group
    (Ge & Li 2024). Every non-zero entry gets a z and a probability of being an edge. See :doc:`/model`.

    Parameters
    ----------
    adata
        Raw counts, cells x genes.
    groupby
        The column of `adata.obs` that holds each cell's group, or several, such as `["donor", "condition"]`.
    layer
        The layer that holds the counts, in place of `adata.X`.
    use_raw
        Read the counts, and the genes, from `adata.raw`.
    check_counts
        Refuse values that are not whole numbers. Turn this off for fractional counts, as from alevin or SoupX.
    mask_var
        The genes: a boolean column of `adata.var`, a boolean array, or names. By default `var["network_gene"]` if
        present, else every gene up to 500, else the 300 that :func:`~plnetworks.pp.select_genes` would choose.
        Antibodies, guides and other features that are not RNA are fitted only if they are chosen here.
    gene_symbols
        A column of `adata.var` by which `mask_var` and `p0` may name genes. The fit keeps `adata.var_names`.
    size_factors
        `"total"` is a weighted sum of each cell's RNA counts, in which abundant and variable genes count less: see
        :doc:`/samples`. `"tmm"`, `"rle"` and `"css"` are for deep counts. Or give a column of `adata.obs` or an array,
        on the linear scale, which is used as it is, or None for none.
    log_offsets
        A layer or a cells x genes array of offsets on the log scale, in place of size factors.
    covariates
        Columns of `adata.obs`, or a formula, whose effect on each gene is fitted in each group, with an intercept.
    along
        A column of `adata.obs` with a number for each cell, such as a pseudotime. Each group's means and network then
        vary smoothly with it. Cells where it is missing or infinite are left out. It needs the consensus prior.
    populations
        `"auto"` looks for distinct kinds of cell within the groups, and gives each its own means, so the networks are
        those within kinds. Or name a column of `adata.obs` that has the kinds. Either way, stray cells and doublets
        are left out. None fits every cell, as one kind. See :doc:`/samples`.
    prior
        `"consensus"` draws each group toward one network, where its cells agree. `"joint"`, the published
        estimator, shares only where the edges are. `"separate"` shares nothing. `"auto"` takes the first, unless the
        groups clearly do not share their correlations: then it takes the second.
    share_within
        A column of `adata.obs`. Each level, such as a cell type, gets a network of its own for its groups to lie
        around. Under the consensus prior the levels borrow from one another as far as they agree.
    v0
        The scale of the spike, or a grid of them to choose from. Smaller is sparser. By default the paper's grid.
        This, `slab_ratio`, `tau` and `criterion` belong to `"joint"` and `"separate"`.
    slab_ratio
        The scale of the slab over that of the spike (v1 / v0). At 1, the prior is a plain lasso.
    p0
        Prior knowledge of the edges, under every prior: a number, or a symmetric genes x genes DataFrame. 0.5 says
        nothing, more favours an edge, and less speaks against it.
    tau
        The prior mean of the diagonal of the precision matrices. At infinity there is no penalty on it.
    criterion
        What chooses among several `v0`.
    min_cells
        Groups with fewer cells are left out, with a warning.
    max_iter
        The most rounds of EM in one fit.
    tol
        A fit ends when a round changes the networks by less than this: see :func:`plnetworks.get.convergence`.
    n_jobs
        The number of threads. None takes what the machine, the job or `OMP_NUM_THREADS` allows: see :doc:`/runtime`.
    client
        A `dask.distributed.Client`, whose workers then hold and fit the groups. See :doc:`/dask`.
    {progress}
    rng
        Chooses the 5,000 cells from which `populations` learns what to look at, if there are more. A given number
        takes the same cells in any order. Nothing else in a fit is random.
    key_added
        Where in `adata.uns` the result goes.
    {copy}

    Returns
    -------
    None, or the copy. Read the result with :mod:`plnetworks.get`, and draw it with :mod:`plnetworks.pl`. The default
    sizes, and any populations and strays, go to `adata.obs`, as `<key_added>_size`, `_population` and `_stray`.

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.simulate(n_groups=3, n_cells=200, n_genes=15)
    >>> pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", progress=False)
    >>> pl.get.edges(adata).columns.tolist()
    ['group', 'source', 'target', 'partial_correlation', 'z', 'probability']
    """
    check_key(key_added)
    check_n_jobs(n_jobs, client)
    tol, max_iter = check_stopping(max_iter, tol)
    published = {"v0": v0, "slab_ratio": slab_ratio, "p0": p0, "tau": tau, "criterion": criterion}
    options = check_options(prior=prior, share_within=share_within, **published)
    if along is not None and prior not in {"auto", "consensus"}:
        raise ValueError(f'prior="{prior}" has one network for each group, so it cannot use along. Leave prior out.')
    seed = check_rng(rng)
    check_copy(adata, copy)
    with on_threads(n_jobs, client):
        data = read_input(
            adata,
            groupby,
            layer=layer,
            use_raw=use_raw,
            check_counts=check_counts,
            mask_var=mask_var,
            gene_symbols=gene_symbols,
            size_factors=size_factors,
            dense="v0" in PRIORS[prior].options and prior != "auto",
            log_offsets=log_offsets,
            covariates=covariates,
            along=along,
            populations=populations,
            seed=seed,
            share_within=share_within,
            min_cells=min_cells,
            client=client,
        )
    if isinstance(p0, pd.DataFrame):
        options = replace(options, p0=prior_knowledge(under_names(p0, data.genes, data.symbols), data.genes))
    elif gene_symbols is not None and (mask_var is None or isinstance(mask_var, str)):
        _log.warn("gene_symbols has no effect here, as no option names genes. Pass it to get.edges and the plots.")
    where = {"n_jobs": n_jobs, "client": client, "progress": progress, "key_added": key_added, "copy": copy}
    return fit_and_store(adata, data, options, {"tol": tol, "max_iter": max_iter}, **where)
