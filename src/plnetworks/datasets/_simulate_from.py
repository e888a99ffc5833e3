"""Counts from a fit."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import linalg, sparse

from .._docs import documented
from .._input.gene_sets import GeneSet
from .._model import tuning
from .._model.planning.drawing import Donor, Template, changed, draw_counts, new_donors
from .._names import unknown
from .._store.comparisons import check_measure
from .._store.fit import KEY, Stored
from .._store.values import escaped_keys
from ..get._where import Where, chosen_groups
from ..tl._differential_modules import sets_to_test
from ..tl._planning import check_change, check_donors, check_room, numbers, templates
from ..tl._revisit import Revisit
from ._simulate import cells_by_group


@documented
def simulate_from(
    adata: AnnData,
    *,
    n_groups: int | None = None,
    n_cells: int | Sequence[int] | None = None,
    depth: float = 1.0,
    change: float | None = None,
    genes: str | Iterable[str] | Mapping[str, float] | None = None,
    measure: Literal["correlation", "activity"] = "correlation",
    where: Where | None = None,
    key: str = KEY,
    rng: int | np.random.Generator | None = 0,
) -> AnnData:
    """Simulate counts from a fit: of its own groups, or of new donors, with or without a change in one arm.

    New cells take their sizes and covariates from the fit's cells, or without those from what the fit keeps of them.
    Fit the result with `groupby="group", size_factors="size_factor"`. See :doc:`/planning`.

    Parameters
    ----------
    {adata}
    n_groups
        Draw this many new donors, who vary as the fitted groups do. By default, the fitted groups themselves.
    n_cells
        The number of cells in every group, or one number for each. By default, those of the fitted groups.
    depth
        A factor on the expected counts.
    change, genes, measure
        In the second half of the groups, multiply the correlations among `genes` by `1 + change`, or with
        `measure="activity"` their levels. `genes` is a module's name or one gene set, as in `gene_sets`.
    {where}
    {key}
    rng
        A seed or a generator.

    Returns
    -------
    Sparse counts of the fit's genes. `obs` holds `group`, `size_factor` and, if the cells were there, the columns of
    their covariates. With a change, `changed` in `obs` and `var` marks the arm and the genes. The truth is
    `uns["true_precision"][group]`, and `varm["true_log_mean"]` (genes x groups): the mean log rate at a size of 1.

    Examples
    --------
    {example}
    >>> study = pl.datasets.simulate_from(adata, n_groups=6, n_cells=50, change=-0.5, genes=adata.var_names[:4])
    >>> study.obs["changed"].value_counts().tolist()
    [150, 150]
    """
    stored, generator = Stored(adata, key), np.random.default_rng(rng)
    model, groups = stored.model, np.array(chosen_groups(adata, stored, where).positions)
    sizes, width = stored.groups["cells"].to_numpy()[groups], len(stored.genes)
    members, (depth,) = _members(adata, stored, groups, change, genes, measure), numbers("depth", [depth])
    if n_groups is not None:
        check_donors(stored, groups)
    asked = cells_by_group(n_groups, int(sizes.mean()) if n_cells is None else n_cells, len(groups))
    if n_groups is None and len(asked) != len(groups):
        raise ValueError(f"n_cells has {len(asked)} numbers for {len(groups)} groups. For new donors, pass n_groups.")
    if members is not None and len(asked) < 2:
        raise ValueError("A change needs two groups or more, since it is made in half of them.")
    pilot, described = _pilot(adata, stored, groups)
    # Each count above 0 is held twice while the blocks are joined, and a new group's truth is dense.
    seen = np.mean([np.minimum(depth * np.exp(own.means(model, own.rows(20, generator))), 1) for own in pilot])
    total, matrices = len(asked) * float(asked[: 10**6].mean()), len(asked) * bool(n_groups or members) + len(groups)
    needs = total * (20 * seen * width + 200) + 12.0 * matrices * width**2
    check_room(needs, f"{total:,.0f} cells x {width:,} genes", "Simulate fewer groups or cells at a time.")

    names = [stored.names[k] for k in groups] if n_groups is None else [f"g{k}" for k in range(n_groups)]
    asked = np.resize(sizes, len(names)) if n_cells is None else asked
    fitted = [Donor.of(model, own) for own in pilot]
    donors = fitted if n_groups is None else new_donors(fitted, generator)
    blocks, tables, precisions, means = [], [], [], []
    for number, (count, donor, k) in enumerate(zip(asked, donors, cycle(range(len(pilot))), strict=False)):
        own, rows, is_changed = pilot[k], pilot[k].rows(count, generator), number >= len(names) // 2
        if members is not None and change and is_changed:
            donor = changed(donor, members, change, measure)
        shift = donor.mean - fitted[k].mean + np.log(depth)
        for part in np.array_split(rows, min(count * width // (16 * tuning.CACHED) + 1, count)):
            blocks.append(sparse.csr_matrix(draw_counts(own.means(model, part) + shift, donor.root, generator)))
        columns = {"group": number, "size_factor": depth * np.exp(own.log_offsets.mean(1)[rows])}
        tables.append(described[k].iloc[rows].assign(**columns, **({"changed": is_changed} if members else {})))
        is_fitted = donor.root is fitted[k].root
        precisions.append(stored.precision(own.group) if is_fitted else sparse.csr_matrix(_precision(donor)))
        means.append(donor.mean)

    obs, var = pd.concat(tables, ignore_index=True).rename(index="cell{}".format), pd.DataFrame(index=stored.genes)
    obs["group"] = pd.Categorical.from_codes(obs["group"], pd.Index(names))
    if members is not None:
        var["changed"] = np.isin(np.arange(width), members.genes)
    truth = {"true_precision": dict(zip(escaped_keys(names), precisions, strict=True))}
    return AnnData(sparse.vstack(blocks, "csr"), obs, var, truth, varm={"true_log_mean": np.column_stack(means)})


def _precision(donor: Donor) -> np.ndarray:
    inverse = linalg.inv(donor.root)
    return inverse.T @ inverse


def _members(
    adata: AnnData, stored: Stored, groups: np.ndarray, change: float | None, genes: object, measure: str
) -> GeneSet | None:
    """The genes that are to change, if any are."""
    check_measure(measure)
    if change is None and genes is None and measure == "correlation":
        return None
    if change is None or genes is None:
        raise ValueError('A change needs both its size and its genes, as in change=-0.3, genes="module_1".')
    name = genes if isinstance(genes, str) else "genes"
    sets = sets_to_test(adata, stored, None if isinstance(genes, str) else {name: genes}, None)
    if name not in sets:
        raise unknown("module", name, list(sets), where="the fit")
    check_change(stored, groups, {name: sets[name]}, change, measure)
    return sets[name]


def _pilot(adata: AnnData, stored: Stored, groups: np.ndarray) -> tuple[list[Template], list[pd.DataFrame]]:
    """Each group's sizes and design, and the same cells' covariates as `obs` has them."""
    try:
        data = Revisit(None, None, None, None, None, None, False).read(adata, stored, groups)
    except (KeyError, ValueError) as error:
        raise ValueError(f"This fit does not keep its cells' sizes, so it needs the cells. {error}") from error
    columns = adata.obs.columns.intersection(stored.params.get("covariates") or [])
    rows = np.split(data.load.rows, np.cumsum(data.n_cells)[:-1])
    return templates(data, groups), [adata.obs.iloc[own][columns] for own in rows]
