"""Counts from a fit."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import linalg, sparse

from .. import _log
from .._docs import documented
from .._input.gene_sets import GeneSet
from .._input.tables import read_column
from .._model import tuning
from .._model.planning.drawing import Template, changed, new_donors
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
    groups, (depth,) = np.array(chosen_groups(adata, stored, where).positions), numbers("depth", [depth])
    sizes, width = stored.groups["cells"].to_numpy()[groups], len(stored.genes)
    members = _members(adata, stored, groups, change, genes, measure)
    asked = cells_by_group(n_groups, round(sizes.mean()) if n_cells is None else n_cells, len(groups))
    if n_groups is not None:
        check_donors(stored, groups)
    elif len(asked) != len(groups):
        raise ValueError(f"n_cells has {len(asked)} numbers for {len(groups)} groups. For new donors, pass n_groups.")
    if members is not None and len(asked) < 2:
        raise ValueError("A change needs two groups or more, since it is made in half of them.")
    pilot, described = _pilot(adata, stored, groups)
    # Each count above 0 is held twice while the blocks are joined, and a new or changed group's truth is dense.
    seen = np.mean(pilot[0].draw(pilot[0].rows(100, generator), pilot[0].law(), depth, generator) > 0)
    total, dense = len(asked) * asked[: tuning.CACHED].mean(), (len(asked) + len(groups)) * bool(n_groups or change)
    needs = total * (16 * seen * width + 200) + 12.0 * dense * width**2
    check_room(needs, f"{total:,.0f} cells x {width:,} genes", "Simulate fewer groups or cells at a time.")

    names = [stored.names[k] for k in groups] if n_groups is None else [f"g{k}" for k in range(n_groups)]
    laws = map(Template.law, pilot) if n_groups is None else new_donors([own.law() for own in pilot], generator)
    blocks, tables, precisions, means = [], [], [], []
    for number, count in enumerate(np.resize(sizes, len(names)) if n_cells is None else asked):
        own, law, is_changed = pilot[number % len(pilot)], next(laws), number >= len(names) // 2
        if members is not None and change and is_changed:
            law = changed(law, members, change, measure)
        rows = own.rows(count, generator)
        for part in np.array_split(rows, count * width // (16 * tuning.CACHED) + 1):
            blocks.append(sparse.csr_matrix(own.draw(part, law, depth, generator)))
        columns = {"group": number, "size_factor": depth * np.exp(own.log_offsets.mean(1)[rows])}
        columns |= {} if members is None else {"changed": is_changed}
        tables.append(described[number % len(pilot)].iloc[rows].assign(**columns))
        is_fitted = n_groups is None and not (change and is_changed and measure == "correlation")
        precisions.append(stored.precision(own.group) if is_fitted else _precision(law[1]))
        means.append(law[0] - own.level + own.effects(own.design.mean(0)))

    obs, var = pd.concat(tables, ignore_index=True).rename(index="cell{}".format), pd.DataFrame(index=stored.genes)
    if n_groups is None:
        obs = stored.with_labels(obs, groups[obs["group"]])
    obs["group"] = pd.Categorical.from_codes(obs["group"], pd.Index(names))
    if members is not None:
        var["changed"] = np.isin(np.arange(width), members.genes)
    truth = {"true_precision": dict(zip(escaped_keys(names), precisions, strict=True))}
    return AnnData(sparse.vstack(blocks, "csr"), obs, var, truth, varm={"true_log_mean": np.column_stack(means)})


def _precision(root: np.ndarray) -> sparse.csr_matrix:
    inverse = linalg.inv(root)
    return sparse.csr_matrix(inverse.T @ inverse)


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
        if (typical := stored.model.typical_cells) is None or stored.params.get("log_offsets") is not None:
            why = "is from an earlier release" if typical is None else "used log_offsets"
            raise ValueError(f"This fit {why}, so it needs its cells for their sizes. {error}") from error
        _log.info("The fit's cells are not all here, so sizes and covariates are those of the few that it keeps.")
        pilot = [Template(stored.model, k, typical[k, :, 1:], typical[k, :, :1]) for k in groups]
        return pilot, [pd.DataFrame(index=range(typical.shape[1]))] * len(groups)
    params = stored.params
    names = adata.obs.columns.intersection(
        [*(params.get("covariates") or []), *map(params.get, ("along", "populations"))]
    )
    columns = pd.DataFrame({name: read_column(adata.obs, name).array for name in names}, range(adata.n_obs))
    rows = np.split(data.load.rows, np.cumsum(data.n_cells)[:-1])
    return templates(stored, groups, data), [columns.iloc[own] for own in rows]
