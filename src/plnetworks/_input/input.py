"""The one place where data come in: from an AnnData and the user's options to what the model needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._names import listed
from . import notes
from .counts import Counts, find_counts, scan
from .design import (
    Covariates,
    build_design,
    count_terms,
    covariate_levels,
    drop_inestimable,
    parse_covariates,
    read_covariates,
)
from .fingerprint import hash_column, hash_groups
from .genes import choose_genes, locate
from .groups import Groups, find_groups, find_pools
from .loader import CellLoader
from .matrix import Panel
from .memory import check_memory, workers_of
from .offsets import check_size_factors, find_log_offsets, given_size_factors, is_total, scan_log_offsets

#: Stands in `params` for an option that was given as values, which are not stored.
ARRAY = "<array>"
_REFIT = "Use the AnnData as it was at the fit, or fit the networks again."


@dataclass(frozen=True)
class Input:
    """Checked input. Whatever has one entry a group is in the order of `names`."""

    genes: pd.Index
    #: "Intercept" comes first.
    terms: list[str]
    names: list[str]
    #: Each group's original value in each `groupby` column.
    labels: pd.DataFrame
    sizes: np.ndarray
    #: Each group's position in `pool_names`, the levels of `share_within`.
    pools: np.ndarray
    pool_names: list[str]
    load: CellLoader
    #: A sentence for each kind of thing that was carried on with.
    notes: list[str]
    #: One uint64 a group, from its counts, offsets and covariates.
    fingerprint: np.ndarray
    #: The options, in types that survive h5ad and zarr.
    params: dict[str, Any]


def read_input(
    adata: AnnData,
    groupby: str | Sequence[str],
    *,
    layer: str | None = None,
    use_raw: bool = False,
    check_counts: bool = True,
    mask_var: Any = None,
    size_factors: Any = "total",
    log_offsets: Any = None,
    covariates: str | Sequence[str] | None = None,
    share_within: str | None = None,
    min_cells: int = 20,
    client: Any = None,
) -> Input:
    """Check the data and the options, in one pass over the counts. `adata` is never changed."""
    if isinstance(min_cells, bool) or not isinstance(min_cells, Integral) or min_cells < 2:
        raise ValueError(f"min_cells must be a whole number of at least 2, not {min_cells!r}.")
    if log_offsets is not None and not (size_factors is None or is_total(size_factors)):
        raise ValueError("log_offsets takes the place of size_factors. Pass only one of them.")
    _check_client(client)
    counts = find_counts(adata, layer=layer, use_raw=use_raw, check_counts=check_counts)
    groups = find_groups(adata, groupby, min_cells=min_cells)
    parsed = parse_covariates(adata, covariates)
    size_factors = size_factors if log_offsets is None else None
    params = {
        "groupby": list(groups.labels.columns),
        "layer": layer,
        "use_raw": counts.use_raw,
        "check_counts": counts.check,
        "mask_var": _recorded(mask_var),
        "size_factors": _recorded(size_factors),
        "log_offsets": _recorded(log_offsets),
        "covariates": parsed.columns or None,
        "formula": parsed.formula,
        "share_within": share_within,
        "min_cells": int(min_cells),
        "n_vars": counts.matrix.shape[1],
    }
    return _read(counts, groups, choose_genes(counts, mask_var, client), size_factors, log_offsets, params, client)


def reread_input(
    adata: AnnData,
    params: Mapping[str, Any],
    genes: Sequence[str] | pd.Index,
    names: Sequence[str],
    fingerprint: np.ndarray,
    *,
    size_factors: Any = None,
    log_offsets: Any = None,
    client: Any = None,
) -> Input:
    """The input of an earlier fit, or an error that says how `adata` differs from it.

    `names` and `fingerprint` may hold only some of the fit's groups. The cells of the others need not be there.
    """
    _check_client(client)
    size_factors = _given_again("size_factors", params.get("size_factors"), size_factors)
    log_offsets = _given_again("log_offsets", params.get("log_offsets"), log_offsets)
    options = {name: bool(params[name]) for name in ("use_raw", "check_counts")}
    counts = find_counts(adata, layer=params.get("layer"), **options)
    groups = find_groups(adata, params["groupby"]).named(names)
    columns = locate(pd.Index(genes).astype(str), counts.var_names, where=counts.label, advice=_REFIT)
    data = _read(counts, groups, columns, size_factors, log_offsets, dict(params), client, again=True)

    changed = np.flatnonzero(data.fingerprint != np.asarray(fingerprint, dtype=np.uint64))
    if len(changed):
        cause = "Cells were added or removed, or their counts, size factors or covariates have changed."
        if is_total(size_factors) and counts.matrix.shape[1] != params["n_vars"]:
            cause = (
                f"Its size factors were totals over {params['n_vars']:,} genes, "
                f"and {counts.label} now has {counts.matrix.shape[1]:,}."
            )
        which = listed(data.names[k] for k in changed)
        raise ValueError(f"The counts no longer match the fit, in {which}. {cause} {_REFIT}")
    return replace(data, params=dict(params))


def _read(
    counts: Counts,
    groups: Groups,
    columns: np.ndarray,
    size_factors: Any,
    log_offsets: Any,
    params: dict[str, Any],
    client: Any,
    *,
    again: bool = False,
) -> Input:
    adata, genes = counts.adata, pd.Index(counts.var_names[columns].to_numpy(dtype=object), dtype=object)
    min_cells, all_names, unlabelled = int(params["min_cells"]), groups.names, int((groups.codes < 0).sum())
    given = given_size_factors(adata, size_factors)
    panels = {"counts": Panel.of(counts.matrix, columns, np.float32)}
    if log_offsets is not None:
        panels["log_offsets"] = find_log_offsets(counts, columns, log_offsets)
    n_extra = 0 if log_offsets is None else len(genes)

    groups = groups.take(_large_enough(groups, min_cells, again))
    check_memory(groups.sizes, len(genes), n_extra, client)
    found = scan(counts, panels["counts"], groups.codes, client)

    # Zeros are data where the user vouches for the cell's depth. Leaving them out would bias the network.
    no_counts = (found.totals == 0) & (groups.codes >= 0)
    vouched = np.full(adata.n_obs, log_offsets is not None) if given is None else given > 0
    empty = no_counts & ~vouched
    groups = groups.without(empty)
    large = _large_enough(groups, min_cells, again)
    groups, found = groups.take(large), replace(found, sums=found.sums[large], squares=found.squares[large])
    sizes = groups.sizes
    rows = np.argsort(groups.codes, kind="stable")[-sizes.sum() :]

    hashes, log_sizes = [found.hashes[rows]], np.zeros(len(rows))
    if log_offsets is not None:
        hashes.append(scan_log_offsets(panels["log_offsets"], rows, client))
    elif given is not None:
        check_size_factors(given[rows], found.totals[rows], size_factors)
        hashes.append(hash_column(given[rows]))
        log_sizes = np.log(given[rows])
    elif size_factors is not None:
        hashes.append(hash_column(found.totals[rows]))
        log_sizes = np.log(found.totals[rows] / params.setdefault("median_total", float(np.median(found.totals[rows]))))

    stored = params.get("covariates")
    covariates = Covariates([] if stored is None else [str(name) for name in stored], params.get("formula"))
    table = read_covariates(adata, covariates, rows, params.get("covariate_levels"))
    if covariates.columns:
        check_memory(sizes, len(genes), n_extra + count_terms(table), client)
        params["covariate_levels"] = covariate_levels(table)
    hashes += [hash_column(table[name]) for name in table]
    design, terms = build_design(table, covariates.formula)
    dropped = drop_inestimable(design, sizes)
    _require_spare_cells(groups, (~dropped).sum(axis=1))

    kept = set(groups.names)
    said = [
        *notes.on_cells(list(groups.labels.columns), unlabelled, empty.sum(), no_counts[rows].sum()),
        *notes.on_small_groups([name for name in all_names if name not in kept], min_cells),
        *notes.on_genes(genes, groups.names, sizes, found),
        *notes.on_terms(terms, groups.names, dropped),
    ]
    return Input(
        genes,
        terms,
        groups.names,
        _without_unused_categories(groups.labels),
        sizes,
        *find_pools(adata, groups, params.get("share_within")),
        CellLoader(groups.names, sizes, rows, design, log_sizes[:, None], panels),
        said,
        hash_groups(hashes, sizes),
        params,
    )


def _large_enough(groups: Groups, min_cells: int, again: bool) -> np.ndarray:
    """The positions of the groups that have enough cells. In a second reading, all must."""
    sizes = groups.sizes
    if again and (sizes < min_cells).any():
        which = listed(groups.names[k] for k in np.flatnonzero(sizes < min_cells))
        raise ValueError(f"The counts no longer match the fit: too few cells are left in {which}. {_REFIT}")
    if not len(sizes):
        raise ValueError(f"No cell has a label in {listed(groups.labels.columns)}. Fill it in, or name another column.")
    if sizes.max() < min_cells:
        raise ValueError(
            f"No group has min_cells={min_cells} cells with counts: the largest of {len(sizes):,} has {sizes.max()}. "
            "Group the cells more coarsely, or lower min_cells."
        )
    return np.flatnonzero(sizes >= min_cells)


def _require_spare_cells(groups: Groups, n_terms: np.ndarray) -> None:
    if len(full := np.flatnonzero(n_terms >= groups.sizes)):
        raise ValueError(
            f"The covariates have as many terms as there are cells in {listed(groups.names[k] for k in full)}, "
            "which leaves nothing to estimate a network from. Use fewer covariates, or raise min_cells."
        )


def _without_unused_categories(labels: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            n: c.cat.remove_unused_categories() if isinstance(c.dtype, pd.CategoricalDtype) else c
            for n, c in labels.items()
        }
    )


def _recorded(option: Any) -> str | None:
    return None if option is None else str(option) if isinstance(option, str) else ARRAY


def _given_again(option: str, recorded: str | None, given: Any) -> Any:
    if recorded == ARRAY and given is None:
        raise ValueError(f"The fit was given {option} as an array, which is not stored. Pass the same {option}= again.")
    if recorded is None and given is not None:
        raise ValueError(f"The fit used no {option}. Leave {option} out, or fit the networks again with them.")
    return recorded if given is None else given


def _check_client(client: Any) -> None:
    if client is None:
        return
    if not all(hasattr(client, name) for name in ("submit", "scheduler", "scatter")):
        raise TypeError(
            f"client must be a dask.distributed.Client, such as Client(cluster), not {type(client).__name__}."
        )
    if client.asynchronous or client.status != "running":
        raise ValueError("client is closed or asynchronous. Pass a running Client, made without asynchronous=True.")
    if not workers_of(client):
        raise ValueError("The cluster has no workers yet. Scale it, and call client.wait_for_workers(n) first.")
